"""Extended least squares."""

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators.least_squares.core import Robust
from driftline.estimators.least_squares.learner import Learner, LearnerEstimator, memory_options
from driftline.estimators.least_squares.rls import RLS
from driftline.kernels import arrays
from driftline.kernels.arrays import Array

MOST_NOISE_TERMS = 64


class ExtendedLeastSquares(LearnerEstimator):
    """Fits y[k] = x[k]·θ + e[k] + c₁e[k-1] + … with e white, such as an ARMAX model.

    Past residuals stand in for e. `theta` holds the `size` parameters of x, then the c's.

    Args:
        size: The number of regressors in x.
        noise_terms: The number of c's.
        forgetting, half_life, robust: As for `RLS`.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> x, e = rng.normal(size=(2, 5000))
        >>> els = ExtendedLeastSquares(1, noise_terms=1)
        >>> _ = els.update_many(x[1:], 2 * x[1:] + e[1:] + 0.7 * e[:-1])
        >>> els.theta.round(1)
        array([2. , 0.7])

    Reference:
        L. Ljung and T. Söderström (1983), Theory and Practice of Recursive Identification.
    """

    def __init__(
        self,
        size: int,
        forgetting: float = 1.0,
        *,
        noise_terms: int,
        half_life: float | None = None,
        robust: Robust | None = None,
    ) -> None:
        size = arrays.count("size", size)
        noise_terms = arrays.count("noise_terms", noise_terms, most=MOST_NOISE_TERMS)
        template = RLS(size + noise_terms, forgetting, half_life=half_life, robust=robust)
        options = {"size": size, "noise_terms": noise_terms} | memory_options(template)
        super().__init__(Learner(template, noise_terms=noise_terms), options)

    def update(
        self, x: ArrayLike, y: float, weight: float = 1.0, *, dt: float | None = None
    ) -> float:
        """Learn from the next sample, and return its prediction error."""
        row = np.append(arrays.vector("x", x, self._options["size"]), arrays.number("y", y))
        return float(self._learn(row[None], weight, dt)[0])

    def update_many(
        self,
        X: ArrayLike,
        y: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        dt: ArrayLike | None = None,
    ) -> Array:
        """Learn from one sample a row, exactly as `update` would; return their errors."""
        terms = arrays.samples("X", X, self._options["size"])
        return self._learn(np.column_stack([terms, arrays.vector("y", y, len(terms))]), weights, dt)
