"""The least-squares defaults on awkward data: python -m benchmarks.awkward_designs [RUNS] [SEED]

Each run draws its sizes, scales and parameters at random. Every report along it is judged.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from driftline.embedded import Estimator
from driftline.kernels.arrays import Array

REPORTS = 8  # a run, evenly spaced
Random = np.random.Generator


class Design(NamedTuple):
    """Regressors, and noise whose typical size is 1."""

    X: Array
    noise: Array
    step: float = 0.0  # of the sensor


def _dense(rng: Random, count: int) -> Array:
    return np.column_stack([np.ones(count), rng.normal(size=(count, rng.integers(1, 4)))])


def _spells(rng: Random, count: int, duty: float, length: int) -> Array:
    period = round(length / duty)
    return (np.arange(count) + rng.integers(period)) % period < length


def plain(rng: Random, count: int) -> Design:
    return Design(_dense(rng, count), rng.normal(size=count))


def intermittent(rng: Random, count: int) -> Design:
    on = _spells(rng, count, rng.uniform(0.02, 0.25), int(rng.integers(1, 8)))
    spread = np.where(on, rng.choice([1, 5, 30]), 1)
    return Design(np.column_stack([_dense(rng, count), on]), spread * rng.normal(size=count))


def one_hot(rng: Random, count: int) -> Design:
    size = int(rng.integers(3, 8))
    odds = rng.uniform(1, 10, size)
    category = rng.choice(size, count, p=odds / odds.sum())
    spreads = rng.choice([1, 1, 3, 20], size)
    return Design(np.eye(size)[category], spreads[category] * rng.normal(size=count))


def bursty(rng: Random, count: int) -> Design:
    X, start = _dense(rng, count), rng.integers(count // 10, count // 3)
    X[start : start + rng.integers(50, 400), 1:] *= rng.uniform(5, 50)
    return Design(X, rng.normal(size=count))


def resting(rng: Random, count: int) -> Design:
    X, noise = _dense(rng, count), rng.normal(size=count)
    rest = np.arange(count) % (count // 3) > count * rng.uniform(0.08, 0.25)
    if rng.random() < 0.5:
        X[rest], noise[rest] = 0, 0
    else:
        X[rest, 1:] = rng.normal(size=X.shape[1] - 1)
    return Design(X, noise)


def quantised(rng: Random, count: int) -> Design:
    return plain(rng, count)._replace(step=rng.uniform(1, 2.5))


def uneven(rng: Random, count: int) -> Design:
    X = _dense(rng, count)
    if rng.random() < 0.5:
        X[:, 1] = rng.lognormal(0, rng.uniform(0.3, 1), count)
        return Design(X, X[:, 1] * rng.normal(size=count))
    spread = np.where(_spells(rng, count, 0.2, int(rng.integers(5, 100))), rng.uniform(3, 20), 1)
    return Design(X, spread * rng.normal(size=count))


def skewed(rng: Random, count: int) -> Design:
    duty = rng.uniform(0.06, 0.3)
    flow = (rng.random(count) < duty) * rng.exponential(size=count) - duty
    return Design(_dense(rng, count), flow / np.sqrt(duty) + 0.01 * rng.normal(size=count))


def coloured(rng: Random, count: int) -> Design:
    def slow(white: Array, pole: float) -> Array:
        return np.asarray(lfilter([np.sqrt(1 - pole**2)], [1, -pole], white, axis=0))

    X = _dense(rng, count)
    X[:, 1:] = slow(X[:, 1:], rng.uniform(0.5, 0.97))
    noise = slow(rng.normal(size=count), rng.uniform(0.5, 0.95))
    return Design(X, noise + rng.choice([0, 1]) * rng.normal(size=count))


FAMILIES: dict[str, Callable[[Random, int], Design]] = {
    family.__name__: family
    for family in (
        *(plain, intermittent, one_hot, bursty, resting),
        *(quantised, uneven, skewed, coloured),
    )
}


class Outcome(NamedTuple):
    covered: list[bool]
    errors: list[float]  # ours and exact weighted least squares', each over the latter's spread
    exact_errors: list[float]
    widths: list[float]  # over those of the classical interval
    alarms: int
    noticed: bool  # a lasting change was followed or announced


def run(family: str, seed: int, *, forgets: bool, changes: bool) -> Outcome:
    rng = np.random.default_rng([seed, *family.encode()])
    count = int(rng.integers(3000, 8000))
    X, noise, step = FAMILIES[family](rng, count)
    size, memory = X.shape[1], rng.uniform(300, 1500) if forgets else np.inf
    truth = np.tile(rng.choice([-1, 1], size) * rng.uniform(1, 50, size), (count, 1))
    moved, when = rng.integers(size), count * 7 // 10
    jump = rng.choice([-1, 1]) * rng.uniform(3, 50) * np.sqrt(np.mean(noise[X[:, moved] != 0] ** 2))
    truth[when:, moved] += changes * jump
    y = (X * truth).sum(1) + noise
    y = np.round(y / step) * step if step else y
    units, unit = 10 ** rng.uniform(-3, 3, size), 10 ** rng.uniform(-3, 3)
    X, y, truth = X * units, y * unit, truth * unit / units

    names = [f"x{i}" for i in range(size)]
    model = {"kind": "regression", "target": "y", "terms": dict(zip(names, names, strict=True))}
    estimator = Estimator(model | {"forgetting": 1 - 1 / memory}, sample_period=1)
    covered, errors, exact_errors, widths = [], [], [], []
    done = alarms = 0
    for stop in np.linspace(0, when if changes else count, REPORTS + 1)[1:].astype(int):
        estimator.update_many(dict(zip(names, X[done:stop].T, strict=True)), y=y[done:stop])
        done, alarms = stop, estimator.changes
        weights = (1 - 1 / memory) ** np.arange(stop)[::-1]
        bread = np.linalg.inv(X[:stop].T * weights @ X[:stop] / np.outer(units, units))
        gains = bread @ (X[:stop] / units).T * weights / units[:, None]
        exact = gains @ y[:stop]
        spreads = np.sqrt(gains**2 @ (y - X @ truth[0])[:stop] ** 2)
        classical = np.sqrt(
            (gains**2).sum(1) * np.average((y - X @ exact)[:stop] ** 2, None, weights)
        )
        for i, found in enumerate(estimator.report().estimates.values()):
            if found.value is not None:
                covered.append(found.low <= truth[0, i] <= found.high)
                errors.append((found.value - truth[0, i]) / spreads[i])
                exact_errors.append((exact[i] - truth[0, i]) / spreads[i])
                widths.append((found.high - found.low) / (2 * 1.96 * classical[i]))
    estimator.update_many(dict(zip(names, X[done:].T, strict=True)), y=y[done:])
    last = estimator.report().estimates[names[moved]].value
    followed = abs(last - truth[-1, moved]) < 0.2 * abs(truth[-1, moved] - truth[0, moved])
    noticed = followed or estimator.changes > alarms
    return Outcome(covered, errors, exact_errors, widths, alarms, noticed)


class Summary(NamedTuple):
    coverage: float
    error_ratio: float
    width_ratio: float
    false_alarms: float  # a run
    missed_changes: int


def summarise(family: str, seeds: range, *, forgets: bool) -> Summary:
    """Every other run has a lasting change, and is judged for accuracy until it comes."""
    runs = [run(family, seed, forgets=forgets, changes=seed % 2 == 1) for seed in seeds]
    covered, errors, exact, widths = (np.concatenate([r[k] for r in runs]) for k in range(4))
    return Summary(
        float(covered.mean()),
        float(np.sqrt((errors @ errors) / (exact @ exact))),
        float(np.median(widths)),
        float(np.mean([each.alarms for each in runs])),
        sum(not each.noticed for each, seed in zip(runs, seeds, strict=True) if seed % 2),
    )


def main(runs: int = 200, first_seed: int = 0) -> None:
    print("| design | forgets | coverage | error | width | false alarms a run | changes missed |")
    print("|---|---|---|---|---|---|---|")
    for family in FAMILIES:
        for forgets in (False, True):
            found = summarise(family, range(first_seed, first_seed + runs), forgets=forgets)
            print(
                f"| {family} | {'yes' if forgets else 'no'} | {found.coverage:.1%} "
                f"| {found.error_ratio:.2f} | {found.width_ratio:.2f} "
                f"| {found.false_alarms:.2f} | {found.missed_changes} |"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
