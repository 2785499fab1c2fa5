"""The service beside bare aiomqtt and pandas: `python -m benchmarks.service [NAME...]`, on Linux.

Both sides are processes of their own, take the same data in turn, and have their answers checked.
Each figure is the median of its rounds. The model is a regression on four terms, with defaults.
"""

import subprocess
import sys
import tempfile
import time
import tomllib
import tracemalloc
from pathlib import Path
from statistics import median

import numpy as np
import orjson
import pandas

from benchmarks import service_load as load
from driftline.cli.support.log_run import load_streams, run_log
from driftline.config.root import Config
from driftline.engine.routing import Engine
from driftline.recordings.logs.source import LogFormat
from driftline.service.web.history import TOTAL_NUMBERS, History
from tests.commands import COMMAND, ROOT

ROUNDS = 5
END = "driftline/plant/end"
(END_SAMPLE,) = load.as_objects(load.samples(1))


def row(work, ours, peer="", ratio="", target=""):
    print(f"| {work} | {ours} | {peer} | {ratio} | {target} |", flush=True)


def compare(work, pairs, unit, scale, target=""):
    ours, peer = (scale * median(side) for side in zip(*pairs, strict=True))
    digits = 2 if unit == "s" else 0
    row(
        work, f"{ours:.{digits}f} {unit}", f"{peer:.{digits}f} {unit}", f"{ours / peer:.2f}", target
    )


def end_filters():
    return ["peer/#", *(f"{END}{turn}" for turn in range(ROUNDS))]


def feed_service(service, wire, messages, turn, qos, rate=None):
    """CPU and wall seconds. A new device's estimate goes out at once, so it marks the end."""
    ours = [(f"lab/{device}/plant", payload) for device, payload in messages]
    encoded = load.packets([*ours, (f"lab/end{turn}/plant", END_SAMPLE)], qos)
    cpu, wall = load.cpu_seconds(service.process), time.perf_counter()
    wire.send_all(encoded, rate)
    wire.wait_for(f"{END}{turn}")
    return load.cpu_seconds(service.process) - cpu, time.perf_counter() - wall


def feed_peer(peer, wire, messages, qos, rate):
    theirs = [(f"bare/{device}/plant", payload) for device, payload in messages]
    encoded = load.packets([*theirs, ("bare/end/plant", b"end")], qos)
    cpu = load.cpu_seconds(peer)
    wire.send_all(encoded, rate)
    assert wire.wait_for("peer/count") == len(messages)
    return load.cpu_seconds(peer) - cpu


def check_devices(service, data):
    estimates = {message["device"]: message for message in service.estimates()}
    for device, rows in enumerate(data):
        load.check(estimates[str(device)], rows)


def message_costs(qos, devices, each, rate=None):
    """For each round of `each` samples a device, both sides' CPU seconds a message."""
    data = [load.samples(ROUNDS * each, seed) for seed in range(devices)]
    pairs = []
    setting = load.bench(load.stream(), end_filters(), durable=qos > 0, peer="sink", qos=qos)
    with setting as (service, peer, wire):
        for turn in range(ROUNDS):
            payloads = [load.as_objects(rows[turn * each :][:each]) for rows in data]
            messages = [pair for step in zip(*payloads, strict=True) for pair in enumerate(step)]
            # The service is charged for the peer's turn too, when its last estimates go out.
            before = load.cpu_seconds(service.process)
            feed_service(service, wire, messages, turn, qos, rate)
            theirs = feed_peer(peer, wire, messages, qos, rate)
            ours = load.cpu_seconds(service.process) - before
            pairs.append((ours / len(messages), theirs / len(messages)))
        check_devices(service, data)
    return pairs


def qos0_flat():
    work = "CPU a message, QoS 0, 100 devices, flat out"
    compare(work, message_costs(0, 100, 200), "µs", 1e6, "at most 0.2")


def qos0_paced():
    work = "CPU a message, QoS 0, 100 devices, 2000 a second"
    compare(work, message_costs(0, 100, 30, 2000), "µs", 1e6, "at most 0.35")


def qos1_flat():
    work = "CPU a message, QoS 1, durable, 100 devices, flat out"
    compare(work, message_costs(1, 100, 200), "µs", 1e6, "at most 1.25")


def qos1_paced():
    work = "CPU a message, QoS 1, durable, 100 devices, 2000 a second"
    compare(work, message_costs(1, 100, 30, 2000), "µs", 1e6, "at most 1.25")


def scale():
    for devices, each in ((100, 30), (1000, 30), (100, 300)):
        work = f"CPU a message, QoS 0, flat out, {devices} devices, {ROUNDS * each} samples each"
        compare(work, message_costs(0, devices, each), "µs", 1e6)


def arrays(devices=10, each=100_000):
    data = [load.samples(ROUNDS * each, seed) for seed in range(devices)]
    times = []
    with load.bench(load.stream(), end_filters(), durable=True) as (service, _, wire):
        for turn in range(ROUNDS):
            messages = [
                (device, load.as_arrays(rows[start : start + 1000]))
                for start in range(turn * each, (turn + 1) * each, 1000)
                for device, rows in enumerate(data)
            ]
            times.append(feed_service(service, wire, messages, turn, qos=1))
        check_devices(service, data)
    seconds = median(map(max, times))  # Wall time, or CPU time if threads made that longer.
    rate = f"{devices * each / seconds / 1e6:.2f} million samples/s"
    row("messages of 1000 samples, QoS 1, durable", rate, target="at least 1 million")


def round_trips(wire, topic, payloads, answer_topic):
    """Send at 1 kHz whether or not the answers keep up. Returns the delays and the answers."""
    encoded = load.packets([(topic, payload) for payload in payloads], 0)
    sent, heard, answers = [], [], []
    started = time.perf_counter()
    while len(heard) < len(encoded):
        now = time.perf_counter()
        assert now < started + len(encoded) / 1000 + 30, "an answer is missing"
        due = started + len(sent) / 1000 if len(sent) < len(encoded) else now + 1
        if now >= due:
            sent.append(now)
            wire.send(encoded[len(sent) - 1])
        for each, payload in wire.receive(due - time.perf_counter()):
            if each == answer_topic:
                heard.append(time.perf_counter())
                answers.append(payload)
    return np.subtract(heard, sent), answers


def latency(each=2000):
    rows = load.samples(ROUNDS * each)
    delays = []
    streams, filters = load.stream("publish_interval = 0"), ["driftline/plant/0", "peer/echo"]
    with load.bench(streams, filters, peer="echo") as (_, _, wire):
        for start in range(0, len(rows), each):
            payloads = load.as_objects(rows[start : start + each])
            ours, estimates = round_trips(wire, "lab/0/plant", payloads, filters[0])
            theirs, echoes = round_trips(wire, "bare/0/plant", payloads, filters[1])
            assert echoes == payloads
            counts = [orjson.loads(estimate)["samples"] for estimate in estimates]
            assert counts == list(range(start + 1, start + each + 1))
            delays.append((ours, theirs))
    load.check(orjson.loads(estimates[-1]), rows)
    for percent, target in ((50, ""), (99, "at most 1.5")):
        pairs = np.percentile(delays, percent, axis=2)
        compare(f"sample to estimate at 1 kHz, p{percent}", pairs, "µs", 1e6, target)


def timed(call, *arguments, **keywords):
    started = time.perf_counter()
    result = call(*arguments, **keywords)
    return time.perf_counter() - started, result


def replay(count=1_000_000):
    rows = load.samples(count)
    whole, inside = [], []
    with tempfile.TemporaryDirectory() as name:
        config, log = Path(name, "plant.toml"), Path(name, "plant.csv")
        config.write_text(load.stream())
        np.savetxt(log, rows, "%.6f", ",", header=",".join(load.FIELDS), comments="")
        command = [*COMMAND, "replay", config, log, "--json"]
        peer = [sys.executable, "-c", f"import pandas; print(len(pandas.read_csv({str(log)!r})))"]
        for _ in range(ROUNDS):
            ours, printed = timed(subprocess.check_output, command, cwd=ROOT)
            theirs, length = timed(subprocess.check_output, peer)
            load.check(orjson.loads(printed), rows)
            assert int(length) == count
            whole.append((ours, theirs))
            ours, engine = timed(run_log, load_streams(config, None), log, LogFormat())
            theirs, frame = timed(pandas.read_csv, log)
            load.check(next(engine.estimates()), frame.to_numpy())
            inside.append((ours, theirs))
    compare("`replay` of a million rows, whole process", whole, "s", 1, "at most 3")
    compare("`replay` of a million rows, without start-up", inside, "s", 1, "at most 3")


def history_bytes(terms, devices):
    """What the page's history holds for a device once it is full, which would take minutes."""
    engine = Engine(Config.model_validate(tomllib.loads(load.stream(terms=terms))).streams)
    some = devices // 100
    history = History(engine.devices, TOTAL_NUMBERS // 100)
    tracemalloc.start()
    for payload in load.as_objects(load.samples(5)):
        for device in range(some):
            engine.handle(f"lab/{device}/plant", payload, 0.0)
        list(history.sweep())
    full = tracemalloc.get_traced_memory()[0]
    history.traces.clear()
    freed = full - tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return freed / some


def memory_of(terms, work, devices=100_000):
    """The growth of resident memory, with a full history charged on top."""
    payloads = load.as_objects(load.samples(2))
    with load.bench(load.stream(terms=terms), end_filters(), durable=True) as (service, _, wire):
        idle = load.resident_bytes(service.process)
        for turn, payload in enumerate(payloads):
            feed_service(service, wire, [(n, payload) for n in range(devices)], turn, qos=1)
        counted = service.metric("driftline_samples_total")
        assert counted == len(payloads) * (devices + 1), counted
        grown = load.resident_bytes(service.process) - idle
    each = grown / devices + history_bytes(terms, devices)
    row(f"memory a device, {work}", f"{each / 1e3:.2f} kB", target="under 4 kB")
    return idle


def memory():
    idle = memory_of(load.PLAIN, "100,000 devices")
    row("memory when idle", f"{idle / 1e6:.0f} MB", target="under 100 MB")


def memory_derivatives():
    memory_of(load.DERIVATIVES, "100,000 devices, with `d()` and `d2()` terms")


BENCHMARKS = {
    each.__name__: [each]
    for each in (
        *(qos0_flat, qos0_paced, qos1_flat, qos1_paced),
        *(arrays, latency, replay, memory, memory_derivatives, scale),
    )
}
CHOICES = BENCHMARKS | {"qos0": [qos0_flat, qos0_paced], "qos1": [qos1_flat, qos1_paced]}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - CHOICES.keys():
        sys.exit(f"unknown benchmark {min(unknown)!r}; use any of {', '.join(CHOICES)}")
    row("work", "Driftline", "peer", "ratio", "target")
    print("|---|---|---|---|---|")
    for chosen in sys.argv[1:] or BENCHMARKS:
        for part in CHOICES[chosen]:
            part()
