"""The Python binding of the C kernels: argument checks and conversions, and no mathematics."""

include "arguments.pxi"
include "rls.pxi"
include "learner.pxi"
include "signals.pxi"
include "kalman.pxi"
include "filtering.pxi"
include "bank.pxi"
