"""A series as a sum of components."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators.kalman import series
from driftline.estimators.kalman.core import kalman_core
from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.runs import Gaussians
from driftline.estimators.time_series import arma_likelihood, assembly
from driftline.estimators.time_series.assembly import Regressors
from driftline.estimators.time_series.component_parameters import Unknowns
from driftline.estimators.time_series.components import (
    Component,
    Irregular,
    Regressor,
    Trend,
)
from driftline.estimators.tuning.likelihood import most_likely, read_series
from driftline.kernels import arrays
from driftline.kernels.arrays import Array
from driftline.kernels.records import Steps


class Part(NamedTuple):
    """One quantity at each step. The standard error is infinite where the data cannot tell."""

    values: Array
    stderrs: Array


@dataclass(frozen=True, eq=False)
class TimeSeriesFit:
    """`model` has every parameter filled in; `stderrs` is by component, then by parameter."""

    model: "TimeSeries"
    stderrs: dict[str, dict[str, Any]]
    log_likelihood: float
    aic: float
    converged: bool


class TimeSeries:
    """A model of one evenly sampled series as the sum of named components.

    In every method, NaN or None in y marks a gap, and X maps each `Regressor`'s name to its values.

    Example:
        >>> from driftline.timeseries import Irregular, Seasonal, Trend
        >>> guess = TimeSeries(trend=Trend(0, 0), season=Seasonal(2, 0), noise=Irregular())
        >>> y = [1.1, 0.1, 2.9, 1.9, 5.1, 4.1, 6.9, 5.9, 9.1, 8.1]
        >>> model = guess.fit(y).model
        >>> model.decompose(y)["season"].values[:2].round(1)
        array([ 1., -1.])
        >>> model.forecast(y, 2).means.round().ravel()
        array([11., 10.])

    Reference:
        J. Durbin and S. J. Koopman (2012), Time Series Analysis by State Space Methods.
    """

    def __init__(self, /, **components: Component) -> None:
        for name, component in components.items():
            if not isinstance(component, Component):
                raise ValueError(f"{name} must be a component such as Level(), got {component!r}")
            extra = {Trend: f"{name}_slope", Regressor: f"{name}_coefficient"}.get(type(component))
            if extra in components:
                raise ValueError(f"two estimates would be named {extra!r}; rename one")
        noises = sum(isinstance(c, Irregular) for c in components.values())
        if noises > 1 or noises == len(components):
            raise ValueError("components must hold at most one irregular, and something else")
        self._components = components

    @property
    def components(self) -> Mapping[str, Component]:
        """The components, by name."""
        return MappingProxyType(self._components)

    def kalman_filter(self, **options: Any) -> KalmanFilter:
        """A new filter for this model, with the options of `KalmanFilter`.

        With a `Regressor`, each measurement and forecast needs `observation=`; see `observation`.
        """
        model, mean, covariance = assembly.assemble(self._components)
        if names := tuple(assembly.regressor_states(self._components)):
            model = model.replace(regressors=names)
        return KalmanFilter(model, mean, covariance, **options)

    def observation(self, X: Mapping[str, ArrayLike]) -> Array:
        """The `observation=` for `kalman_filter()`: a row for each value of the regressors."""
        rows = assembly.observation_rows(self._components, X, None)
        if rows is None:
            raise ValueError("no component is a Regressor, so the filter needs no observation")
        return rows[:, 0]

    def log_likelihood(self, y: ArrayLike, X: Regressors = None) -> float:
        """Of y, but for the values spent on the diffuse start."""
        kf, values = self.kalman_filter(), _read(y)
        _advance(kf, values, assembly.observation_rows(self._components, X, len(values)))
        return kf.log_likelihood

    def fit(
        self,
        y: Any,
        X: Any = None,
        *,
        separate: bool = False,
        progress: Callable[[float], None] | None = None,
    ) -> TimeSeriesFit:
        """Maximum likelihood for the parameters left out. With `separate`, y and X are lists."""
        ys = [_read(part) for part in (y if separate else [y])]
        xs = X if separate and X is not None else [X] * len(ys)
        if not 0 < len(ys) == len(xs):
            raise ValueError("y and X must be lists with one entry for each series")
        starts = Unknowns(self._components).starts(np.concatenate(ys))
        return fit_from(self, ys, xs, starts, progress)

    def decompose(self, y: ArrayLike, X: Regressors = None) -> dict[str, Part]:
        """Each component from all of y; also a trend's `_slope`, a regressor's `_coefficient`."""
        kf, values = self.kalman_filter(), _read(y)
        rows = assembly.observation_rows(self._components, X, len(values))
        core = kalman_core(kf)
        record = core.run(core.read(values, None, None, {"observation": rows}), "fraser")[1]
        whole = kf.model.observation if rows is None else rows

        def part(row: Array) -> Part:
            found = series.observed(kf.model, {"observation": row}, record, None)
            return Part(found.means[:, 0], found.stderrs[:, 0])

        parts = {
            name: part(row * whole if observed else row[None])
            for name, (row, observed) in assembly.readouts(self._components).items()
        }
        for name, component in self._components.items():
            if isinstance(component, Irregular):
                signal, gaps = part(whole), np.isnan(values)
                spread = np.where(gaps, np.sqrt(component.variance or 0.0), signal.stderrs)
                parts[name] = Part(np.where(gaps, 0.0, values - signal.values), spread)
        return parts

    def forecast(self, y: ArrayLike, steps: int, X: Regressors = None) -> Gaussians:
        """The values that follow y, with their noise. X covers y and then these steps."""
        kf, values = self.kalman_filter(), _read(y)
        rows = assembly.observation_rows(
            self._components, X, len(values) + arrays.count("steps", steps)
        )
        past, future = (None, None) if rows is None else np.split(rows, [len(values)])
        _advance(kf, values, past)
        ahead: dict[str, Any] = {"observation": future}
        return kf.forecast(steps, **ahead)

    def __repr__(self) -> str:
        return f"TimeSeries({', '.join(f'{k}={c!r}' for k, c in self._components.items())})"


def fit_from(
    given: TimeSeries,
    ys: list[Array],
    xs: Sequence[Regressors],
    starts: list[Array],
    progress: Callable[[float], None] | None,
) -> TimeSeriesFit:
    """The most likely of the fits that begin at each of `starts`."""
    unknowns = Unknowns(given.components)
    if not unknowns.places:
        score = sum(map(given.log_likelihood, ys, xs))
        return TimeSeriesFit(given, {}, score, -2 * score, True)
    guess = unknowns.filled(starts[0])
    rows = [assembly.observation_rows(guess, x, len(y)) for y, x in zip(ys, xs, strict=True)]
    # Sinusoids resolved by a few nearly collinear samples leave rounding noise in the
    # likelihood. A wide finite start has the same peak, and is smooth enough to differentiate.
    slow = np.flatnonzero(assembly.sinusoid_states(guess))
    wide = 1e6 * (np.nanvar(np.concatenate(ys)) or 1.0)

    def build(point: Array) -> KalmanFilter:
        model, mean, covariance = assembly.assemble(unknowns.filled(point))
        covariance[slow, slow] = wide
        return KalmanFilter(model, mean, covariance)

    def read(first: KalmanFilter) -> list[Steps]:
        return read_series("the filter", first, ys, None, None, {"observation": rows}, True)

    quick = arma_likelihood.shortcut(given.components, unknowns, ys)
    fits = [most_likely(build, start, read, unknowns.positive, progress, quick) for start in starts]
    best = max(fits, key=lambda fit: fit.log_likelihood)
    model = TimeSeries(**unknowns.filled(best.parameters))
    stderrs = unknowns.stderrs(best.parameters, best.covariance)
    score = sum(map(model.log_likelihood, ys, xs))
    return TimeSeriesFit(model, stderrs, score, 2 * (len(starts[0]) - score), best.converged)


def _read(y: Any) -> Array:
    return arrays.vector("y", y, gaps=True)


def _advance(kf: KalmanFilter, values: Array, rows: Array | None) -> None:
    core = kalman_core(kf)
    core.filter(core.read(values, None, None, {"observation": rows}), {})
