"""The stored form of a device.

    "DRFD" | version u16 | five lengths u32 | five lists of float64 | the model's bytes | CRC-32

All is little-endian. The lists are the counts, the two timelines, the held values and the reorder
window. A list is empty when the stream does not use that part.
"""

import math
import struct
from itertools import chain
from typing import TYPE_CHECKING

from driftline.estimators.envelope import Envelope, with_checksum

if TYPE_CHECKING:
    from driftline.engine.devices.device import Device

VERSION = 1
_ENVELOPE = Envelope(
    b"DRFD", VERSION, "5I", foreign="this is not the state of a device", subject="the state"
)


def pack(device: "Device") -> bytes:
    reorder, holding = device.reorder, device.holding
    waiting: list[float] = []
    if reorder and reorder.waiting:
        rows = ((key, math.nan if t is None else t, *values) for key, t, values in reorder.waiting)
        waiting = [reorder.last_arrival, len(reorder.waiting), *chain.from_iterable(rows)]
    counts = device.samples, device.announced_changes, device.ticks, device.frozen
    lists = (
        [*counts, device.time, device.last_arrival],
        device.timeline.to_numbers() if device.timeline else [],
        device.sequence.to_numbers() if device.sequence else [],
        [*holding.values, *holding.times] if holding else [],
        waiting,
    )
    numbers = list(chain.from_iterable(lists))
    body = _ENVELOPE.header(*map(len, lists))
    body += struct.pack(f"<{len(numbers)}d", *numbers) + device.model.to_bytes()
    return with_checksum(body)


def split(data: bytes) -> tuple[list[list[float]], bytes]:
    """The five lists and the model's bytes; raises ValueError if the data is not whole."""
    lengths, body = _ENVELOPE.open(data)
    end = 8 * sum(lengths)
    if end > len(body):
        raise _ENVELOPE.damaged()
    numbers = iter(struct.unpack_from(f"<{sum(lengths)}d", body))
    return [[next(numbers) for _ in range(length)] for length in lengths], body[end:]


def restore(device: "Device", data: bytes) -> None:
    """Fill a fresh device. Parts that its stream has stopped or started using are left fresh."""
    (counts, timeline, sequence, held, waiting), model = split(data)
    device.model.restore(model)
    samples, changes, ticks, frozen, device.time, device.last_arrival = counts
    device.samples, device.announced_changes, device.ticks = int(samples), int(changes), int(ticks)
    device.frozen = bool(frozen)
    same_rows = (bool(timeline), bool(sequence)) == (bool(device.timeline), bool(device.sequence))
    for part, numbers in ((device.timeline, timeline), (device.sequence, sequence)):
        if part and numbers:
            part.restore(numbers)
            part.held = part.held if same_rows else None
    if device.holding and len(held) == 2 * len(device.holding.values):
        device.holding.values, device.holding.times = held[: len(held) // 2], held[len(held) // 2 :]
    if waiting and same_rows:
        arrival, count, *cells = waiting
        width = len(cells) // int(count)
        rows = (cells[start : start + width] for start in range(0, len(cells), width))
        samples_waiting = [(key, None if math.isnan(t) else t, values) for key, t, *values in rows]
        device.resume_waiting(samples_waiting, arrival)
