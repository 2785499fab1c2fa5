"""Maximum likelihood for the parameters of a Kalman filter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators.kalman.core import kalman_core
from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.state_space import matrices_of
from driftline.estimators.tuning import search
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.records import Steps

_NOISES = ("process_noise", "observation_noise", "cross_covariance")


class Totals(NamedTuple):
    log_likelihood: float
    observed: float
    squares: float


Shortcut: TypeAlias = Callable[[Array], Totals | None]
"""What the filter would total for these parameters, found more quickly; or None to run it."""


@dataclass(frozen=True, eq=False)
class LikelihoodFit:
    """The best parameters. `covariance` is NaN for a variance at zero, or if Y cannot tell."""

    parameters: Array
    covariance: Array
    log_likelihood: float
    converged: bool

    @property
    def stderr(self) -> Array:
        variances: Array = self.covariance.diagonal()
        return np.sqrt(variances)

    @property
    def aic(self) -> float:
        return 2 * (len(self.parameters) - self.log_likelihood)


def maximum_likelihood(
    build: Callable[[Array], KalmanFilter],
    start: ArrayLike,
    Y: Any,
    U: Any = None,
    *,
    dt: Any = None,
    positive: ArrayLike = True,
    separate: bool = False,
    progress: Callable[[float], None] | None = None,
    **matrices: Any,
) -> LikelihoodFit:
    """The parameters for which the filter `build(parameters)` finds Y most likely.

    Args:
        build: Makes a new filter. It may raise ValueError for parameters that give no model.
        start: A first guess. Positive parameters may be many orders of magnitude off.
        positive: Which parameters, such as variances, cannot be negative: one flag, or one each.
            They come back as exactly zero where that is best.
        separate: Y is a list of independent series, each filtered from the start. U, `dt` and the
            matrices, where given, are then lists too.
        progress: Called with each log-likelihood tried.

    Example:
        >>> from driftline import StateSpace
        >>> def constant(p):
        ...     return KalmanFilter(StateSpace(1, 1, process_noise=0, observation_noise=p[0]))
        >>> maximum_likelihood(constant, [1e-6], [1, 3, 5]).parameters.round(6)
        array([4.])
    """

    def read(first: KalmanFilter) -> list[Steps]:
        return read_series("build's result", first, Y, U, dt, matrices, separate)

    return most_likely(build, start, read, positive, progress)


def most_likely(
    build: Callable[[Array], KalmanFilter],
    start: ArrayLike,
    read: Callable[[KalmanFilter], list[Steps]],
    positive: ArrayLike,
    progress: Callable[[float], None] | None,
    shortcut: Shortcut | None = None,
) -> LikelihoodFit:
    """`maximum_likelihood` of the series that `read` gives for the first filter."""
    point = arrays.vector("start", start).copy()
    if not point.size:
        raise ValueError("start must have at least one parameter")
    flags = arrays.per_sample("positive", positive, len(point)) != 0
    if (point[flags] <= 0).any():
        raise ValueError(f"start must be above 0 where positive is true, got {point[flags].min()}")
    given = read(build(point.copy()))
    surface = _Surface(build, given, flags, progress, shortcut)
    totals = surface.totals(point)
    if totals.observed < len(point):
        raise ValueError(
            f"Y has too few values: {len(point)} parameters need as many beyond those that "
            f"start the filter, got {totals.observed:g}"
        )
    if totals.squares == 0:
        raise ValueError("Y is predicted exactly, so it says nothing about the noise")
    if not math.isfinite(totals.log_likelihood):
        raise ValueError("start must give a finite likelihood")

    with np.errstate(all="ignore"):
        fixed_noise = any(name in part for name in _NOISES for part in given)
        if flags.any() and not fixed_noise and _is_scale(build, point, flags):
            point = surface.rescale(point)
            point, converged = search.maximise(surface.concentrated, point, flags, surface.rescale)
        else:
            point, converged = search.maximise(surface.score, point, flags, None)
        covariance = search.covariance_at(surface.score, point, flags)
    return LikelihoodFit(point, covariance, surface.score(point), converged)


def read_series(
    name: str, kf: Any, Y: Any, U: Any, dt: Any, matrices: dict[str, Any], separate: bool
) -> list[Steps]:
    """The checked arrays of each series, for a filter whose likelihood can be compared."""
    if not isinstance(kf, KalmanFilter):
        raise ValueError(f"{name} must be a KalmanFilter, got {type(kf).__name__}")
    core = kalman_core(kf)
    if not core.options.plain:
        raise ValueError(f"{name} must have no gate or adaptation, which alter the likelihood")
    if not separate:
        return [core.read(Y, U, dt, matrices)]
    lists = {k: v for k, v in {"U": U, "dt": dt, **matrices}.items() if v is not None}
    for key, value in ({"Y": Y} | lists).items():
        if not hasattr(value, "__len__") or not 0 < len(value) == len(Y):
            raise ValueError(f"{key} must be a list with one entry for each series")
    parts = [
        dict(zip(["Y", *lists], row, strict=True)) for row in zip(Y, *lists.values(), strict=True)
    ]
    return [core.read(p.pop("Y"), p.pop("U", None), p.pop("dt", None), p) for p in parts]


class _Surface:
    """The log-likelihood as a function of the parameters."""

    def __init__(
        self,
        build: Callable[[Array], KalmanFilter],
        given: list[Steps],
        positive: search.Mask,
        progress: Callable[[float], None] | None,
        shortcut: Shortcut | None,
    ) -> None:
        self._build, self._given, self._positive, self._progress = build, given, positive, progress
        self._shortcut, self._variances = shortcut, np.count_nonzero(positive)
        self._cached = lru_cache(256)(self._filter)

    def totals(self, point: Array) -> Totals:
        return self._cached(tuple(point.tolist()))

    def _filter(self, point: tuple[float, ...]) -> Totals:
        if self._shortcut and (totals := self._shortcut(np.array(point))):
            return totals
        try:
            fresh = self._build(np.array(point))
        except (ValueError, ArithmeticError):
            return Totals(-math.inf, 0, math.nan)
        sums, before = np.zeros(3), kalman_core(fresh)
        for part in self._given:
            after = before.copy()
            after.filter(part, {})
            sums += [getattr(after, name) - getattr(before, name) for name in Totals._fields]
        return Totals(*sums.tolist())

    def _usable(self, point: Array) -> bool:
        """The filter skips measurements that zero variances make certain, however wrong."""
        totals = self.totals(point)
        if not (math.isfinite(totals.log_likelihood) and totals.observed):
            return False
        if np.count_nonzero(point[self._positive]) == self._variances:
            return True
        zero = self._positive & (point == 0)
        small = 1e-6 * point[self._positive].max() or 1.0
        return totals.observed >= self.totals(np.where(zero, small, point)).observed

    def _report(self, value: float) -> float:
        if self._progress is not None:
            self._progress(value)
        return value

    def score(self, point: Array) -> float:
        return self._report(self.totals(point).log_likelihood) if self._usable(point) else -math.inf

    def rescale(self, point: Array) -> Array:
        _, observed, squares = self.totals(point)
        return np.where(self._positive, point * squares / observed, point) if observed else point

    def concentrated(self, point: Array) -> float:
        """The score at the best common factor on the variances, which is squares / observed."""
        if not self._usable(point):
            return -math.inf
        value, observed, squares = self.totals(point)
        if squares > 100 * observed:
            point = self.rescale(point)  # or taking the squares out again would cancel digits
            if not self._usable(point):
                return -math.inf
            value, observed, squares = self.totals(point)
        if not squares > 0:
            return -math.inf
        return self._report(value + (squares - observed * (1 + math.log(squares / observed))) / 2)


def _is_scale(build: Callable[[Array], KalmanFilter], point: Array, positive: search.Mask) -> bool:
    """Whether a factor on the positive parameters multiplies every covariance and nothing else."""

    def parts(factor: float) -> list[Array]:
        kf = build(np.where(positive, factor * point, point))
        matrices = [m / factor if k in _NOISES else m for k, m in matrices_of(kf.model).items()]
        return [*matrices, kf.mean, kalman_core(kf).finite_covariance() / factor]

    try:
        pairs = zip(parts(1), parts(4), strict=True)
        return all(np.allclose(a, b, rtol=1e-9, atol=0) for a, b in pairs)
    except (ValueError, ArithmeticError):
        return False
