"""Moving a stream's devices into memory, from the store or from its earlier settings."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

from driftline.engine.devices.device import Device
from driftline.engine.stream import Stream
from driftline.errors import printable
from driftline.service.state.store import Aside, Store

_MEMORY = "memory"
_MEMORIES_PER_STEP = 64
_SLICE_SECONDS = 0.01

_Steps = Iterator[Callable[[], None] | None]
"""Work that can pause wherever it yields. It yields each write to the disk for others to make."""

log = logging.getLogger(__name__)


def attach(stream: Stream, store: Store) -> None:
    """Load every stored device. State that does not fit the settings trades places with any that
    was set aside and fits again.
    """
    _run(_attach(stream, store))


async def attach_slowly(stream: Stream, store: Store) -> None:
    """As `attach`, giving way to other tasks. Hold the committer's lock, and pause the inbox."""
    await _run_slowly(_attach(stream, store))


def carry_over(old: Stream, new: Stream) -> None:
    """Without a store, hand the devices to a stream's new settings."""
    _run(_carry_over(old, new))


async def carry_over_slowly(old: Stream, new: Stream) -> None:
    """As `carry_over`, giving way to other tasks. Nothing may change the old devices meanwhile."""
    await _run_slowly(_carry_over(old, new))


def memory_changes(stream: Stream) -> dict[str, bytes]:
    """The store's meta entries for what the stream remembers beside its devices."""
    return {f"{_MEMORY}/{stream.name}/{key}": data for key, data in stream.take_memory().items()}


def pack(device: Device) -> bytes | None:
    """None, and counted, if the model fails."""
    try:
        return device.to_bytes()
    except Exception as error:
        device.stream.model_failed(device.name, "to_bytes", error)
        return None


def _run(steps: _Steps) -> None:
    for write in filter(None, steps):
        write()


async def _run_slowly(steps: _Steps) -> None:
    until = time.perf_counter() + _SLICE_SECONDS
    for write in steps:
        if write or time.perf_counter() > until:
            await (asyncio.to_thread(write) if write else asyncio.sleep(0))
            until = time.perf_counter() + _SLICE_SECONDS


def _attach(stream: Stream, store: Store) -> _Steps:
    misfits = {}
    for name, state in store.devices(stream.name):
        if reason := _try_restore(stream, name, state):
            misfits[name] = reason
        yield None
    returning = []
    for entry in store.aside():
        is_wanted = entry.stream == stream.name and entry.name not in stream.devices
        if is_wanted and not _try_restore(stream, entry.name, store.get_aside(entry) or b""):
            returning.append(entry)
        yield None
    if misfits or returning:
        yield partial(_trade, store, stream.name, misfits, returning)
    _report(stream, misfits, "set aside")
    if returning:
        log.info("stream %s: brought back %d device(s) set aside", stream.name, len(returning))
    memories = store.meta_under(f"{_MEMORY}/{stream.name}")
    while True:  # Even with nothing stored, since the call tells the stream to note changes.
        some = dict(islice(memories, _MEMORIES_PER_STEP))
        for fault in stream.restore_memory(some):
            log.warning("stream %s: %s", stream.name, fault)
        if len(some) < _MEMORIES_PER_STEP:
            break
        yield None
    stream.dirty = set()
    stream.load = partial(_load, stream, store)


def _trade(store: Store, stream: str, misfits: dict[str, str], returning: list[Aside]) -> None:
    with store.transaction():
        for name, reason in misfits.items():
            store.set_aside(stream, name, reason)
        for entry in returning:
            store.bring_back(entry)


def _carry_over(old: Stream, new: Stream) -> _Steps:
    new.inherit(old)
    misfits = {}
    for device in list(old.devices.values()):
        if (state := pack(device)) and (reason := _try_restore(new, device.name, state)):
            misfits[device.name] = reason
        yield None
    _report(new, misfits, "dropped")


def _load(stream: Stream, store: Store, name: str) -> Device | None:
    if not stream.absent or (state := store.get(stream.name, name)) is None:
        return None
    if reason := _try_restore(stream, name, state):
        store.set_aside(stream.name, name, reason)
        _report(stream, {name: reason}, "set aside")
    stream.absent -= 1
    return stream.devices.get(name)


def _try_restore(stream: Stream, name: str, state: bytes) -> str | None:
    """The reason, if the state does not fit."""
    try:
        stream.restore(name, state)
    except ValueError as error:
        return printable(str(error)) or "it does not fit"
    return None


def _report(stream: Stream, misfits: dict[str, str], fate: str) -> None:
    if misfits:
        log.warning(
            "stream %s: %s the state of %d device(s), which does not fit the settings; %r: %s",
            stream.name,
            fate,
            len(misfits),
            *next(iter(misfits.items())),
        )
