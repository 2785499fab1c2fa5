"""Moving a stream's devices into memory, from the store or from its earlier settings."""

import logging
from functools import partial

from driftline.engine.devices.device import Device
from driftline.engine.stream import Stream
from driftline.errors import printable
from driftline.service.state.store import Store

_MEMORY = "memory"

log = logging.getLogger(__name__)


def attach(stream: Stream, store: Store) -> None:
    """Load every stored device. State that does not fit the settings trades places with any that
    was set aside and fits again.
    """
    misfits = {}
    for name, state in store.devices(stream.name):
        if reason := _try_restore(stream, name, state):
            misfits[name] = reason
    returning = []
    for entry in store.aside():
        is_wanted = entry.stream == stream.name and entry.name not in stream.devices
        if is_wanted and not _try_restore(stream, entry.name, store.get_aside(entry) or b""):
            returning.append(entry)
    if misfits or returning:
        with store.transaction():
            for name, reason in misfits.items():
                store.set_aside(stream.name, name, reason)
            for entry in returning:
                store.bring_back(entry)
    _report(stream, misfits, "set aside")
    if returning:
        log.info("stream %s: brought back %d device(s) set aside", stream.name, len(returning))
    for fault in stream.restore_memory(store.meta_under(f"{_MEMORY}/{stream.name}")):
        log.warning("stream %s: %s", stream.name, fault)
    stream.dirty = set()
    stream.load = partial(_load, stream, store)


def carry_over(old: Stream, new: Stream) -> None:
    """Without a store, hand the devices to a stream's new settings."""
    new.inherit(old)
    misfits = {}
    for name, device in old.devices.items():
        if (state := pack(device)) and (reason := _try_restore(new, name, state)):
            misfits[name] = reason
    _report(new, misfits, "dropped")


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
