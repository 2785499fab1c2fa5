"""What the live page costs with many devices, and how quickly Chromium shows one of them.

Run `python -m benchmarks.live_page [DEVICES [SECONDS [SCREENSHOT]]]`. Each device is handed a
sample every few seconds, without a broker.
"""

import asyncio
import random
import statistics
import sys
import time

import orjson
from aiohttp import web
from playwright.sync_api import expect

from driftline.engine.rejection_log import RejectionLog
from driftline.engine.routing import Engine
from driftline.service.web.app import serve
from driftline.service.web.page import LivePage
from tests.browser import chromium
from tests.engine.lines import line_config

CHANCE = random.Random(0)


class Fleet:
    def __init__(self, engine, size):
        self.engine, self.size, self.cpu_seconds = engine, size, 0.0

    def send(self, numbers, count=1):
        started, now = time.thread_time(), time.time()
        for number in numbers:
            rows = [
                {"t": now - age, "x": (x := CHANCE.random()), "y": 2 * x + CHANCE.gauss(1, 0.1)}
                for age in reversed(range(count))
            ]
            self.engine.handle(f"lab/pump-{number:05}/line", orjson.dumps(rows), now)
        self.cpu_seconds += time.thread_time() - started

    async def run(self):
        while True:
            for first in range(100):
                self.send(range(first, self.size, 100))
                await asyncio.sleep(0.04)


def browse(address, name, screenshot):
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        started = time.perf_counter()
        page.goto(address)
        page.wait_for_selector("path.estimate", state="attached")
        print(f"first plot after {time.perf_counter() - started:.2f} s")
        page.fill("#search", name[:-2])
        page.click(f"#devices a:has-text('{name}')")
        expect(page.locator("#name")).to_have_text(name)
        for route in ("devices", "devices?search=77", f"device?stream=line&device={name}"):
            seconds = []
            for _ in range(10):
                started = time.perf_counter()
                assert page.request.get(f"{address}/page/{route}").ok
                seconds.append(time.perf_counter() - started)
            print(
                f"{route}: median {1e3 * statistics.median(seconds):.0f} ms, "
                f"at most {1e3 * max(seconds):.0f} ms"
            )
        if screenshot:
            page.screenshot(path=screenshot)


async def main(size=10_000, seconds=60, screenshot=None):
    size, seconds = int(size), float(seconds)
    config, rejections = line_config(max_devices=size), RejectionLog()
    engine = Engine(config.streams, rejections)
    fleet, page = Fleet(engine, size), LivePage(lambda: engine, rejections, lambda: True)
    fleet.send(range(size), count=30)
    app = web.Application()
    page.add_routes(app)
    async with serve(app, config.http) as address:
        tasks = [asyncio.create_task(work) for work in (fleet.run(), page.history.run())]
        before = time.thread_time() - fleet.cpu_seconds
        await asyncio.sleep(seconds)
        share = (time.thread_time() - fleet.cpu_seconds - before) / seconds
        traces = page.history.traces.values()
        points = [len(trace.column("time")) for trace in traces]
        print(f"sampler and event loop: {100 * share:.1f} % of a core")
        print(f"{len(points)} devices have {min(points)} to {max(points)} points")
        print(f"a point for every device takes {seconds * size / sum(points):.0f} s")
        sizes = [sys.getsizeof(trace) + sys.getsizeof(trace.numbers) for trace in traces]
        print(f"{statistics.mean(sizes):.0f} bytes a trace")
        await asyncio.to_thread(browse, f"http://{address}", f"pump-{size - 95:05}", screenshot)
        for task in tasks:
            task.cancel()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
