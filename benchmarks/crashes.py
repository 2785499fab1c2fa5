"""Kills the service and restarts Mosquitto in mid-stream, then compares with `replay`.

Run `python -m benchmarks.crashes`.
"""

import json
import random
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from benchmarks.processes import ServiceProcess
from tests.commands import driftline
from tests.mosquitto import Mosquitto, Peer

# The derivative gives each device a filter, which must survive too.
STREAM = """
[streams.axis]
topic = "plant/+/axis"
time = "t"

[streams.axis.model]
kind = "regression"
target = "y"
terms = { slope = "x", damping = "d(x)", offset = "1" }
bandwidth_hz = 10
"""


def make_messages(samples, devices, chance):
    for index in range(samples):
        tick, device = divmod(index, devices)
        x = chance.gauss(0, 1)
        sample = {"t": tick / 100, "x": x, "y": (1 + device) * x + chance.gauss(0, 0.1)}
        yield f"plant/d{device}/axis", json.dumps(sample)


def disturbed_run(directory, *, samples, devices, kills, restarts, seed):
    """Each device's estimate from the service, and from an undisturbed replay."""
    chance = random.Random(seed)
    messages = list(make_messages(samples, devices, chance))
    kinds = ["kill"] * kills + ["restart"] * restarts
    faults = dict(zip(chance.sample(range(samples), len(kinds)), kinds, strict=True))
    broker = Mosquitto(directory)
    broker.persist()
    broker.start()
    with ExitStack() as running:
        running.callback(broker.stop)
        service = running.enter_context(ServiceProcess(directory, broker.url, STREAM))
        service.wait_until_ready()
        peer = running.enter_context(Peer(broker.url, "unused"))
        back_at = None
        for index, message in enumerate(messages):
            sent = peer.publish(*message)
            if index % 20 == 19 or index == samples - 1:
                deadline = time.monotonic() + 30
                while not sent._published:  # `wait_for_publish` gives up while disconnected.
                    assert time.monotonic() < deadline, "the broker took no more"
                    time.sleep(0.0005)
            if fault := faults.get(index):
                if fault == "kill":
                    service.kill()
                    service.start()
                else:
                    broker.stop()
                    broker.start()
                # Some messages queue up, but the next fault finds the service at work.
                following = min((at for at in faults if at > index), default=samples)
                back_at = chance.randrange(index, following)
            if index == back_at:
                service.wait_until_ready()
        with suppress(TimeoutError):  # The comparison then shows what is missing.
            service.wait_until(lambda: sum(e["samples"] for e in service.estimates()) >= samples)
        live = service.estimates()
    log = directory / "log.jsonl"
    log.write_text("".join(json.dumps({"topic": t, "payload": p}) + "\n" for t, p in messages))
    replayed = driftline("replay", service.config, log, "--json").stdout.splitlines()
    return tuple({e["device"]: e for e in run} for run in (live, map(json.loads, replayed)))


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else random.randrange(10**6)
    with tempfile.TemporaryDirectory() as name:
        live, replayed = disturbed_run(
            Path(name), samples=100_000, devices=50, kills=20, restarts=3, seed=seed
        )
    equal = sum(live.get(device) == estimate for device, estimate in replayed.items())
    counted = sum(estimate["samples"] for estimate in live.values())
    print(f"seed {seed}: {counted} samples counted; {equal} of 50 devices equal replay exactly")
    sys.exit(equal != 50)
