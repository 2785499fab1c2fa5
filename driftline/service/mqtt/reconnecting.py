"""Connecting again and again, and the tasks that last as long as a connection."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

from driftline.service.mqtt.client import BrokerError

FIRST_RETRY_SECONDS = 0.1

_LONGEST_RETRY_SECONDS = 10.0


async def keep_trying(
    attempt: Callable[[Callable[[], None]], Awaitable[None]],
    failed: Callable[[BrokerError, float], None],
) -> None:
    """`attempt` is given a function to call once it works; `failed` is told the longest pause."""
    delay = FIRST_RETRY_SECONDS
    while True:
        started, worked = time.monotonic(), asyncio.Event()
        try:
            await attempt(worked.set)
        except BrokerError as error:
            if (task := asyncio.current_task()) and task.cancelling():
                return
            if worked.is_set() and time.monotonic() - started > delay:
                delay = FIRST_RETRY_SECONDS
            failed(error, delay)
        # Jitter keeps many instances from returning to a restarted broker together.
        await asyncio.sleep(delay * random.uniform(0.5, 1.0))
        delay = min(2 * delay, _LONGEST_RETRY_SECONDS)


async def together(*work: Coroutine[Any, Any, None], patience: float | None = 1.0) -> None:
    """Run until one ends or we are cancelled, then stop the rest and wait for them.

    A timeout or an error can swallow a cancellation, so it is repeated after `patience` seconds,
    and whenever we are cancelled again.
    """
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        while running := [task for task in tasks if task.cancel()]:
            with suppress(asyncio.CancelledError):
                await asyncio.wait(running, timeout=patience)
        for task in tasks:
            if not task.cancelled():
                task.exception()  # Marks it as seen.


async def to_the_end(work: Coroutine[Any, Any, None]) -> None:
    """For last words that bound their own time: no cancellation cuts them short."""
    task = asyncio.create_task(work)
    while not task.done():
        with suppress(asyncio.CancelledError):
            await asyncio.wait([task])
    task.result()
