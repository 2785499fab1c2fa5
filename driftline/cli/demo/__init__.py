"""`driftline demo`."""

from driftline.cli.demo.command import demo

__all__ = ["demo"]
