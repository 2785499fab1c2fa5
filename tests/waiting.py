"""Waiting, within an event loop, for something that another task brings about."""

import asyncio


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)
