"""Recursive instrumental variables."""

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators.least_squares.core import Robust
from driftline.estimators.least_squares.learner import Learner, LearnerEstimator, memory_options
from driftline.estimators.least_squares.rls import MOST_PARAMETERS, RLS
from driftline.kernels import arrays
from driftline.kernels.arrays import Array


class InstrumentalVariables(LearnerEstimator):
    """Fits y = x·θ + noise where the noise is correlated with x, which biases least squares.

    Each sample brings instruments z that follow x but not the noise. The estimate is exactly that
    of two-stage least squares, and the standard errors allow for coloured noise.

    Args:
        size: The number of parameters.
        instruments: The number of instruments: `size` by default, and no fewer.
        forgetting, half_life, robust: As for `RLS`.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> true = rng.normal(size=10_000)
        >>> first, second = true + rng.normal(size=(2, 10_000))  # two noisy sensors
        >>> iv = InstrumentalVariables(1)
        >>> _ = iv.update_many(first, 2 * true, second)
        >>> iv.theta.round(1)  # least squares gives 1
        array([2.])

    Reference:
        T. Söderström and P. Stoica (1983), Instrumental Variable Methods for System Identification.
    """

    def __init__(
        self,
        size: int,
        forgetting: float = 1.0,
        *,
        instruments: int | None = None,
        half_life: float | None = None,
        robust: Robust | None = None,
    ) -> None:
        template = RLS(size, forgetting, half_life=half_life, robust=robust, intervals="sandwich")
        count = size if instruments is None else instruments
        count = arrays.count("instruments", count, size, MOST_PARAMETERS)
        options = {"size": template.size, "instruments": count} | memory_options(template)
        super().__init__(Learner(template, instruments=count), options)

    def update(
        self, x: ArrayLike, y: float, z: ArrayLike, weight: float = 1.0, *, dt: float | None = None
    ) -> float:
        """Learn from one sample; return its error under an estimate at most p samples old."""
        terms = arrays.vector("x", x, self._options["size"])
        instruments = arrays.vector("z", z, self._options["instruments"])
        row = np.concatenate([terms, [arrays.number("y", y)], instruments])
        return float(self._learn(row[None], weight, dt)[0])

    def update_many(
        self,
        X: ArrayLike,
        y: ArrayLike,
        Z: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
    ) -> Array:
        """Learn from one sample a row, exactly as `update` would; return their errors."""
        terms = arrays.samples("X", X, self._options["size"])
        instruments = arrays.samples("Z", Z, self._options["instruments"])
        columns = (
            terms,
            arrays.vector("y", y, len(terms)),
            arrays.matrix("Z", instruments, len(terms)),
        )
        return self._learn(np.column_stack(columns), weights, dt)
