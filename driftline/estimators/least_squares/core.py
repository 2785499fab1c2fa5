"""What lies behind an `RLS`, for the estimators and models that are built on one."""

from typing import Any, Literal, NamedTuple, TypeAlias, cast, get_args

import numpy as np

from driftline.estimators import archive
from driftline.estimators.least_squares import factors
from driftline.estimators.migration import from_v1
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.binding import RlsKernel, RlsState, state_of
from driftline.kernels.records import RlsConfig

Robust: TypeAlias = Literal["off", "spikes", "huber", "bisquare"]  # in the order of rls.h
OnChange: TypeAlias = Literal["ignore", "report", "reopen"]
Intervals: TypeAlias = Literal["classical", "robust", "sandwich"]  # in the order of rls.h

INTERVALS: tuple[Intervals, ...] = get_args(Intervals)
ROBUST: tuple[Robust, ...] = get_args(Robust)
ON_CHANGE: tuple[OnChange, ...] = get_args(OnChange)


class RlsOptions(NamedTuple):
    """The checked arguments of `RLS`, under the names and in the order that they are stored."""

    size: int
    forgetting: float
    half_life: float | None
    window: int | None
    min_forgetting: float | None
    robust: Robust
    on_change: OnChange
    change_threshold: float
    noise_variance: float | None
    intervals: Intervals
    windup_protection: bool

    def kernel_config(self) -> RlsConfig:
        """The options as kernels/least_squares/rls.h takes them."""
        return {
            "size": self.size,
            "window": self.window or 0,
            "unguarded": not self.windup_protection,
            "robust": ROBUST.index(self.robust),
            "intervals": INTERVALS.index(self.intervals),
            "reopen": self.on_change == "reopen",
            "min_forgetting": self.min_forgetting or 1.0,
            "change_threshold": self.change_threshold * (self.on_change != "ignore"),
            "noise_variance": self.noise_variance or 0.0,
        }

    def factors(self, forgetting: Any, dt: Any, samples: int) -> Array | None:
        """Each sample's forgetting factor, or None if all have the usual one."""
        half_life = self.half_life or 0.0
        if forgetting is None and dt is None and not half_life:
            return None
        return arrays.forgetting_factors(forgetting, dt, half_life, self.window or 0, samples)

    def each_factor(self, forgetting: Any, dt: Any, samples: int) -> Array:
        """Each sample's forgetting factor, even if all have the usual one."""
        factors = self.factors(forgetting, dt, samples)
        return np.full(samples, self.forgetting) if factors is None else factors


class RlsCore(RlsState):
    """A state, with the options and bounds that give it meaning."""

    __slots__ = ("bounds", "options")

    def __init__(
        self, options: RlsOptions, bounds: tuple[Array, Array] | None, array: Array | None = None
    ) -> None:
        super().__init__(
            options.kernel_config(), options.forgetting, options.half_life or 0.0, array
        )
        self.options, self.bounds = options, bounds

    def over(self, array: Array) -> "RlsCore":
        """A core with these options whose state is the start of `array`, not a copy."""
        return RlsCore(self.options, self.bounds, array)

    def theta(self) -> Array:
        """The estimate, moved to the best point within the bounds."""
        return self.within_bounds(self.solve())

    def within_bounds(self, theta: Array) -> Array:
        """The best point within the bounds for these values of the first parameters."""
        if self.bounds is None:
            return theta

        from driftline.estimators.least_squares.bounds import nearest_within

        size, factor = len(theta), self.factor
        if size < len(self.energy):
            rows, weights = factors.unpack(factor)
            kept = [*range(size), -1]
            factor = factors.pack(rows[np.ix_(kept, kept)], weights[kept])
        lower, upper = self.bounds
        return nearest_within(theta, factor, self.energy[:size], lower[:size], upper[:size])

    def interval(self, stderr: Array, factor: float) -> tuple[Array, Array]:
        """The estimate less and plus `factor` standard errors, cut to the bounds."""
        theta = self.theta()
        margin = np.multiply(stderr, factor, out=np.zeros(len(theta)), where=stderr != 0)
        if self.bounds is None:
            return theta - margin, theta + margin
        return (theta - margin).clip(*self.bounds), (theta + margin).clip(*self.bounds)

    @property
    def residual_squares(self) -> float:
        return float(self.factor[-1])

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The options and the arrays that the stored form holds."""
        stored = {"state": self.array}
        if self.bounds is not None:
            stored["bounds"] = np.array(self.bounds)
        return self.options._asdict(), stored

    def restore(self, stored: Array, version: int) -> None:
        """Take the state that was stored in this version of the format."""
        if version == 1:
            stored = from_v1.rls(self.options.kernel_config(), stored)
        archive.overwrite(self.array, stored)


def rls_core(rls: RlsKernel) -> RlsCore:
    """The state behind an estimator, not a copy."""
    return cast(RlsCore, state_of(rls))
