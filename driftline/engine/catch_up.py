"""Restores the order of samples after an outage, when a broker sends old ones among new ones."""

import math
from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from driftline.config.stream import StreamConfig
from driftline.engine.arrival import NominalArrival, recorded_arrival
from driftline.engine.devices.backlog import UNEVEN, Backlog, Skipped
from driftline.engine.devices.device import Device
from driftline.engine.sample import Batch, Sample

_MOST_WAITS = 20  # Old samples renew the wait, but not for ever.
_BRIEF_SECONDS = 2.0
_JITTER_SECONDS = 0.5  # A sample that is overtaken by less is no sign of a backlog.

Released = Iterator[tuple[Sample, float, bool]]
"""As the fields of `Held`. The device must take each sample before the next is asked for."""


class CatchUp:
    """A sample that is its device's next passes at once. One that follows a gap is held."""

    def __init__(self, config: StreamConfig) -> None:
        self.until = -math.inf
        self._limit = -math.inf
        self._wait = config.catch_up_wait
        self._most = config.catch_up_samples

    def begin(self, now: float, *, brief: bool) -> None:
        self.until = max(
            self.until, now + (min(self._wait, _BRIEF_SECONDS) if brief else self._wait)
        )
        self._limit = now + _MOST_WAITS * self._wait

    def passes(self, device: Device, batch: Batch) -> bool:
        """Whether every row would pass at once, so that the batch need not be taken apart."""
        keys = batch.times if batch.sequences is None else batch.sequences
        if device.backlog or device.holding or keys is None or not len(keys):
            return False
        steps = np.diff(keys, prepend=device.reached)
        return _is_next(device, float(keys[0])) and bool(steps.max() <= UNEVEN * steps.min())

    def take(self, device: Device, sample: Sample, arrival: float, is_last: bool) -> Released:
        key, backlog = device.key_of(sample), device.backlog
        if key is None or (not backlog and _is_next(device, key)):
            yield sample, arrival, is_last
        elif key <= device.reached:
            # Keys of different clocks cannot be sorted together.
            if backlog and device.starts_again(key, sample, backlog.held[-1].key):
                yield from self.drain(device)
            yield sample, arrival, is_last
        else:
            backlog = device.backlog = backlog or Backlog()
            lead = backlog.add(key, sample, arrival, is_last)
            is_first_sign = device.reached == -math.inf and key < backlog.held[-1].key
            if lead > _JITTER_SECONDS or is_first_sign:
                self.until = min(max(self.until, arrival + self._wait), self._limit)
        while backlog := device.backlog:
            key = backlog.held[0].key
            if key > device.reached and not _is_next(device, key):
                if len(backlog.held) <= self._most:
                    return
                advice = f"raise catch_up_samples, which is {self._most}"
                if _may_hide_reboot(device, backlog):
                    yield from self.drain(device, advice)
                    return
                _skip_to(device, key, advice)
            held = backlog.held.pop(0)
            if not backlog.held:
                device.backlog = None
            yield held.sample, held.arrival, held.is_last

    def drain(self, device: Device, advice: str = "") -> Released:
        """Stop waiting."""
        if not (backlog := device.backlog):
            return
        device.backlog = None
        if _may_hide_reboot(device, backlog):
            backlog.held.sort(key=attrgetter("turn"))
        advice = advice or f"raise catch_up_wait, which is {self._wait:g} s"
        for held in backlog.held:
            if held.key > device.reached and not _is_next(device, held.key):
                _skip_to(device, held.key, advice)
            yield held.sample, held.arrival, held.is_last


def _is_next(device: Device, key: float) -> bool:
    """Whether the device's pace leaves no room for a sample before this one."""
    reached = device.reached
    step = key - reached
    if device.sequence:
        if step == 1:
            return True
    elif device.holding and min(device.holding.times) < reached:
        return False  # The rest of the latest reading may be missing.
    steps = (step, *device.order.steps)
    return step > 0 and max(steps) <= UNEVEN * min(steps)


def _may_hide_reboot(device: Device, backlog: Backlog) -> bool:
    """On a counter with no past, a low key may be a fresh start as well as an old sample."""
    is_date = not isinstance(recorded_arrival(backlog.held[-1].key), NominalArrival)
    is_new = device.reached == -math.inf or device.order.is_young
    return is_new and not is_date and not backlog.is_one_run()


def _skip_to(device: Device, key: float, advice: str) -> None:
    start = min(device.skipped.start, device.reached) if device.skipped else device.reached
    device.skipped = Skipped(start, key, advice)
