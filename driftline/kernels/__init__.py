"""The per-sample work: C99 with no allocation and no I/O, and its binding."""
