"""What the kinds that are linear in their parameters share."""

from driftline import compatibility

__getattr__ = compatibility.forward(__name__, "driftline.models.linear.settings")
