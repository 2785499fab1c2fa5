"""What the kinds that run a linear Kalman filter share."""

from driftline import compatibility

__getattr__ = compatibility.forward(__name__, "driftline.models.filtering.plan")
