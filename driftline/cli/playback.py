"""Plays a simulation in real time, for `simulate` and `demo`."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress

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


async def in_real_time(chunks: Iterable[Samples], stop: asyncio.Event) -> AsyncIterator[Samples]:
    """Yield each chunk when its last sample is due, until they run out or `stop` is set."""
    clock = asyncio.get_running_loop().time
    start = clock()
    for samples in chunks:
        # Deadlines count from the start, so that late wake-ups do not add up.
        if await stopped_within(stop, start + float(samples.times[-1]) - clock()):
            return
        yield samples


async def stopped_within(stop: asyncio.Event, seconds: float) -> bool:
    """Wait for `stop`, for at most `seconds`, and say whether it is set."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await stop.wait()
    return stop.is_set()
