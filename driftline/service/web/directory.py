"""The live page's list of devices, searched without computing any report."""

import asyncio
import heapq
import time
from collections import Counter
from collections.abc import Callable
from itertools import compress
from operator import attrgetter

from driftline.engine.devices.device import Device
from driftline.engine.routing import Engine
from driftline.estimators.steps import Steps
from driftline.service.slices import emptying, in_slices
from driftline.service.web.history import History

STATUSES = ("tracking", "warming_up", "unexcited", "stale", "failed", "unread")
_REST_PER_LISTING = 99
_NAMES_PER_STEP = 1000

Matches = tuple[list[Device], Counter[str]]


class Directory:
    """Keeps a sorted listing, and renews it on request in at most 1 % of the time."""

    def __init__(self, engine: Callable[[], Engine], history: History) -> None:
        self._engine = engine
        self._history = history
        # Two lists, since a pair for each device would set off the garbage collector.
        self._listing: dict[str, tuple[list[Device], list[str]]] = {}
        self._good_until = 0.0
        self._searching = asyncio.Lock()

    async def search(self, text: str, stream: str, status: str) -> Matches:
        """The matches, and how many each choice of status would give."""
        async with self._searching:
            if time.monotonic() >= self._good_until:
                await in_slices(self._renew())
            return await in_slices(self._match(text.casefold(), stream, status))

    def _match(self, text: str, stream: str, status: str) -> Steps[Matches]:
        found: list[Device] = []
        counts: Counter[str] = Counter()
        for name, (all_devices, all_statuses) in self._listing.items():
            if stream not in ("", name):
                continue
            for start in range(0, len(all_devices), _NAMES_PER_STEP):
                part = slice(start, start + _NAMES_PER_STEP)
                devices, statuses = all_devices[part], all_statuses[part]
                if text not in name.casefold():
                    fits = [text in device.name.casefold() for device in devices]
                    devices = list(compress(devices, fits))
                    statuses = list(compress(statuses, fits))
                counts.update(statuses)
                found += compress(devices, map(status.__eq__, statuses)) if status else devices
                yield
        return found, counts

    def _renew(self) -> Steps[None]:
        cpu, now, by_name = time.thread_time(), time.time(), attrgetter("name")
        while self._listing:  # After a reload, it may be the last to hold the old devices.
            yield from emptying(self._listing.popitem()[1][0])
        for name, stream in self._engine().streams.items():
            unsorted, runs = list(stream.devices.values()), []
            for start in range(0, len(unsorted), _NAMES_PER_STEP):
                runs.append(sorted(unsorted[start : start + _NAMES_PER_STEP], key=by_name))
                yield
            devices, statuses = self._listing[name] = [], []
            for device in heapq.merge(*runs, key=by_name):
                devices.append(device)
                statuses.append(self._history.status(device, now))
                yield
        # This also counts what ran between the slices, so a busy service lists less often.
        self._good_until = time.monotonic() + (time.thread_time() - cpu) * _REST_PER_LISTING
