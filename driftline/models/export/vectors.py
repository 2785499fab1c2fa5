"""The samples and the answers of an exported library's self-test."""

import math

import numpy as np

from driftline.kernels.arrays import Array
from driftline.models.base import Model, Settings

SAMPLES = 600
CHECK_EVERY = 200


def signals_for(count: int) -> Array:
    """Smooth, positive and unrelated to each other, and exact in single precision."""
    rng = np.random.default_rng(0)
    speeds, phases = rng.uniform(0.02, 0.3, (8, count)), rng.uniform(0, 2 * np.pi, (8, count))
    waves = np.sin(np.arange(SAMPLES)[:, None, None] * speeds + phases).mean(axis=1)
    jitter = rng.uniform(-0.002, 0.002, waves.shape)
    return np.asarray((0.55 + 0.4 * waves + jitter).astype(np.float32), dtype=np.float64)


def answers(model: Model) -> list[float]:
    """Each estimate's value and standard error; NaN if unknown."""
    pairs = (estimate[:2] for estimate in model.report().estimates.values())
    return [math.nan if number is None else number for pair in pairs for number in pair]


def run(settings: Settings, signals: Array, interval: float) -> list[float]:
    model, expected = settings.build(), []
    times = interval * np.arange(SAMPLES, dtype=np.float64)
    for start in range(0, SAMPLES, CHECK_EVERY):
        model.update_many(times[start : start + CHECK_EVERY], signals[start : start + CHECK_EVERY])
        expected += answers(model)
    return expected
