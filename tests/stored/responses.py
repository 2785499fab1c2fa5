"""States of the spring, the oscillator, the scale and the thermometer, and what they read.

To record a release's, run this file with that release on the path, and name a new zip file. It
uses public names only. Never change or remove the samples of a released version.
"""

import json
import math
import sys
import zipfile
from typing import NamedTuple

import numpy as np

from driftline.embedded import Estimator

STORED_AT, SAMPLES = 800, 3000
STEPS = np.arange(SAMPLES)


class Case(NamedTuple):
    model: dict
    period: float
    signals: dict
    truth: dict  # at the last sample
    stored_at: int = STORED_AT


def swing(push, damping, stiffness, start=0.0, late=0.0):
    """Of a unit mass, with time in samples. Each push is held, and comes `late` of a sample."""

    def flow(time):
        slopes = time * np.array([[0, 1, 0], [-stiffness, -damping, 1], [0, 0, 0]])
        return sum(np.linalg.matrix_power(slopes, k) / math.factorial(k) for k in range(14))

    early, rest, state, found = flow(late), flow(1 - late), np.array([start, 0, 0]), []
    for each in push:
        found.append(state[0])
        state = early @ state
        state[2] = each
        state = rest @ state
    return np.array(found)


def spring(rng, mass=2.0, period=0.01, size=1.0, sprung=True, late=0.0, free=0, fixed=(), **more):
    """`size` is in metres. The force is nothing for the first `free` samples."""
    damping, stiffness, noise = 0.02, 0.004 * sprung, more.pop("noise", 0.01)
    push = 0.002 * np.repeat(rng.normal(size=SAMPLES // 20), 20) * (free <= STEPS)
    position = swing(push, damping, stiffness, bool(free), late) + 3
    signals = {
        "force": push * size * mass / period**2,
        "position": size * (position + noise * rng.normal(size=SAMPLES)),
    }
    truth = {"mass": mass, "damping": mass * damping / period}
    truth["stiffness"] = mass * stiffness / period**2
    model = {"kind": "spring_mass_damper", "fixed": {name: truth[name] for name in fixed}}
    return Case(model | more, period, signals, truth)


def oscillator(rng, period=0.01, size=1.0, ratio=0.01, noise=0.01):
    position = swing(np.zeros(SAMPLES), 0.2 * ratio, 0.01, 1) + 5 + noise * rng.normal(size=SAMPLES)
    truth = {"natural_frequency": 0.1 / period, "damping_ratio": ratio, "equilibrium": 5 * size}
    return Case({"kind": "oscillator"}, period, {"position": size * position}, truth)


def scale(rng, mass=2.0, period=0.01, damping=0.004, start=0):
    known = {"stiffness": 0.01 * mass / period**2, "damping": damping * mass / period}
    position = swing(np.full(SAMPLES, 0.01), damping, 0.01, start)
    position += 0.005 * rng.normal(size=SAMPLES)
    signals = {"position": position * 9.80665 * mass / known["stiffness"]}
    return Case({"kind": "spring_scale"} | known, period, signals, {"mass": mass})


def thermometer(rng, period=0.05, size=1.0, plunges=((300, 60),), given=False):
    baths, readings = np.full(SAMPLES, 20.0), [20.0]
    for start, bath in plunges:
        baths[start:] = bath
    for bath in baths[:-1]:
        readings.append(bath + (readings[-1] - bath) * math.exp(-1 / 150))
    signals = {"temperature": size * (readings + 0.05 * rng.normal(size=SAMPLES))}
    truth = {"final_temperature": size * baths[-1], "time_constant": 150 * period}
    model = {"kind": "thermometer"} | ({"time_constant": 150 * period} if given else {})
    return Case(model, period, signals, truth)


def spoilt(case, *faults):
    """Each fault is a slice of the last signal and what to add to it."""
    *_, readings = case.signals.values()
    for where, error in faults:
        readings[where] += error
    return case


def cases(seed=0):
    rng = np.random.default_rng(seed)
    twice = (100, 60), (600, 35)
    return {
        "spring": spring(rng),
        "spring tiny": spring(rng, mass=1e-12, period=1e-6, size=1e-9),
        "spring huge": spring(rng, mass=1e9, period=60, size=100),
        "spring late": spring(rng, late=0.6),
        "spring noiseless": spring(rng, noise=0),
        "spring forgetting": spring(rng, forgetting=0.998),
        "spring fixed mass": spring(rng, fixed=["mass"]),
        "spring fixed damping": spring(rng, fixed=["damping"]),
        "spring fixed stiffness": spring(rng, fixed=["stiffness"]),
        "spring all fixed": spring(rng, fixed=["stiffness", "mass", "damping"]),
        "spring absent": spring(rng, sprung=False, fixed=["stiffness"]),
        "spring unpushed": spring(rng, mass=5000, free=1000),
        "spring spikes": spoilt(spring(rng), (400, 50), (500, 0.2), (STORED_AT - 1, 50)),
        "spring young": spring(rng)._replace(stored_at=5),
        "oscillator": oscillator(rng),
        "oscillator tiny": oscillator(rng, period=1e-7, size=1e-9),
        "oscillator huge": oscillator(rng, period=600, size=1e6),
        "oscillator undamped": oscillator(rng, ratio=0),
        "oscillator noiseless": oscillator(rng, noise=0),
        "oscillator early": oscillator(rng)._replace(stored_at=60),
        "oscillator missing": spoilt(oscillator(rng), (slice(STORED_AT - 4, STORED_AT), np.nan)),
        "scale": scale(rng),
        "scale tiny": scale(rng, mass=1e-9, period=1e-5),
        "scale huge": scale(rng, mass=1e5, period=0.1),
        "scale overdamped": scale(rng, damping=0.3),
        "scale still": scale(rng, start=1),
        "thermometer": thermometer(rng),
        "thermometer tiny": thermometer(rng, period=1e-5, size=1e-6),
        "thermometer huge": thermometer(rng, period=60, size=1e3),
        "thermometer given": thermometer(rng, given=True),
        "thermometer twice": thermometer(rng, plunges=twice),
        "thermometer just plunged": thermometer(rng, plunges=twice)._replace(stored_at=612),
        "thermometer later plunge": thermometer(rng, plunges=((300, 60), (1500, 35))),
        "thermometer resting": spoilt(thermometer(rng, plunges=((1000, 60),)), (400, 50)),
        "thermometer unused": thermometer(rng)._replace(stored_at=0),
    }


def build(case, **settings):
    return Estimator(case.model | settings, sample_period=case.period)


def feed(estimator, case, start, end=None):
    estimator.update_many({name: each[start:end] for name, each in case.signals.items()})


def read(estimator):
    report = estimator.report()
    return {
        "status": report.status,
        "changes": estimator.changes,
        "change_time": report.diagnostics.change_time,
        "outliers": report.diagnostics.outliers,
        "estimates": {name: [each.value, each.stderr] for name, each in report.estimates.items()},
    }


def record(path, seed=0):
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for name, case in cases(int(seed)).items():
            estimator = build(case)
            feed(estimator, case, 0, case.stored_at)
            archive.writestr(f"{name}.state", estimator.to_bytes())
            readings = {"opening": read(estimator)}
            feed(estimator, case, case.stored_at)
            archive.writestr(f"{name}.json", json.dumps(readings | {"later": read(estimator)}))


if __name__ == "__main__":
    record(*sys.argv[1:])
