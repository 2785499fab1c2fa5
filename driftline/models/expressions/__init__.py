"""The expression language: from text to trees to instructions."""

from driftline import compatibility

__getattr__ = compatibility.forward(__name__, "driftline.models.expressions.trees")
