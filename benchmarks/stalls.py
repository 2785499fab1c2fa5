"""The longest that each job on a whole fleet keeps the event loop from messages.

A stall is the CPU time of the loop's thread in one turn of the loop, so other work on the machine
does not count. It includes the garbage collector, and the service's own background tasks.
"""

import argparse
import asyncio
import json
import tempfile
import time
from collections.abc import Awaitable
from pathlib import Path

import aiohttp

from driftline.cli.support.common import calm_the_collector
from driftline.config.root import Config, StateConfig
from driftline.service import Service
from driftline.service.fusing import fused_estimate
from tests.engine.lines import feed, line_config, noisy_points
from tests.mosquitto import Mosquitto


async def measure(name: str, work: Awaitable[object]) -> None:
    task, longest = asyncio.ensure_future(work), 0.0
    began, last = time.perf_counter(), time.thread_time()
    while not task.done():
        await asyncio.sleep(0)
        now = time.thread_time()
        longest, last = max(longest, now - last), now
    task.result()
    print(f"| {name} | {longest * 1e3:.0f} ms | {time.perf_counter() - began:.1f} s |", flush=True)


async def run(devices: int, url: str, state: Path | None) -> None:
    def config(**stream: object) -> Config:
        base = line_config(url, **({"max_devices": devices, "stale_after": 3600} | stream))
        return base.model_copy(update={"state": StateConfig(path=state)})

    async with Service(config()) as service, aiohttp.ClientSession() as session:

        async def grow() -> None:
            payload = json.dumps(noisy_points([2] * 30)).encode()
            for number in range(devices):
                name = number * 7919 % 1_000_003  # Out of order, for the list to sort.
                service._engine.handle(f"lab/{name}/line", payload, time.time())
                if number % 20 == 0:
                    await asyncio.sleep(0)

        async def get(route: str) -> None:
            async with session.get(service.http_url + route, raise_for_status=True) as reply:
                async for _ in reply.content.iter_any():
                    pass

        async def sweep() -> None:
            for _ in service.page.history.sweep():  # Without its rests, which take minutes.
                await asyncio.sleep(0)

        async def fall_silent() -> None:
            await service.reload(config(stale_after=1))
            await asyncio.sleep(devices / 10_000)

        await service.ready()
        await measure("the fleet grows", grow())
        await measure("the page's history", sweep())
        await measure("the page's list", get("/page/devices?search=1"))
        await measure("`/metrics`", get("/metrics"))
        await measure("`/api/estimates`", get("/api/estimates"))
        await measure("fusing", fused_estimate(service._engine.streams["line"]))
        await measure("a reload that changes the stream", service.reload(config(stale_after=7200)))
        await measure("a reload, and every device falls silent", fall_silent())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=50_000)
    parser.add_argument("--stored", action="store_true", help="use a state file")
    options = parser.parse_args()
    feed([noisy_points([2] * 30)]).fused_message()  # The first estimate loads SciPy, once.
    calm_the_collector()
    print("| job | longest stall | duration |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        broker = Mosquitto(Path(name))
        broker.start()
        try:
            state = Path(name) / "state.db" if options.stored else None
            asyncio.run(run(options.devices, broker.url, state))
        finally:
            broker.stop()


if __name__ == "__main__":
    main()
