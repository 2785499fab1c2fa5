"""The samples and the answers of an exported library's self-test."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from driftline.kernels.arrays import Array
from driftline.models.base import Settings
from driftline.models.reports import Estimate

SAMPLES = 600
CHECKS = 3


class Vectors(NamedTuple):
    """The intervals and signals are exact in single precision."""

    intervals: Array  # before each sample
    signals: Array
    check_every: int
    expected: list[float]
    exact: bool = True  # whether Python came to the answers by the library's own steps


def as_floats(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(values.astype(np.float32), dtype=np.float64)


def answers(estimates: Mapping[str, Estimate]) -> list[float]:
    """Each estimate's value and standard error; NaN if unknown."""
    pairs = (estimate[:2] for estimate in estimates.values())
    return [math.nan if number is None else number for pair in pairs for number in pair]


def made_up(settings: Settings, interval: float) -> Vectors:
    """For a model that learns from nothing, whatever its signals."""
    # A power of two makes the Python run's timestamps exact, so its intervals are the C run's.
    interval = 2.0 ** round(math.log2(interval))
    model, signals, expected = settings.build(), _waves(len(settings.signals)), []
    times, every = interval * np.arange(SAMPLES, dtype=np.float64), SAMPLES // CHECKS
    for start in range(0, SAMPLES, every):
        model.update_many(times[start : start + every], signals[start : start + every])
        expected += answers(model.report().estimates)
    return Vectors(np.full(SAMPLES, interval), signals, every, expected)


def _waves(count: int) -> Array:
    """Smooth, positive and unrelated to each other."""
    rng = np.random.default_rng(0)
    speeds, phases = rng.uniform(0.02, 0.3, (8, count)), rng.uniform(0, 2 * np.pi, (8, count))
    waves = np.sin(np.arange(SAMPLES)[:, None, None] * speeds + phases).mean(axis=1)
    return as_floats(0.55 + 0.4 * waves + rng.uniform(-0.002, 0.002, waves.shape))
