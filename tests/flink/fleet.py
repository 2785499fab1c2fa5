"""Captured messages of a fleet, and what `driftline replay` and a job make of them."""

import json
import subprocess
import sys

import numpy as np

CONFIG = """
[state]
path = "state.db"

[streams.axis]
topic = "plant/+/axis"
time = "t"
{more}
[streams.axis.model]
kind = "regression"
target = "y"
terms = {{ a = "a", b = "b", c = "c", offset = "1" }}
"""


def write_config(directory, more=""):
    path = directory / "driftline.toml"
    path.write_text(CONFIG.format(more=more))
    return path


def captured(devices, samples, seed=0):
    """Each device has its own parameters, and all report once a second."""
    random = np.random.default_rng(seed)
    truth = random.normal(size=(devices, 3))
    for step in range(samples):
        inputs = random.normal(size=(devices, 3))
        outputs = (inputs * truth).sum(axis=1) + random.normal(scale=0.05, size=devices)
        for device, ((a, b, c), y) in enumerate(zip(inputs.tolist(), outputs, strict=True)):
            payload = {"t": step, "a": a, "b": b, "c": c, "y": y}
            yield {"topic": f"plant/d{device}/axis", "payload": payload, "arrival": 1.7e9 + step}


def write_lines(path, messages):
    with path.open("w") as file:
        for each in messages:
            print(each if isinstance(each, str) else json.dumps(each), file=file)
    return path


def driftline(*arguments):
    command = [sys.executable, "-P", "-m", "driftline", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return result.stdout


def by_topic(estimates):
    """Each device's newest."""
    ordered = sorted(estimates, key=lambda each: each["samples"])
    return {f"driftline/{each['stream']}/{each['device']}": each for each in ordered}


def replayed(config, capture):
    return by_topic(map(json.loads, driftline("replay", config, capture, "--json").splitlines()))


def written(output, name):
    parts = sorted((output / name).glob("part-*"))
    return [json.loads(line) for part in parts for line in part.read_text().splitlines()]


def newest(output):
    lines = written(output, "estimates")
    return by_topic(line["payload"] for line in lines if "event" not in line["payload"])
