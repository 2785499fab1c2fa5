"""Series as sums of components."""

from driftline import compatibility

__getattr__ = compatibility.forward(__name__, "driftline.estimators.time_series.model")
