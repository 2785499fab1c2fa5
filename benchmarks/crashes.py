"""Kills the service in mid-stream, then compares its estimates and events with `replay`.

Run `python -m benchmarks.crashes [mosquitto|aedes|nats]`. Mosquitto is restarted too.
"""

import argparse
import json
import random
import sqlite3
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import paho.mqtt.client as paho

from benchmarks.processes import ServiceProcess
from driftline.config.file import load_config
from driftline.config.topics import event_topic
from driftline.engine.messages import to_json
from driftline.engine.routing import Engine
from driftline.recordings.replay import replay_log
from tests.brokers import Aedes, Nats
from tests.mosquitto import Mosquitto, Peer

BROKERS = {"mosquitto": Mosquitto, "aedes": Aedes, "nats": Nats}

# The derivative gives each device a filter, which must survive too.
STREAM = """
[streams.axis]
topic = "plant/+/axis"
time = "t"
{keys}

[streams.axis.model]
kind = "regression"
target = "y"
terms = {{ slope = "x", damping = "d(x)", offset = "1" }}
bandwidth_hz = 10
"""


class Outcome(NamedTuple):
    estimates: dict
    """By device."""
    events: dict
    """By device and count of changes, so that one that came twice is here once."""

    @classmethod
    def of(cls, estimates, events):
        by_device = {each["device"]: each for each in estimates}
        return cls(by_device, {(each["device"], each["changes"]): each for each in events})


def make_messages(samples, devices, chance):
    """Each plant changes once, and the changes are spread over the run."""
    ticks = samples // devices
    for index in range(samples):
        tick, device = divmod(index, devices)
        x = chance.gauss(0, 1)
        slope = 1 + device + 5 * (tick > ticks * (0.4 + 0.45 * device / devices))
        sample = {"t": tick / 100, "x": x, "y": slope * x + chance.gauss(0, 0.1)}
        yield f"plant/d{device}/axis", json.dumps(sample)


@contextmanager
def listening(broker, devices):
    """The events, heard in a session that outlives the broker's restarts."""
    events, subscribed = [], []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "listener", clean_session=False)
    client.on_message = lambda _client, _data, message: events.append(json.loads(message.payload))
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.reconnect_delay_set(0.05, 0.5)
    client.connect("127.0.0.1", broker.port)
    client.subscribe([(event_topic("axis", f"d{each}"), 1) for each in range(devices)])
    client.loop_start()
    try:
        wait_for(lambda: subscribed, "the broker took no subscription")
        yield events
    finally:
        client.disconnect()
        client.loop_stop()


def wait_for(condition, failure):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, failure
        time.sleep(0.0005)


def has_stored_device(directory):
    with closing(sqlite3.connect(f"file:{directory / 'state.db'}?mode=ro", uri=True)) as file:
        return file.execute("SELECT count(*) FROM devices").fetchone()[0] > 0


def replay(directory, config, messages):
    log = directory / "log.jsonl"
    log.write_text("".join(json.dumps({"topic": t, "payload": p}) + "\n" for t, p in messages))
    events = []
    engine = Engine(load_config(config).streams, on_event=events.append)
    replay_log(engine, log)
    return Outcome.of(*(map(json.loads, map(to_json, it)) for it in (engine.estimates(), events)))


def disturbed_run(directory, broker, *, samples, devices, kills, restarts=0, seed, keys=""):
    """The outcomes of the service, and of an undisturbed replay."""
    chance = random.Random(seed)
    messages = list(make_messages(samples, devices, chance))
    kinds = ["kill"] * kills + ["restart"] * restarts
    faults = dict(zip(chance.sample(range(samples), len(kinds)), kinds, strict=True))
    if restarts:
        broker.persist()
    broker.start()
    with ExitStack() as running:
        running.callback(broker.stop)
        service = ServiceProcess(directory, broker.url, STREAM.format(keys=keys))
        running.enter_context(service)
        replayed = replay(directory, service.config, messages)
        events = running.enter_context(listening(broker, devices))
        service.wait_until_ready()
        peer = running.enter_context(Peer(broker.url, "unused"))
        back_at = None
        for index, message in enumerate(messages):
            sent = peer.publish(*message)
            if index % 20 == 19 or index == samples - 1:
                # `wait_for_publish` gives up while disconnected.
                wait_for(lambda sent=sent: sent._published, "the broker took no more")
            if fault := faults.get(index):
                if index == min(faults):  # A stream with nothing stored waits only briefly.
                    service.wait_until(lambda: has_stored_device(directory))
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

        def is_complete():
            heard = Outcome.of([], list(events)).events
            if not heard.keys() >= replayed.events.keys():
                return False
            return sum(each["samples"] for each in service.estimates()) >= samples

        with suppress(TimeoutError):  # The comparison then shows what is missing.
            service.wait_until(is_complete, timeout=30 + samples / 1000)
        return Outcome.of(service.estimates(), list(events)), replayed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("broker", nargs="?", choices=BROKERS, default="mosquitto")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        live, replayed = disturbed_run(
            Path(name),
            BROKERS[options.broker](Path(name)),
            samples=100_000,
            devices=50,
            kills=20,
            restarts=3 if options.broker == "mosquitto" else 0,
            seed=options.seed,
        )
    counted = sum(estimate["samples"] for estimate in live.estimates.values())
    print(f"{options.broker}, seed {options.seed}: {counted} samples counted")
    for part, got, wanted in zip(Outcome._fields, live, replayed, strict=True):
        equal = sum(got.get(key) == each for key, each in wanted.items())
        print(f"{equal} of {len(wanted)} {part} equal replay's exactly")
    return live != replayed


if __name__ == "__main__":
    sys.exit(main())
