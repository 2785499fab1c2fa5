"""10,000 rooms that start at once, a sample a minute: `python -m benchmarks.rooms`, on Linux.

First, a few rooms live through their first eight days in the real engine. The CPU time of their
minutes is *scaled* to the fleet, and leaves out MQTT and the state file.

Then their costliest minute is *run* at full size. A service in a process of its own opens a state
file with copies of those rooms as they stood just before it, and gets all of that minute's samples
at once, at QoS 1. This process asks for `/healthz` until all are published and stored.
"""

import argparse
import tempfile
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import numpy as np
import orjson

from benchmarks import service_load as load
from benchmarks.everyday.room import RandomRoom
from driftline.cli.support.common import calm_the_collector
from driftline.config.root import Config
from driftline.engine.messages import to_json
from driftline.engine.routing import Engine
from driftline.estimators.quantiles import interval_factor
from driftline.service.state.store import Store

STREAM = """
[streams.room]
topic = "home/+/room"
time = "t"
max_devices = 1000000
[streams.room.model]
kind = "room"
sun = "sun"
time_until = { warm = "temperature >= 19.5" }
"""
SIGNALS = ("heating", "sun", "outside", "temperature")
START = 1_800_000_000
NEARLY = 0.7  # A minute that learns for this part of the longest so far is timed with its reports.
SPACING = 241  # minutes between the other reports, and between snapshots. Rows are 15 apart.


class MinuteRoom(RandomRoom):
    period, periods = 60, 8 * 1440

    def payloads(self):
        self.delivery = "regular"
        return [
            orjson.dumps({"t": START + self.time, **dict(zip(SIGNALS, values, strict=True))})
            for values in self.samples(SIGNALS)
        ]


def new_stream():
    return Engine(Config.model_validate(tomllib.loads(STREAM)).streams).streams["room"]


def learn(stream, payloads):
    for room, payload in enumerate(payloads):
        stream.handle(str(room), payload, time.time())


def report(stream):
    for device in stream.devices.values():
        to_json(stream.estimate(device, None))


def snapshot(stream):
    return [device.to_bytes() for device in stream.devices.values()]


def cpu_of(call, *arguments):
    started = time.thread_time()
    call(*arguments)
    return time.thread_time() - started


def live_through(minutes):
    """For each minute, a room's CPU seconds to learn and to report; and snapshots by minute.

    A quiet minute is charged the latest report that was timed, since all would take minutes.
    """
    stream, rooms, costs, snapshots = new_stream(), len(minutes[0]), [], {}
    busy = 0.0
    for minute, payloads in enumerate(minutes):
        if is_due := minute % SPACING == 0:
            snapshots[minute] = snapshot(stream)
        learning = cpu_of(learn, stream, payloads) / rooms
        if is_due or learning > busy:
            busy = max(busy, NEARLY * learning)
            reporting = cpu_of(report, stream) / rooms
        costs.append((learning, reporting))
    assert stream.samples == len(minutes) * rooms, stream.rejected
    return np.array(costs), snapshots


def just_before(minute, minutes, snapshots):
    stream, start = new_stream(), minute - minute % SPACING
    for room, state in enumerate(snapshots[start]):
        stream.restore(str(room), state)
    for payloads in minutes[start:minute]:
        learn(stream, payloads)
    return stream


def watch_health(service, done):
    delays = []
    while not done.wait(0.02):
        started = time.perf_counter()
        service.get("/healthz")
        delays.append(time.perf_counter() - started)
    return delays


def burst(stream, payloads, fleet):
    """The service's CPU and wall seconds for one sample of each device, and `/healthz`'s delays."""
    states, rooms = snapshot(stream), len(payloads)
    learn(stream, payloads)
    last = stream.devices[str((fleet - 1) % rooms)]
    expected = orjson.loads(to_json(last.message()))["estimates"]
    encoded = load.packets([(f"home/{n}/room", payloads[n % rooms]) for n in range(fleet)], qos=1)
    topic, done = f"driftline/room/{fleet - 1}", Event()
    with tempfile.TemporaryDirectory() as name:
        with Store(Path(name, "state.db")) as store, store.transaction():
            store.put_many(("room", str(n), states[n % rooms]) for n in range(fleet))
        setting = load.bench(STREAM, [topic], durable=True, directory=Path(name))
        with setting as (service, _, wire), ThreadPoolExecutor() as pool:
            cpu, wall = load.cpu_seconds(service.process), time.perf_counter()
            delays = pool.submit(watch_health, service, done)
            try:
                wire.send_all(encoded)
                found = wire.wait_for(topic, lambda each: each["samples"] == last.samples, 600)
                service.wait_until(lambda: not service.metric("driftline_unacknowledged_messages"))
            finally:
                done.set()
            cpu, wall = load.cpu_seconds(service.process) - cpu, time.perf_counter() - wall
            assert found["estimates"] == expected
            assert service.metric("driftline_samples_total") == fleet
            return cpu, wall, delays.result(), load.resident_bytes(service.process)


def row(work, how, figure, target=""):
    print(f"| {work} | {how} | {figure} | {target} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=12, help="that are simulated")
    parser.add_argument("--fleet", type=int, default=10_000)
    options = parser.parse_args()
    rooms, fleet = options.rooms, options.fleet
    minutes = list(zip(*(MinuteRoom(seed).payloads() for seed in range(rooms)), strict=True))
    interval_factor(freedom=1)  # It loads SciPy, as the service does before it serves.
    calm_the_collector()  # One pass over what is loaded would be scaled as if each room made it.
    costs, snapshots = live_through(minutes)
    totals = fleet * costs.sum(axis=1)
    worst = 1 + int(totals[1:].argmax())  # Before the first there are no devices to store.
    learning, reporting = fleet * costs[worst]
    scaled = f"scaled from {rooms} rooms"
    print(f"| {fleet:,} rooms | how | figure | target |\n|---|---|---|---|")
    row("CPU of the mean minute", scaled, f"{totals.mean():.1f} s")
    row("CPU of the 99th percentile of minutes", scaled, f"{np.percentile(totals, 99):.1f} s")
    parts = f"{totals[worst]:.1f} s: {learning:.1f} to learn, {reporting:.1f} to report"
    row(f"CPU of the costliest minute, in hour {worst // 60 + 1}", scaled, parts, "under 60 s")
    cpu, wall, delays, memory = burst(just_before(worst, minutes, snapshots), minutes[worst], fleet)
    took = f"{cpu:.1f} s of CPU, in {wall:.1f} s"
    row("that minute in a service with a state file", "run", took, "under 60 s")
    size = np.mean([len(state) for state in snapshots[worst - worst % SPACING]])
    median, longest = 1e3 * np.median(delays), 1e3 * max(delays)
    answers = f"median {median:.0f} ms, longest {longest:.0f} ms of {len(delays)}"
    row("`/healthz` meanwhile", "run", answers, "within 100 ms")
    row("the service's memory", "run", f"{memory / 1e6:.0f} MB, at {size / 1e3:.0f} kB a state")


if __name__ == "__main__":
    main()
