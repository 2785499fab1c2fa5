"""Plays a simulation in real time or faster, for `simulate` and `demo`."""

import asyncio
import heapq
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import suppress
from itertools import repeat

import orjson

from driftline.simulators import Samples

DEVICE = "sim"


def topic_of(plant: str, device: str = DEVICE) -> str:
    return f"plant/{device}/{plant}"


def encode(samples: Samples) -> bytes:
    """One JSON object: of numbers for a single sample, of arrays for several."""
    columns = samples.columns()
    if len(samples) == 1:
        return orjson.dumps({name: values[0] for name, values in columns.items()})
    return orjson.dumps(columns)


async def in_real_time(
    chunks: Mapping[str, Iterable[Samples]], stop: asyncio.Event, speed: float = 1.0
) -> AsyncIterator[tuple[str, Samples]]:
    """Yield each topic's chunks as their last samples fall due, until `stop` is set."""
    clock = asyncio.get_running_loop().time
    start = clock()
    labelled = (zip(repeat(topic), each) for topic, each in chunks.items())
    for topic, samples in heapq.merge(*labelled, key=lambda pair: float(pair[1].times[-1])):
        # Deadlines count from the start, so that late wake-ups do not add up.
        if await stopped_within(stop, start + float(samples.times[-1]) / speed - clock()):
            return
        yield topic, samples


async def stopped_within(stop: asyncio.Event, seconds: float) -> bool:
    """Wait for `stop`, for at most `seconds`, and say whether it is set."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await stop.wait()
    return stop.is_set()
