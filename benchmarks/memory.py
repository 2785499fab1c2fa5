"""The service's resident memory over a long run and under floods, and its CPU time a message.

Run `python -m benchmarks.memory` on Linux.
"""

import random
import tempfile
from contextlib import contextmanager
from pathlib import Path

import orjson

from benchmarks.processes import ServiceProcess
from tests.commands import LINE_STREAM
from tests.mosquitto import Mosquitto, Peer

CHANCE = random.Random(0)


@contextmanager
def running(stream=LINE_STREAM):
    with tempfile.TemporaryDirectory() as name:
        broker = Mosquitto(Path(name))
        broker.start()
        try:
            with ServiceProcess(Path(name), broker.url, stream) as service:
                service.wait_until_ready()
                with Peer(broker.url, "unused") as peer:
                    yield service, peer
        finally:
            broker.stop()


def megabytes(service):
    return service.metric("process_resident_memory_bytes") / 1e6


def sample(time):
    x = CHANCE.random()
    return {"t": time, "x": x, "y": 2 * x + 0.1 * CHANCE.random()}


def send(service, peer, messages):
    """Publish at QoS 1, and wait until the service has had them all."""
    total = service.metric("driftline_messages_total")
    for topic, payload in messages:
        sent = peer.publish(topic, orjson.dumps(payload))
        total += 1
        if total % 20 == 0:
            sent.wait_for_publish(30)
    service.wait_until(lambda: service.metric("driftline_messages_total") >= total, 300)


def long_run():
    with running() as (service, peer):
        for million in range(1, 11):
            for start in range((million - 1) * 20_000, million * 20_000, 500):
                batch = [sample(start + row) for row in range(500)]
                send(service, peer, ((f"lab/{device}/line", batch) for device in range(50)))
            if million in (1, 10):
                samples = service.metric("driftline_samples_total")
                print(f"{samples:.0f} samples: {megabytes(service):.1f} MB")


def flood_of_topics():
    with running(LINE_STREAM.replace('"t"\n', '"t"\nmax_devices = 10000\n')) as (service, peer):
        print(f"no topics: {megabytes(service):.1f} MB")
        for start in range(0, 200_000, 50_000):
            send(service, peer, ((f"lab/{start + n}/line", sample(0)) for n in range(50_000)))
            print(f"{start + 50_000} topics, max_devices 10000: {megabytes(service):.1f} MB")


def cost_of_a_message(count=50_000):
    with running() as (service, peer):
        before = service.metric("process_cpu_seconds_total")
        send(service, peer, ((f"lab/{n % 100}/line", sample(n // 100)) for n in range(count)))
        seconds = service.metric("process_cpu_seconds_total") - before
        print(f"QoS 1, stored, 100 devices: {1e6 * seconds / count:.0f} µs of CPU a message")


if __name__ == "__main__":
    cost_of_a_message()
    long_run()
    flood_of_topics()
