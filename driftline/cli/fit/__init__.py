"""`driftline fit`."""

from driftline.cli.fit.command import fit

__all__ = ["fit"]
