"""C99 kernels and their binding."""
