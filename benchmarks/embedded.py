"""Times each of a million steps of an embedded model: `python -m benchmarks.embedded`."""

import time

import numpy as np
from scipy import signal

from benchmarks.timing import duration
from driftline.embedded import Estimator

STEPS = 1_000_000
PERIOD = 0.01
REPORTS = 10_000

Columns = dict[str, np.ndarray]


def regression(random: np.random.Generator) -> tuple[dict, Columns, dict[str, float]]:
    a, b, c, noise = random.normal(size=(4, STEPS))
    terms = {"a": "a", "b": "b", "c": "c", "offset": "1"}
    columns = {"a": a, "b": b, "c": c, "y": 2 * a - 3 * b + c + 5 + 0.1 * noise}
    truth = {"a": 2.0, "b": -3.0, "c": 1.0, "offset": 5.0}
    return {"kind": "regression", "target": "y", "terms": terms}, columns, truth


def spring(random: np.random.Generator) -> tuple[dict, Columns, dict[str, float]]:
    force = random.normal(size=STEPS // 100).repeat(100)
    numerator, denominator, _ = signal.cont2discrete(([1], [2, 1, 3]), PERIOD)
    position = signal.lfilter(numerator[0], denominator, force) + random.normal(0, 1e-3, STEPS)
    truth = {"mass": 2.0, "damping": 1.0, "stiffness": 3.0}
    return {"kind": "spring_mass_damper"}, {"force": force, "position": position}, truth


def time_steps(estimator: Estimator, columns: Columns) -> np.ndarray:
    """Nanoseconds for each step, with one reading of the clock. The garbage collector stays on."""
    taken, clock = np.ones(STEPS), time.perf_counter_ns
    for k, row in enumerate(np.column_stack(list(columns.values()))):
        sample = dict(zip(columns, row.tolist(), strict=True))
        started = clock()
        estimator.update(**sample)
        taken[k] = clock() - started
    return taken


def time_reports(estimator: Estimator) -> np.ndarray:
    taken, clock = np.ones(REPORTS), time.perf_counter_ns
    for k in range(REPORTS):
        started = clock()
        estimator.report()
        taken[k] = clock() - started
    return taken


def main() -> None:
    print("| model | median step | p99.9 | worst | median `report()` |\n|---|---|---|---|---|")
    for name, case in {"regression, 4 parameters": regression, "spring": spring}.items():
        model, columns, truth = case(np.random.default_rng(0))
        estimator = Estimator(model, sample_period=PERIOD)
        steps = np.percentile(time_steps(estimator, columns), [50, 99.9, 100])
        found = estimator.report().estimates
        np.testing.assert_allclose([found[key].value for key in truth], [*truth.values()], 0.02)
        figures = [*steps, np.median(time_reports(estimator))]
        cells = (f"{ns / 1e6:.1f} ms" if ns >= 999_500 else duration(ns / 1e9) for ns in figures)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
