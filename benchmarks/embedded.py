"""Times each of a million steps of an embedded model: `python -m benchmarks.embedded`."""

import time

import numpy as np
from scipy import signal

from benchmarks.timing import duration
from driftline.embedded import Estimator

STEPS = 1_000_000
PERIOD = 0.01
REPORTS = 10_000
LONG_STEP = 50_000  # ns
SEARCH = 550  # steps, in all of which the spring is still searching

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
    """Nanoseconds for each step, less most of other programs' turns. The collector stays on.

    Reading the CPU's clock slows the next step, so it is read seldom and serves as a ceiling.
    """
    rows = np.column_stack(list(columns.values()))
    taken, clock = np.ones(len(rows)), time.perf_counter_ns
    used = time.thread_time_ns()
    for k, row in enumerate(rows):
        sample = dict(zip(columns, row.tolist(), strict=True))
        started = clock()
        estimator.update(**sample)
        taken[k] = clock() - started
        if taken[k] > LONG_STEP or k % 16 == 0:
            before, used = used, time.thread_time_ns()
            taken[k] = min(taken[k], used - before)
    return taken


def time_reports(estimator: Estimator) -> np.ndarray:
    taken, clock = np.ones(REPORTS), time.perf_counter_ns
    for k in range(REPORTS):
        started = clock()
        estimator.report()
        taken[k] = clock() - started
    return taken


def print_row(name: str, steps: np.ndarray, report: float, size: int) -> None:
    figures = [np.median(steps), steps.mean(), *np.percentile(steps, [99.9, 100]), report]
    cells = (f"{ns / 1e6:.1f} ms" if ns >= 999_500 else duration(ns / 1e9) for ns in figures)
    print(f"| {name} |", " | ".join(cells), f"| {size / 1000:.1f} kB |", flush=True)


def main() -> None:
    print("| model | median step | mean | p99.9 | worst | median `report()` | saved state |")
    print("|---" * 7 + "|")
    for case, parts in (
        (regression, {"regression, 4 parameters": slice(None)}),
        (spring, {"spring, searching": slice(SEARCH), "spring, afterwards": slice(SEARCH, None)}),
    ):
        model, columns, truth = case(np.random.default_rng(0))
        estimator = Estimator(model, sample_period=PERIOD)
        for name, rows in parts.items():
            steps = time_steps(estimator, {key: column[rows] for key, column in columns.items()})
            report = float(np.median(time_reports(estimator)))
            print_row(name, steps, report, len(estimator.to_bytes()))
        found = estimator.report().estimates
        np.testing.assert_allclose([found[key].value for key in truth], [*truth.values()], 0.02)


if __name__ == "__main__":
    main()
