"""The Python binding of the C kernels: argument checks and conversions, and no mathematics."""

include "common/arguments.pxi"
include "least_squares/rls.pxi"
include "least_squares/learner.pxi"
include "signals/signals.pxi"
include "kalman/kalman.pxi"
include "signals/filtering.pxi"
include "kalman/bank.pxi"
