"""`driftline run`."""

from driftline.cli.run.command import run

__all__ = ["run"]
