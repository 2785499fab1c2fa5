"""`driftline simulate`."""

from driftline.cli.simulate.command import simulate

__all__ = ["simulate"]
