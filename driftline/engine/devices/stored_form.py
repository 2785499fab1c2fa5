"""The stored form of a device.

    "DRFD" | version u16 | five lengths u32 | five lists of float64 | the model's bytes | CRC-32

All is little-endian. The lists are the counts, the two timelines, the held values and the reorder
window. A list is empty when the stream does not use that part. The six counts may be followed by
additions, which older state lacks: each is a number that names it, and lists with their lengths.
"""

import math
import struct
from enum import IntEnum
from itertools import chain, islice
from typing import NamedTuple

from driftline.engine.arrival import recorded_arrival
from driftline.engine.devices.reorder import Waiting
from driftline.engine.sample import Sample
from driftline.estimators.envelope import Envelope, with_checksum

VERSION = 1
_ENVELOPE = Envelope(
    b"DRFD", VERSION, "5I", foreign="this is not the state of a device", subject="the state"
)


class Lists(NamedTuple):
    counts: list[float]
    """Samples, announced changes, ticks, whether it is frozen, its time, its last arrival."""
    timeline: list[float]
    sequence: list[float]
    held: list[float]
    waiting: list[float]


class Addition(IntEnum):
    GATHERER = 1
    REPEATS = 2
    HEARD = 3
    WAKE = 4
    UNITS = 5  # the mark of the signals' conversions
    BACKLOG = 6


Additions = dict[int, list[list[float]]]


def pack_additions(additions: Additions) -> list[float]:
    numbers: list[float] = []
    for name, lists in additions.items():
        numbers += name, len(lists)
        for each in lists:
            numbers.append(len(each))
            numbers += each
    return numbers


def unpack_additions(numbers: list[float]) -> Additions:
    rest = iter(numbers)
    return {
        int(name): [list(islice(rest, int(next(rest)))) for _ in range(int(next(rest)))]
        for name in rest
    }


def pack(lists: Lists, model: bytes) -> bytes:
    numbers = list(chain.from_iterable(lists))
    body = _ENVELOPE.header(*map(len, lists))
    body += struct.pack(f"<{len(numbers)}d", *numbers) + model
    return with_checksum(body)


def split(data: bytes) -> tuple[Lists, bytes]:
    """The five lists and the model's bytes; raises ValueError if the data is not whole."""
    lengths, body = _ENVELOPE.open(data)
    end = 8 * sum(lengths)
    if end > len(body):
        raise _ENVELOPE.damaged()
    numbers = iter(struct.unpack_from(f"<{sum(lengths)}d", body))
    return Lists(*([next(numbers) for _ in range(length)] for length in lengths)), body[end:]


def pack_window(waiting: list[Waiting], last_arrival: float) -> list[float]:
    """The last arrival and the count, then each sample's key, time (NaN for none) and numbers."""
    numbers = [last_arrival, len(waiting)] if waiting else []
    for key, sample in waiting:
        numbers += key, math.nan if sample.time is None else sample.time, *sample.to_numbers()
    return numbers


def unpack_window(numbers: list[float], *, numbered: bool) -> tuple[list[Waiting], float]:
    last_arrival, count, *cells = numbers
    width = len(cells) // int(count)
    rows = (cells[start : start + width] for start in range(0, len(cells), width))
    waiting = [
        (key, Sample.from_numbers(None if math.isnan(time) else time, rest, numbered=numbered))
        for key, time, *rest in rows
    ]
    return waiting, recorded_arrival(last_arrival)
