"""Accuracy and cost of the equations kind on simulated plants, as Markdown tables.

python -m benchmarks.equations [RUNS] [FIRST_SEED] [PLANT...] [--cache FOLDER]
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from benchmarks.equation_plants import PLANTS, Run, simulate
from benchmarks.equation_reference import Fit, fit_offline
from benchmarks.timing import duration
from driftline.embedded import Estimator
from driftline.kernels.arrays import Array

SAMPLES = 2000
REPORT_EVERY = 20  # samples
WRONG_OPTIMUM = 5  # standard errors of the offline fit, between it and the final estimate
PARAMETER_COUNTS = 3, 6, 12, 24
ROUNDS = 5  # of timing a settled update; the quickest counts

ACCURACY = (
    *("plant", "final intervals cover", "all reports cover", "reports not null", "wrong optimum"),
    *("false changes", "error over offline", "worst parameter", "with wrong optima"),
    "offline intervals cover",
)
COST = (
    *("plant", "slowest update", "CPU of searching", "samples searched", "settled at the end"),
    *("settled update", "stored while searching", "stored once settled"),
)
GROWTH = "parameters", "settled update", "power of the growth"


class Outcome(NamedTuple):
    reports: Array  # value, low and high, of each parameter, at each report; NaN for null
    changes: int
    seconds: Array  # of CPU, for each update
    searching: NDArray[np.bool_]  # whether each update was part of a search
    sizes: tuple[int, int]  # bytes stored after the first sample and after the last


def is_searching(estimator: Estimator) -> bool:
    model: Any = estimator._model
    return not model._plan.kernel.parts(model.state).settled


def follow(run: Run) -> Outcome:
    estimator = Estimator(run.model)
    reports, seconds, searching, first_size = [], [], [], 0
    for k, stamp in enumerate(run.times.tolist()):
        sample = {name: float(signal[k]) for name, signal in run.signals.items()}
        searching.append(is_searching(estimator))
        started = time.thread_time()
        estimator.update(sample, time=stamp)
        seconds.append(time.thread_time() - started)
        first_size = first_size or len(estimator.to_bytes())
        if (k + 1) % REPORT_EVERY:
            continue
        found = estimator.report().estimates
        reports.append([(found[n].value, found[n].low, found[n].high) for n in run.truth])
    sizes = first_size, len(estimator.to_bytes())
    return Outcome(
        np.array(reports, float), estimator.changes, np.array(seconds), np.array(searching), sizes
    )


def accuracy(runs: Sequence[Run], outcomes: Sequence[Outcome], fits: Sequence[Fit]) -> list[str]:
    """Errors are those of the logarithms. Ending as null counts as a wrong optimum."""
    truth = np.array([[*run.truth.values()] for run in runs])
    value, low, high = np.transpose([each.reports for each in outcomes], (3, 1, 0, 2))
    known, covered = np.isfinite(value), (low <= truth) & (truth <= high)
    offline, stderr = np.transpose(fits, (1, 0, 2))
    near = np.abs(np.log(value[-1] / offline)) <= WRONG_OPTIMUM * stderr
    ours, theirs = np.log(value[-1] / truth), np.log(offline / truth)
    right = near.all(axis=1)
    ratios = np.sqrt(np.sum(ours[right] ** 2, axis=0) / np.sum(theirs[right] ** 2, axis=0))
    overall = np.nansum(ours**2, axis=0) / np.sum(theirs**2 * known[-1], axis=0)
    return [
        _percent(covered[-1].sum() / known[-1].sum()),
        _percent(covered.sum() / known.sum()),
        _percent(known.mean()),
        _percent(1 - right.mean()),
        str(sum(each.changes for each in outcomes)),
        f"{np.sqrt(np.mean(ratios**2)):.2f}",
        f"{ratios.max():.2f}",
        f"{np.sqrt(overall.mean()):.2f}",
        _percent(np.mean(np.abs(theirs) <= 1.96 * stderr)),
    ]


def cost(outcomes: Sequence[Outcome]) -> list[str]:
    """The slowest update is that of all runs; the other times are medians."""
    seconds = np.array([each.seconds for each in outcomes])
    searching = np.array([each.searching for each in outcomes])
    settled_sizes = [each.sizes[1] for each in outcomes if not each.searching[-1]]
    return [
        f"{seconds.max() * 1e3:.1f} ms",
        f"{np.median(np.sum(seconds * searching, axis=1)):.2f} s",
        f"{np.median(searching.sum(axis=1)):.0f}",
        _percent(len(settled_sizes) / len(outcomes)),
        "none" if searching.all() else duration(np.median(seconds[~searching])),
        f"{max(each.sizes[0] for each in outcomes) / 1e3:.1f} kB",
        f"{min(settled_sizes) / 1e3:.1f} kB" if settled_sizes else "none",
    ]


def settled_seconds(parameters: int) -> float:
    """An update of one state that is driven by parameters - 1 terms, without Python's share."""
    rng, terms = np.random.default_rng(parameters), range(parameters - 1)
    inputs = {f"u{i // 2}": rng.normal(size=3 * SAMPLES) for i in terms}
    drives = [np.abs(inputs[f"u{i // 2}"]) if i % 2 else inputs[f"u{i // 2}"] for i in terms]
    state = lfilter([0, 2 * (1 - np.exp(-0.5))], [1, -np.exp(-0.5)], np.sum(drives, axis=0))
    signals = inputs | {"x": state + rng.normal(0, 0.1, len(state))}
    text = " + ".join(f"b{i} * {'abs' if i % 2 else ''}(u{i // 2})" for i in terms)
    guesses = {"rate": 0.5} | {f"b{i}": 1 for i in terms}
    model = {"equations": f"d(x) = {text} - rate * x", "measured": "x", "parameters": guesses}
    estimator = Estimator({"kind": "equations", **model}, sample_period=1)
    estimator.update_many({name: signal[:-SAMPLES] for name, signal in signals.items()})
    stored, seconds = estimator.to_bytes(), []
    for _ in range(ROUNDS):
        estimator.restore(stored)
        was_searching, started = is_searching(estimator), time.thread_time()
        estimator.update_many({name: signal[-SAMPLES:] for name, signal in signals.items()})
        seconds.append((time.thread_time() - started) / SAMPLES)
        if was_searching or is_searching(estimator):
            return np.nan
    return min(seconds)


def print_growth() -> None:
    _print_head(GROWTH)
    earlier = None
    for count in PARAMETER_COUNTS:
        seconds = settled_seconds(count)
        power = np.log(seconds / earlier[1]) / np.log(count / earlier[0]) if earlier else np.nan
        spent = "did not settle" if np.isnan(seconds) else duration(seconds)
        _print_row([str(count), spent, "" if np.isnan(power) else f"{power:.1f}"])
        earlier = count, seconds


def _percent(share: float) -> str:
    return f"{100 * share:.1f} %"


def _print_row(cells: Sequence[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def _print_head(columns: Sequence[str]) -> None:
    print()
    _print_row(columns)
    print("|---" * len(columns) + "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=int, nargs="?", default=100)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("plants", nargs="*", help="with none, all, and the growth of the cost too")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the offline fits")
    options = parser.parse_args()
    if options.runs < 1 or options.first_seed < 0:
        parser.error("runs must be at least 1, and the first seed at least 0")
    if not set(options.plants) <= set(PLANTS):
        parser.error(f"the plants are {', '.join(PLANTS)}")
    seeds, costs = range(options.first_seed, options.first_seed + options.runs), []
    print(f"{len(seeds)} runs of {SAMPLES} samples, with seeds from {seeds[0]}.")
    _print_head(ACCURACY)
    for name in options.plants or PLANTS:
        runs = simulate(name, seeds, SAMPLES)
        outcomes = [follow(run) for run in runs]
        fits = [fit_offline(name, run, options.cache) for run in runs]
        _print_row([name, *accuracy(runs, outcomes, fits)])
        costs.append([name, *cost(outcomes)])
    _print_head(COST)
    for row in costs:
        _print_row(row)
    if not options.plants:
        print_growth()


if __name__ == "__main__":
    main()
