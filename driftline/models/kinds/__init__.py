"""The built-in kinds, one to a file."""

from driftline import compatibility

__getattr__ = compatibility.forward(__name__, "driftline.models.registry")
