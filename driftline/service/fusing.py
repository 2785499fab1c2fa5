"""A stream's fused estimate."""

import time

from driftline.engine.devices.device import Owner
from driftline.engine.messages import EstimateMessage


async def fused_estimate(stream: Owner) -> EstimateMessage | None:
    """None if the model fails."""
    return stream.estimate(None, time.time())
