"""Recursive least squares."""

import math
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators import archive
from driftline.estimators.least_squares import factors, outputs, prediction
from driftline.estimators.least_squares.core import (
    INTERVALS,
    ON_CHANGE,
    ROBUST,
    Intervals,
    OnChange,
    RlsCore,
    RlsOptions,
    Robust,
    rls_core,
)
from driftline.estimators.quantiles import interval_factor
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.binding import RlsKernel, add_to_factor

MOST_PARAMETERS = 4096

_Rls = TypeVar("_Rls", bound="RLS")


class RLS(RlsKernel, archive.Storable):
    """Fits y = x·θ + noise one sample at a time, in O(p²) time and constant memory.

    It keeps a triangular factor of the information matrix, so it needs no prior and is as
    accurate as a batch QR fit.

    Args:
        size: The number of parameters, p.
        forgetting: The factor by which each sample discounts all before it.
        half_life: Forget by time instead, in seconds; every update then takes `dt`.
        window: Fit exactly the last so many samples instead.
        min_forgetting: Let large errors lower the factor as far as this.
        robust: "spikes" sets isolated gross errors aside, and is the default whenever the
            estimator forgets; "huber" and "bisquare" also damp heavy tails; "off" is plain.
        on_change: "report" counts changes in `changes`; "reopen" also starts learning afresh.
        change_threshold: The evidence for a change, as a log-likelihood ratio.
        noise_variance: The noise variance of a sample of weight 1, if it is known.
        prior_mean, prior_covariance: What is known beforehand. Like the textbook P₀, the
            covariance is in units of the noise variance.
        constraints: A pair (B, c) that enforces Bθ = c.
        bounds: A pair (lower, upper), with ±inf where there is none.
        intervals: "classical" takes the noise to be even and white. "robust" also holds where
            it is neither, and is the classical answer until the errors show otherwise.
            "sandwich" always uses the errors' own scatter.
        windup_protection: Keep what was learned about a parameter whose signal dies away.

    Example:
        >>> rls = RLS(2)
        >>> for x in range(5):
        ...     _ = rls.update([1, x], 3 + 2 * x)
        >>> rls.theta.round(9)
        array([3., 2.])

    Reference:
        W. M. Gentleman (1973), Least squares computations by Givens transformations without
        square roots.
    """

    __slots__ = ()
    _core: RlsCore

    def __init__(
        self,
        size: int,
        forgetting: float = 1.0,
        *,
        half_life: float | None = None,
        window: int | None = None,
        min_forgetting: float | None = None,
        robust: Robust | None = None,
        on_change: OnChange = "ignore",
        change_threshold: float = 18.0,
        noise_variance: float | None = None,
        prior_mean: ArrayLike | None = None,
        prior_covariance: ArrayLike | None = None,
        constraints: tuple[ArrayLike, ArrayLike] | None = None,
        bounds: tuple[ArrayLike, ArrayLike] | None = None,
        intervals: Intervals = "classical",
        windup_protection: bool = True,
    ) -> None:
        size = arrays.count("size", size, most=MOST_PARAMETERS)
        forgetting = arrays.fraction("forgetting", forgetting)
        if half_life is not None:
            half_life = arrays.positive("half_life", half_life)
        if window is not None:
            window = arrays.count("window", window, size, 2**28 // (size + 2))
        if min_forgetting is not None:
            min_forgetting = arrays.fraction("min_forgetting", min_forgetting)
        if noise_variance is not None:
            noise_variance = arrays.positive("noise_variance", noise_variance)
        memories = (forgetting < 1) + (half_life is not None) + (window is not None)
        if memories > 1:
            raise ValueError("give only one of forgetting, half_life and window")
        if window and (min_forgetting or on_change == "reopen" or prior_covariance is not None):
            raise ValueError('window cannot go with min_forgetting, a prior or on_change="reopen"')
        if not isinstance(windup_protection, bool):
            raise ValueError(f"windup_protection must be True or False, got {windup_protection!r}")
        if robust is None:
            robust = "spikes" if memories or min_forgetting else "off"
        options = RlsOptions(
            size=size,
            forgetting=forgetting,
            half_life=half_life,
            window=window,
            min_forgetting=min_forgetting,
            robust=arrays.choice("robust", robust, ROBUST),
            on_change=arrays.choice("on_change", on_change, ON_CHANGE),
            change_threshold=arrays.positive("change_threshold", change_threshold),
            noise_variance=noise_variance,
            intervals=arrays.choice("intervals", intervals, INTERVALS),
            windup_protection=windup_protection,
        )
        super().__init__(RlsCore(options, None if bounds is None else _read_bounds(bounds, size)))
        if constraints is not None:
            self._constrain(constraints)
        if prior_covariance is not None:
            self._add_prior(0.0 if prior_mean is None else prior_mean, prior_covariance)
        elif prior_mean is not None:
            raise ValueError("prior_mean needs a prior_covariance")

    def _constrain(self, constraints: tuple[ArrayLike, ArrayLike]) -> None:
        left, right = arrays.pair("constraints", constraints, "(B, c)")
        matrix = arrays.matrix("constraints' B", left, None, self.size)
        values = arrays.per_sample("constraints' c", right, len(matrix))
        self._core.factor[:] = factors.constrained(np.column_stack([matrix, values]))
        if self._core.options.window:
            self._core.successor_factor[:] = self._core.factor
        if self._core.bounds is not None:
            theta = self.theta
            if (
                np.abs(matrix @ theta - values) > 1e-6 * np.abs(matrix).sum(1) * abs(theta).max()
            ).any():
                raise ValueError("no point within the bounds meets the constraints")

    def _add_prior(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        spread = arrays.covariance("prior_covariance", covariance, self.size)
        rows = factors.whitener("prior_covariance", spread)
        targets = rows @ arrays.per_sample("prior_mean", mean, self.size)
        add_to_factor(self._core.factor, np.column_stack([rows, targets]), np.ones(self.size))
        self._core.prior = self.size

    def update_many(
        self,
        X: ArrayLike,
        y: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        forgetting: ArrayLike | None = None,
        dt: ArrayLike | None = None,
        noise_covariance: ArrayLike | None = None,
    ) -> Array:
        """Learn from one sample a row, exactly as `update` would; return their errors.

        For several outputs X has the shape (samples, outputs, p), and `noise_covariance` is one
        matrix or one for each sample.
        """
        X = arrays.floats("X", X)
        if X.ndim == 3:
            tables = outputs.read(self.size, X, y, weights, noise_covariance)
            decays = self._core.options.each_factor(forgetting, dt, len(X))
            return self._core.update_tables(*tables, decays)
        if noise_covariance is not None:
            raise ValueError("noise_covariance needs X of shape (samples, outputs, parameters)")
        rows = arrays.samples("X", X, self.size)
        targets = arrays.vector("y", y, len(rows))
        if weights is not None:
            weights = arrays.weights(weights, len(rows))
        given = self._core.options.factors(forgetting, dt, len(rows))
        return self._core.update_rows(rows, targets, weights, given)

    def _update_outputs(
        self, x: Any, y: Any, weight: Any, forgetting: Any, dt: Any, noise_covariance: Any
    ) -> Array:
        targets = arrays.vector("y", y)
        rows = arrays.matrix("x", x, len(targets), self.size)
        weights = None if weight is None else arrays.weights(weight, len(targets))[None]
        tables = outputs.read(self.size, rows[None], targets[None], weights, noise_covariance)
        decays = self._core.options.each_factor(forgetting, dt, 1)
        return self._core.update_tables(*tables, decays).ravel()

    def predict(self, x: ArrayLike) -> Any:
        """Return x·θ: a float for one sample, or an array for one sample a row."""
        values = arrays.finite("x", x)
        if values.ndim == 2:
            return arrays.samples("x", values, self.size) @ self.theta
        return float(arrays.vector("x", values, self.size) @ self.theta)

    def predict_interval(
        self, x: ArrayLike, level: float = 0.95, *, weight: ArrayLike = 1.0, mean_only: bool = False
    ) -> tuple[Any, Any]:
        """The lower and upper limits of a new observation at x, from Student's t.

        The limits are floats for one sample, or arrays for one sample a row. They are infinite
        where x involves an unknown parameter. They take the new observation's noise to be Gaussian
        with the variance `noise_variance / weight`, whatever `intervals` is.

        Args:
            x: The regressors, as for `predict`.
            level: The probability that the interval holds the observation.
            weight: That of the new observation, as for `update`: one number, or one for each row.
            mean_only: Bound the mean x·θ instead, which leaves the observation's noise out.
        """
        values = arrays.finite("x", x)
        many = values.ndim == 2
        rows = (
            arrays.samples("x", values, self.size)
            if many
            else arrays.vector("x", values, self.size)[None]
        )
        weights = arrays.weights(weight, len(rows))
        variances = prediction.mean_variances(self._core, rows)
        if not mean_only:
            noise, unbounded = self.noise_variance, np.full(len(rows), np.inf)
            variances += np.divide(
                noise, weights, out=unbounded, where=(weights > 0) & (noise >= 0)
            )
        factor = interval_factor(level, self.degrees_of_freedom)
        margin = np.multiply(
            np.sqrt(variances), factor, out=np.zeros(len(rows)), where=variances != 0
        )
        lower, upper = rows @ self.theta + [-margin, margin]
        return (lower, upper) if many else (float(lower[0]), float(upper[0]))

    def reopen(self) -> None:
        """Learn afresh, with the present estimate as no more than a starting point."""
        if self._core.options.window:
            raise ValueError("a window cannot be reopened")
        self._core.reopen()

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper confidence limits of each parameter, from Student's t."""
        return self._core.interval(self.stderr, interval_factor(level, self.degrees_of_freedom))

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self._core.options.size

    @property
    def theta(self) -> Array:
        """The estimate of θ. Until `identified`, directions that the data leave open are zero."""
        return self._core.theta()

    @property
    def identified(self) -> bool:
        """Whether the data so far determine every parameter."""
        return self._core.identified()

    @property
    def excited(self) -> bool:
        """Whether the fit is `identified` and the windup protection guards no direction."""
        return self._core.identified() and not self._core.guarded

    @property
    def covariance(self) -> Array:
        """The covariance of `theta`, with an infinite variance for an unknown parameter."""
        return self._core.covariance()[0]

    @property
    def stderr(self) -> Array:
        """The standard error of each parameter, which is infinite while it is unknown."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def noise_variance(self) -> float:
        """The noise variance of a sample of weight 1; NaN until samples outnumber parameters."""
        return self._core.noise().variance

    @property
    def degrees_of_freedom(self) -> float:
        """The degrees of freedom of `noise_variance`, which are infinite if it was given."""
        return self._core.covariance()[1]

    @property
    def r_squared(self) -> float:
        """R² = 1 - RSS/TSS. TSS is about the mean if a regressor is constant, else about zero."""
        _, weight, mean, total = self._core.sums.tolist()
        if not self._core.constants.any():
            total += weight * mean * mean
        return 1 - self._core.residual_squares / total if total > 1e-250 else math.nan

    @property
    def samples(self) -> int:
        """The number of samples that have been given."""
        return int(self._core.samples)

    @property
    def outliers(self) -> int:
        """The number of samples that have been set aside as spikes."""
        return int(self._core.outliers)

    @property
    def changes(self) -> int:
        """The number of changes that have been detected."""
        return int(self._core.changes)

    def to_bytes(self) -> bytes:
        return archive.pack("RLS", *self._core.stored())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return restore_rls(cls, *archive.unpack("RLS", data), archive.version(data))

    def __repr__(self) -> str:
        return f"<RLS of {self.size} parameters after {self.samples} samples>"


def rls_over(template: _Rls, array: Array) -> _Rls:
    """An estimator like `template` whose state is the start of `array`, not a copy."""
    view = type(template).__new__(type(template))
    RlsKernel.__init__(view, rls_core(template).over(array))
    return view


def restore_rls(
    cls: type[_Rls], options: dict[str, Any], stored: dict[str, Array], version: int
) -> _Rls:
    """The inverse of `RlsCore.stored`."""
    rls = cls(**options, bounds=tuple(stored["bounds"]) if "bounds" in stored else None)
    rls_core(rls).restore(stored["state"], version)
    return rls


def _read_bounds(bounds: tuple[ArrayLike, ArrayLike], size: int) -> tuple[Array, Array]:
    sides = []
    for side in arrays.pair("bounds", bounds, "(lower, upper)"):
        values = np.clip(arrays.floats("bounds", side), -arrays.LARGEST, arrays.LARGEST)
        values = arrays.per_sample("bounds", values, size)
        sides.append(np.where(np.abs(values) < arrays.LARGEST, values, np.copysign(np.inf, values)))
    if not (sides[0] <= sides[1]).all():
        raise ValueError("bounds must have each lower limit at or below its upper one")
    return sides[0], sides[1]
