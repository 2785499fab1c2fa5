"""A model as a self-contained C99 library: the service's own kernels, and generated code."""
