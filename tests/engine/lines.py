"""A stream that fits y = 2 x + 1, for tests of everything around the model."""

import json
import random

from driftline.config.root import Config
from driftline.engine.arrival import NominalArrival
from driftline.engine.routing import Engine

MODEL = {"kind": "regression", "target": "y", "terms": {"slope": "x", "offset": "1"}}
# A filter that expects y to be steady within 0.01.
OVERSURE = {
    "kind": "state_space",
    "states": ["level"],
    "observations": ["y"],
    "transition": 1,
    "observation": 1,
    "process_noise": 0,
    "observation_noise": 1e-4,
}


def line_config(url=None, **stream):
    return Config.model_validate(
        {
            "mqtt": {"url": url},
            "broker": {"listen": "127.0.0.1:0"},
            "http": {"listen": "127.0.0.1:0"},
            "streams": {"line": {"topic": "lab/+/line", "time": "t", "model": MODEL} | stream},
        }
    )


def points(times):
    return [
        {"t": t, "x": k % 7, "y": 2 * (k % 7) + 1 + 1e-4 * (k % 5)} for k, t in enumerate(times)
    ]


def steady_points(count, noise=0.01):
    """What `OVERSURE` expects, unless the noise is another."""
    chance = random.Random(0)
    return [{"t": t, "y": chance.gauss(5, noise)} for t in range(count)]


def feed(payloads, **stream):
    """The stream after one device has sent these payloads."""
    engine = Engine(line_config(**stream).streams)
    for arrival, payload in enumerate(payloads):
        raw = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        engine.handle("lab/a/line", raw, NominalArrival(arrival))
    return engine.streams["line"]


def rejections(stream):
    return {reason.value: count for reason, count in stream.rejected.items() if count}


def noisy_points(slopes, seed=0):
    """A sample a second, each with its own slope."""
    chance = random.Random(seed)
    return [
        {"t": t, "x": (x := chance.uniform(1, 3)), "y": slope * x + 1 + chance.gauss(0, 0.1)}
        for t, slope in enumerate(slopes)
    ]
