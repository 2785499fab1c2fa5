"""Logging rejected input at a rate that a broken sensor cannot raise."""

import logging
import time
from collections import OrderedDict

from driftline.engine.stream import Rejection
from driftline.errors import Reason

_QUIET_SECONDS = 60.0
_RECENT = 50
_LONGEST_TEXT = 512

log = logging.getLogger(__name__)


class RejectionLog:
    """Logs one rejection a minute for each stream and reason; the counters have them all."""

    def __init__(self) -> None:
        self._quiet_until: dict[tuple[str, Reason], float] = {}
        # For the live page: the latest detail and time of each stream, device and reason.
        self.recent: OrderedDict[tuple[str, str, Reason], tuple[str, float]] = OrderedDict()

    def __call__(self, rejection: Rejection) -> None:
        stream, device, reason, detail = rejection
        key = stream, device[:_LONGEST_TEXT], reason
        self.recent[key] = detail[:_LONGEST_TEXT], time.time()
        self.recent.move_to_end(key)
        if len(self.recent) > _RECENT:
            self.recent.popitem(last=False)
        now = time.monotonic()
        if now >= self._quiet_until.get((stream, reason), now):
            self._quiet_until[stream, reason] = now + _QUIET_SECONDS
            source = f"stream {stream}, device {device!r}" if device else f"stream {stream}"
            log.warning("%s: rejected (%s): %s", source, reason, detail)
