"""Kalman filters and smoothers."""

from driftline import compatibility

__getattr__ = compatibility.forward(__name__, "driftline.estimators.kalman.linear")
