"""`driftline replay`."""

from driftline.cli.replay.command import replay

__all__ = ["replay"]
