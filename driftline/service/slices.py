"""Work on a whole fleet, in slices between which messages are handled."""

import asyncio
from time import perf_counter
from typing import Any

from driftline.estimators.steps import Result, Steps

SLICE_SECONDS = 0.005
_FREED_PER_STEP = 100
_TURNS_OF_A_REQUEST = 8


async def give_way() -> None:
    """An HTTP request takes several turns of the loop, and should not wait for a slice in each."""
    for _ in range(_TURNS_OF_A_REQUEST):
        await asyncio.sleep(0)


async def in_slices(steps: Steps[Result]) -> Result:
    """By time and not by count, since a step may take a microsecond or several milliseconds."""
    try:
        while True:
            until = perf_counter() + SLICE_SECONDS
            next(steps)
            while perf_counter() < until:
                next(steps)
            await give_way()
    except StopIteration as end:
        result: Result = end.value
        return result
    finally:
        steps.close()


def emptying(items: list[Any]) -> Steps[None]:
    """Freeing a fleet's worth of objects at once would be a stall of its own."""
    while items:
        del items[-_FREED_PER_STEP:]
        yield
