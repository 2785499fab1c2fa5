"""A stream's fused estimate, worked out in slices."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary, WeakSet

from driftline.engine.devices.device import Owner
from driftline.engine.messages import EstimateMessage, report_fields, to_json
from driftline.estimators.steps import Steps
from driftline.models.base import Model, Report, fuse_in_steps
from driftline.models.uncertainty import unknown
from driftline.service.slices import in_slices

_FRESH_SECONDS = 1.0
_REST_PER_FUSION = 19
_PATIENCE_SECONDS = 0.25


class Fusion(NamedTuple):
    message: EstimateMessage | None  # None if the model failed.
    began: float  # On the wall clock.
    good_until: float  # On the monotonic clock.


_latest: WeakKeyDictionary[Owner, Fusion] = WeakKeyDictionary()
_retired: WeakSet[Owner] = WeakSet()


def retire(stream: Owner) -> None:
    """Its devices are about to go, and a fusion of those that are left would mislead."""
    _retired.add(stream)


async def fused_estimate(stream: Owner) -> EstimateMessage | None:
    """None if the stream is retired. Also None, and counted, if the model fails."""
    try:
        return await _fuse(stream)
    except Exception as error:
        stream.model_failed("", "report", error)
        return None


class RecentFusions:
    """For those who only look on. They share the publisher's work, and never wait long."""

    def __init__(self) -> None:
        self._running: dict[Owner, asyncio.Task[None]] = {}

    async def of(self, streams: Iterable[Owner]) -> dict[str, Fusion]:
        """By stream, the latest fusion. One that is due is begun, and serves a later call."""
        fused = [stream for stream in streams if stream.config.fuse and stream.devices]
        begun = []
        for stream in fused:
            is_due = stream not in _latest or time.monotonic() >= _latest[stream].good_until
            if is_due and stream not in self._running:
                self._running[stream] = asyncio.create_task(self._renew(stream))
                begun.append(self._running[stream])
        if begun:
            await asyncio.wait(begun, timeout=_PATIENCE_SECONDS)
        return {stream.name: _latest[stream] for stream in fused if stream in _latest}

    async def close(self) -> None:
        for task in self._running.values():
            task.cancel()
        await asyncio.gather(*self._running.values(), return_exceptions=True)

    async def _renew(self, stream: Owner) -> None:
        with suppress(Exception):  # The publisher counts and logs a model's failure.
            await _fuse(stream)
        del self._running[stream]


async def _fuse(stream: Owner) -> EstimateMessage | None:
    if stream in _retired:
        return None
    now, started, message = time.time(), time.monotonic(), None

    def remember() -> None:
        ended = time.monotonic()
        rest = max(_FRESH_SECONDS, _REST_PER_FUSION * (ended - started))
        _latest[stream] = Fusion(message, now, ended + rest)

    try:
        message = await in_slices(_fusing(stream, now))
    except Exception:
        remember()
        raise
    remember()
    return message


def _fusing(stream: Owner, now: float) -> Steps[EstimateMessage]:
    """As `Stream.fused_message`, but with each device as it stands when its turn comes."""
    live, has_devices = [], bool(stream.devices)
    for device in list(stream.devices.values()):
        if device.samples and not device.is_stale(now):
            live.append(device)
        yield
    message: EstimateMessage = {"stream": stream.name, "device": None, "devices": len(live)}
    message |= {"time": None, "samples": 0, "changes": 0, "frozen": False}

    def models() -> Iterator[Model]:
        for device in live:
            if message["time"] is None or device.time > message["time"]:
                message["time"] = device.time
            message["samples"] += device.samples
            message["changes"] += device.model.changes
            yield device.model

    if live:
        report = yield from fuse_in_steps(stream.config.model, models())
        message["status"] = report.status
    else:
        blank = stream.config.model.build().report().estimates
        report = Report("warming_up", {name: unknown(each.unit) for name, each in blank.items()})
        message["status"] = "stale" if has_devices else "warming_up"
    message |= report_fields(report)
    to_json(message)  # One that cannot be encoded would spoil a whole list of them.
    return message
