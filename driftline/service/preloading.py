"""Loads the parts of SciPy that a report imports on first use, which would stall the loop."""

import asyncio
import sys
from importlib import import_module

from driftline.config.root import Config


async def preload(config: Config) -> None:
    """On a thread, since a reload or a program around the service has other work to do."""
    modules = ["scipy.special"]  # For the interval of a device that has few samples.
    if any(getattr(stream.model, "bounds", None) for stream in config.streams.values()):
        modules.append("scipy.optimize")
    for name in modules:
        if name not in sys.modules:
            await asyncio.to_thread(import_module, name)
