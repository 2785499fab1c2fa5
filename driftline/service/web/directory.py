"""The live page's list of devices, searched without computing any report."""

import time
from collections import Counter
from collections.abc import Callable
from itertools import compress
from operator import attrgetter

from driftline.engine.devices.device import Device
from driftline.engine.routing import Engine
from driftline.service.web.history import History

STATUSES = ("tracking", "warming_up", "unexcited", "stale", "failed", "unread")
_REST_PER_LISTING = 99


class Directory:
    """Keeps a sorted listing, and renews it on request in at most 1 % of the time."""

    def __init__(self, engine: Callable[[], Engine], history: History) -> None:
        self._engine = engine
        self._history = history
        # Two lists, since a pair for each device would set off the garbage collector.
        self._listing: dict[str, tuple[list[Device], list[str]]] = {}
        self._good_until = 0.0

    def search(self, text: str, stream: str, status: str) -> tuple[list[Device], Counter[str]]:
        """The matches, and how many each choice of status would give."""
        if time.monotonic() >= self._good_until:
            self._renew()
        text = text.casefold()
        found: list[Device] = []
        counts: Counter[str] = Counter()
        for name, (devices, statuses) in self._listing.items():
            if stream not in ("", name):
                continue
            if text not in name.casefold():
                fits = [text in device.name.casefold() for device in devices]
                devices, statuses = list(compress(devices, fits)), list(compress(statuses, fits))
            counts.update(statuses)
            found += compress(devices, map(status.__eq__, statuses)) if status else devices
        return found, counts

    def _renew(self) -> None:
        cpu, now = time.thread_time(), time.time()
        self._listing = {}
        for name, stream in self._engine().streams.items():
            devices = sorted(stream.devices.values(), key=attrgetter("name"))
            self._listing[name] = devices, [self._history.status(each, now) for each in devices]
        self._good_until = time.monotonic() + (time.thread_time() - cpu) * _REST_PER_LISTING
