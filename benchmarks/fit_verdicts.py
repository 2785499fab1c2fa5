"""How often the linear and Kalman kinds call their fit poor, with the right model and wrong ones.

    python -m benchmarks.fit_verdicts [RUNS]

Every report along a run is judged by one estimate, which is badly wrong when it misses by three
half-intervals.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks import messy_motors
from driftline.embedded import Estimator
from driftline.kernels.arrays import Array
from driftline.models import Report

SAMPLES = messy_motors.SAMPLES
REPORT_EVERY = 50
STEPS = np.arange(SAMPLES, dtype=np.float64)

Random = np.random.Generator


class Run(NamedTuple):
    model: dict[str, Any]
    signals: dict[str, Array]
    name: str  # of the estimate that is judged
    truth: Array | float
    interval: float = 1.0


class Score(NamedTuple):
    poor: float
    covers: float
    badly_wrong: float
    caught: float  # the part of the badly wrong reports that say poor


def _noise(random: Random, colour: float = 0.0) -> Array:
    white = random.normal(size=SAMPLES)
    return np.asarray(lfilter([np.sqrt(1 - colour**2)], [1, -colour], white))


def line(random: Random, colour: float = 0.0, slope: Array | float = 2.0, **keys: Any) -> Run:
    model = {"kind": "regression", "target": "y", "terms": {"slope": "x", "offset": "1"}} | keys
    x = _noise(random, 0.8)
    return Run(model, {"x": x, "y": slope * x + 1 + 0.3 * _noise(random, colour)}, "slope", slope)


def arx(random: Random, sensor_noise: bool = False, **keys: Any) -> Run:
    model = {"kind": "arx", "input": "u", "output": "y", "na": 1, "nb": 1} | keys
    u, noise = _noise(random), 0.5 * _noise(random)
    noise = noise if sensor_noise else np.asarray(lfilter([1], [1, -0.8], noise))
    return Run(model, {"u": u, "y": lfilter([0, 1], [1, -0.8], u) + noise}, "gain", 5.0)


def motor(random: Random, draw: Callable[[Random], messy_motors.Run]) -> Run:
    run = draw(random)
    return Run({"kind": run.kind}, run.signals, "resistance", run.truth["resistance"], run.interval)


def walk(random: Random, step: float = 0.1, noise: float = 1.0, colour: float = 0.0) -> Run:
    model = {"kind": "state_space", "states": ["level"], "observations": ["y"], "transition": 1}
    model |= {"observation": 1, "process_noise": 0.01, "observation_noise": 1}
    level = step * _noise(random).cumsum()
    return Run(model, {"y": level + noise * _noise(random, colour)}, "level", level)


def series(random: Random, season: float = 0.0) -> Run:
    """Untuned, so that it must adapt to its scale."""
    components = {"level": {"type": "level"}, "noise": {"type": "irregular"}}
    scale, run = 10 ** random.uniform(-2, 2), walk(random)
    signals = {"y": scale * (run.signals["y"] + season * np.sin(STEPS / 4))}
    model = {"kind": "time_series", "value": "y", "components": components}
    return Run(model, signals, "level", scale * run.truth)


Case = Callable[[Random], Run]
RIGHT: dict[str, Case] = {
    "`regression`": line,
    "`regression`, coloured noise": lambda random: line(random, 0.8),
    "`regression`, forgetting": lambda random: line(random, forgetting=0.99),
    "`arx`": arx,
    "`arx`, sensor noise, instruments": lambda random: arx(random, True, instrumental=True),
    "`dc_motor`": lambda random: motor(random, messy_motors.dc_motor),
    "`pmsm`": lambda random: motor(random, messy_motors.pmsm),
    "`state_space`": walk,
    "`time_series`": series,
}
WRONG: dict[str, Case] = {
    "`regression`, a slope that jumps": lambda random: line(random, slope=2.0 + (STEPS > 1000)),
    "`regression`, a slope that drifts": lambda random: line(random, slope=2 + STEPS / SAMPLES),
    "`regression`, coloured noise, classical intervals": (
        lambda random: line(random, 0.8, intervals="classical")
    ),
    "`arx`, sensor noise": lambda random: arx(random, True),
    "`state_space`, three times the noise": lambda random: walk(random, noise=3),
    "`state_space`, five times the steps": lambda random: walk(random, step=0.5),
    "`state_space`, coloured noise": lambda random: walk(random, colour=0.9),
    "`time_series`, a missing season": lambda random: series(random, 5),
}


def reports(run: Run) -> Iterator[tuple[Report, float]]:
    """Each report, with the truth at its time."""
    estimator, truth = Estimator(run.model), np.broadcast_to(run.truth, SAMPLES)
    for start in range(0, SAMPLES, REPORT_EVERY):
        part = slice(start, start + REPORT_EVERY)
        signals = {name: column[part] for name, column in run.signals.items()}
        estimator.update_many(signals, time=run.interval * STEPS[part])
        yield estimator.report(), truth[part][-1]


def score(case: Case, runs: int) -> Score:
    poor, misses = [], []
    for seed in range(runs):
        run = case(np.random.default_rng(seed))
        for report, truth in reports(run):
            value, _, low, high, _ = report.estimates[run.name]
            if not (value is None or low is None or high is None):
                poor.append(report.fit == "poor")
                misses.append(2 * abs(value - truth) / (high - low))
    wrong = np.greater(misses, 3)
    caught = np.mean(poor, where=wrong) if wrong.any() else np.nan
    covers = np.less(misses, 1).mean()
    return Score(*map(float, (np.mean(poor), covers, wrong.mean(), caught)))


def main(runs: int = 50) -> None:
    for heading, cases in {"right model": RIGHT, "wrong model": WRONG}.items():
        print(
            f"\n| {heading} | poor | covers | badly wrong | of those, poor |\n" + "|---" * 5 + "|"
        )
        for name, case in cases.items():
            cells = ("-" if np.isnan(each) else f"{100 * each:.1f} %" for each in score(case, runs))
            print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
