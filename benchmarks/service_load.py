"""Samples with a known answer, and a client so light that it leaves the cores to what is timed."""

import select
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import orjson

from benchmarks.processes import ServiceProcess
from driftline.service.mqtt.packets import PacketReader
from tests.commands import ROOT
from tests.mosquitto import Mosquitto

FIELDS = ("t", "a", "b", "c", "y")
PLAIN = '{ ka = "a", kb = "b", kc = "c", offset = "1" }'
DERIVATIVES = '{ ka = "d2(a)", kb = "d(a)", kc = "a", offset = "1" }'


def stream(keys="", terms=PLAIN):
    return (
        f'[streams.plant]\ntopic = "lab/+/plant"\ntime = "t"\n{keys}\n'
        f'[streams.plant.model]\nkind = "regression"\ntarget = "y"\nterms = {terms}\n'
    )


def samples(count, seed=0):
    """Rows of FIELDS at 1 kHz, to six decimals."""
    chance = np.random.default_rng(seed)
    inputs = chance.normal(size=(count, 3))
    output = inputs @ [2.0, -1.0, 0.5] + 3 + 0.1 * chance.normal(size=count)
    return np.column_stack([np.arange(count) / 1000, inputs, output]).round(6)


def as_objects(rows):
    return [orjson.dumps(dict(zip(FIELDS, row, strict=True))) for row in rows.tolist()]


def as_arrays(rows):
    return orjson.dumps(dict(zip(FIELDS, rows.T.tolist(), strict=True)))


def check(message, rows):
    """Every sample is counted, and the estimates are those of batch least squares.

    They may differ by a standard error, since the spike guard can set a sample aside.
    """
    assert message["samples"] == len(rows), (message, len(rows))
    design = np.column_stack([rows[:, 1:4], np.ones(len(rows))])
    expected = np.linalg.lstsq(design, rows[:, 4])[0]
    found = [estimate["value"] for estimate in message["estimates"].values()]
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.1 / len(rows) ** 0.5)


def _packet(kind, body):
    length, header = len(body), bytearray([kind])
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    return bytes([*header, length]) + body


def _text(text):
    return len(text).to_bytes(2) + text.encode()


def packets(messages, qos):
    """Topics and payloads, encoded before the clock starts."""
    return [
        _packet(0x30 | qos << 1, _text(topic) + (n % 65535 + 1).to_bytes(2) * qos + payload)
        for n, (topic, payload) in enumerate(messages)
    ]


class Wire:
    """An MQTT 3.1.1 connection that hears `filters` at QoS 0."""

    def __init__(self, link, filters):
        self._link = link
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        kinds = set()
        self._reader = PacketReader(version_5=False, on_other=lambda kind, _: kinds.add(kind))
        self.send(_packet(0x10, _text("MQTT") + b"\x04\x02\0\0" + _text("")))
        self.send(_packet(0x82, b"\0\1" + b"".join(_text(each) + b"\0" for each in filters)))
        while 0x90 not in kinds:
            self._read()

    def send(self, data):
        self._link.sendall(data)

    def send_all(self, encoded, rate=None):
        """Evenly at `rate` a second, or else as fast as the broker takes them."""
        if not rate:
            self.send(b"".join(encoded))
            return
        started = time.perf_counter()
        for index, packet in enumerate(encoded):
            time.sleep(max(started + index / rate - time.perf_counter(), 0))
            self.send(packet)

    def receive(self, timeout):
        ready = select.select([self._link], [], [], max(timeout, 0))[0]
        return [(each.topic, each.payload) for each in self._read()] if ready else []

    def wait_for(self, topic, accept=lambda _: True, timeout=120):
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            for heard, payload in self.receive(1):
                if heard == topic and accept(document := orjson.loads(payload)):
                    return document
        raise TimeoutError(f"nothing fitting came on {topic}")

    def _read(self):
        if not (chunk := self._link.recv(1 << 16)):
            raise ConnectionError("the broker hung up")
        return self._reader.feed(chunk)


def cpu_seconds(process):
    """Of all its threads, from Linux's clock for that process."""
    return time.clock_gettime(~process.pid << 3 | 2)


def resident_bytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(status.partition("VmRSS:")[2].split()[0])


@contextmanager
def bench(streams, filters, *, durable=False, peer=None, qos=0, directory=None):
    """Mosquitto, the service, the peer if one is named, and a wire to the broker."""
    with ExitStack() as stack:
        directory = directory or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = Mosquitto(directory)
        broker.start()
        stack.callback(broker.stop)
        service = ServiceProcess(directory, broker.url, streams, durable=durable)
        stack.enter_context(service).wait_until_ready()
        bare = None
        if peer:
            command = [sys.executable, "-m", "benchmarks.service_peers", peer, broker.port, qos]
            bare = subprocess.Popen(list(map(str, command)), cwd=ROOT, stdout=subprocess.PIPE)
            stack.enter_context(bare)
            stack.callback(bare.kill)
            assert bare.stdout.readline(), "the peer did not start"
        link = stack.enter_context(socket.create_connection(("127.0.0.1", broker.port), 120))
        yield service, bare, Wire(link, filters)
