"""How long a scrape takes, and how long it keeps the event loop from messages."""

import asyncio
import json
import time
from statistics import median

import aiohttp

from driftline.service import Service
from tests.engine.lines import line_config, noisy_points

DEVICES = 100_000
SCRAPES = 20


async def main() -> None:
    async with Service(line_config()) as service, aiohttp.ClientSession() as session:
        await service.ready()
        payload = json.dumps(noisy_points([2] * 30)).encode()
        for name in range(DEVICES):
            service._engine.handle(f"lab/{name}/line", payload, time.time())

        async def scrape() -> bytes:
            async with session.get(f"{service.http_url}/metrics") as reply:
                return await reply.read()

        await asyncio.sleep(1)  # The tasks that the filling held up catch up first.
        durations, stalls = [], []
        for _ in range(SCRAPES):
            task, turns = asyncio.create_task(scrape()), [time.perf_counter()]
            while not task.done():
                await asyncio.sleep(0.001)
                turns.append(time.perf_counter())
            durations.append(turns[-1] - turns[0])
            stalls.append(max(map(float.__sub__, turns[1:], turns)))
        print(f"{len(task.result()) / 1e6:.2f} MB in {median(durations):.3f} s (median)")
        print(f"longest stall of a scrape: median {median(stalls):.3f} s, most {max(stalls):.3f} s")


if __name__ == "__main__":
    asyncio.run(main())
