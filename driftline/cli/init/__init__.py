"""`driftline init`."""

from driftline.cli.init.command import init

__all__ = ["init"]
