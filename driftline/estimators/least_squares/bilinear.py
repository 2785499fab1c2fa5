"""Bilinear regression by alternating least squares."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators import archive
from driftline.estimators.least_squares import factors
from driftline.estimators.least_squares.core import rls_core
from driftline.estimators.least_squares.rls import MOST_PARAMETERS, RLS
from driftline.kernels import arrays
from driftline.kernels.arrays import Array

_MOST_SWEEPS = 2000
_SETTLED = 1e-11  # the change of the fitted values in one sweep, relative to their size


class BilinearFit(NamedTuple):
    """The result of `Bilinear.solve`.

    The data fix only `product`, which is alpha betaᵀ. So `alpha` is scaled to a length of 1, with
    its largest entry positive.
    """

    alpha: Array
    beta: Array
    product: Array
    mean_squared_error: float
    converged: bool


class Bilinear(archive.Storable):
    """Fits y = alphaᵀ X beta + noise from a stream, in constant memory.

    The model is linear in the product alpha betaᵀ, so the least-squares factor over the entries
    of X gives the exact squared error of any alpha and beta, even if those entries repeat.

    Args:
        rows, columns: The shape of X, which are the lengths of alpha and of beta.

    Example:
        >>> X = np.random.default_rng(0).normal(size=(20, 2, 2))
        >>> model = Bilinear(2, 2)
        >>> model.update_many(X, X @ [5, 10] @ [0.6, 0.8])
        >>> fit = model.solve()
        >>> fit.alpha.round(6), fit.beta.round(6)
        (array([0.6, 0.8]), array([ 5., 10.]))
    """

    __slots__ = ("_linear", "_shape")

    def __init__(self, rows: int, columns: int) -> None:
        rows = arrays.count("rows", rows, most=MOST_PARAMETERS)
        columns = arrays.count("columns", columns, most=MOST_PARAMETERS // rows)
        self._shape = rows, columns
        self._linear = RLS(rows * columns)

    def update(self, X: ArrayLike, y: float, weight: float | None = None) -> None:
        """Learn from one sample; `weight` is the inverse of its relative noise variance."""
        self._linear.update(arrays.matrix("X", X, *self._shape).ravel(), y, weight)

    def update_many(self, X: ArrayLike, y: ArrayLike, weights: ArrayLike | None = None) -> None:
        """Learn from a stack of samples, exactly as `update` would."""
        stack = arrays.finite("X", X)
        if stack.shape[1:] != self._shape and stack.shape != (0,):
            rows, columns = self._shape
            raise ValueError(f"X must have shape (any, {rows}, {columns}), got {stack.shape}")
        self._linear.update_many(stack.reshape(-1, self._linear.size), y, weights)

    def solve(self, *, starts: int = 10, seed: int = 0) -> BilinearFit:
        """Return the best fit from `starts` random starts, since the error has local minima."""
        starts = arrays.count("starts", starts)
        rng = np.random.default_rng(arrays.count("seed", seed, 0, 2**64 - 1))
        total_weight = float(rls_core(self._linear).sums[1])
        if not total_weight:
            raise ValueError("there must be a sample with some weight before solve")
        rows, weights = factors.unpack(rls_core(self._linear).factor)
        root = np.sqrt(weights)[:, None] * rows
        design, target = root[:, :-1].reshape(-1, *self._shape), root[:, -1]
        sizes = np.linalg.norm(design, axis=(0, 1))  # so that units do not bias the starts
        betas = rng.normal(size=(starts, len(sizes))) / np.where(sizes > 0, sizes, 1)
        fits = (_alternate(design, target, beta, total_weight) for beta in betas)
        return min(fits, key=lambda fit: fit.mean_squared_error)

    @property
    def samples(self) -> int:
        """The number of samples that have been given."""
        return self._linear.samples

    def to_bytes(self) -> bytes:
        options = {"rows": self._shape[0], "columns": self._shape[1]}
        return archive.pack("Bilinear", options, {"state": rls_core(self._linear).array})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        options, stored = archive.unpack("Bilinear", data)
        model = cls(**options)
        rls_core(model._linear).restore(stored["state"], archive.version(data))
        return model

    def __repr__(self) -> str:
        return f"<Bilinear of shape {self._shape} after {self.samples} samples>"


def _alternate(design: Array, target: Array, beta: Array, total_weight: float) -> BilinearFit:
    fitted = np.zeros_like(target)
    for _ in range(_MOST_SWEEPS):
        alpha = _direction(_regress(design @ beta, target))
        regressors = alpha @ design
        beta = _regress(regressors, target)
        before, fitted = fitted, regressors @ beta
        converged = bool(np.abs(fitted - before).max() <= _SETTLED * np.abs(fitted).max())
        if converged:
            break
    error = float(np.square(target - fitted).sum()) / total_weight
    return BilinearFit(alpha, beta, np.outer(alpha, beta), error, converged)


def _direction(vector: Array) -> Array:
    largest = vector[np.abs(vector).argmax()]
    scaled = vector / largest if largest else np.ones_like(vector)
    return np.asarray(scaled / np.linalg.norm(scaled))


def _regress(regressors: Array, target: Array) -> Array:
    """With columns of equal size, so that the rank does not depend on units."""
    sizes = np.abs(regressors).max(axis=0)
    sizes[sizes == 0] = 1
    return np.asarray(np.linalg.lstsq(regressors / sizes, target, rcond=1e-12)[0] / sizes)
