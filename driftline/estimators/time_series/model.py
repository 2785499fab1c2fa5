"""A series as a sum of components."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from driftline.estimators.kalman import series, start_regression
from driftline.estimators.kalman.linear import KalmanFilter
from driftline.estimators.kalman.runs import Gaussians
from driftline.estimators.kalman.state_space import StateSpace
from driftline.estimators.time_series.component_parameters import Unknowns
from driftline.estimators.time_series.components import (
    Component,
    Irregular,
    Regressor,
    Seasonal,
    Trend,
)
from driftline.estimators.tuning.likelihood import maximum_likelihood
from driftline.kernels import arrays
from driftline.kernels.arrays import Array

Regressors: TypeAlias = Mapping[str, ArrayLike] | None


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
        return MappingProxyType(self._components)

    def kalman_filter(self, **options: Any) -> KalmanFilter:
        """A new filter for this model, with the options of `KalmanFilter`."""
        return KalmanFilter(*self._assemble(), **options)

    def log_likelihood(self, y: ArrayLike, X: Regressors = None) -> float:
        kf, values = self.kalman_filter(), _read(y)
        kf._filter(kf._read(values, None, None, {"observation": self._rows(X, len(values))}), {})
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
        return self._fit(ys, xs, Unknowns(self._components).starts(np.concatenate(ys)), progress)

    def _fit(
        self,
        ys: list[Array],
        xs: Sequence[Regressors],
        starts: list[Array],
        progress: Callable[[float], None] | None,
    ) -> TimeSeriesFit:
        unknowns = Unknowns(self._components)
        if not unknowns.places:
            score = sum(map(self.log_likelihood, ys, xs))
            return TimeSeriesFit(self, {}, score, -2 * score, True)
        guess = TimeSeries(**unknowns.filled(starts[0]))
        rows = [guess._rows(x, len(y)) for y, x in zip(ys, xs, strict=True)]
        # Sinusoids resolved by a few nearly collinear samples leave rounding noise in the
        # likelihood. A wide finite start has the same peak, and is smooth enough to differentiate.
        slow = np.flatnonzero(guess._sinusoid_states())
        wide = 1e6 * (np.nanvar(np.concatenate(ys)) or 1.0)

        def build(point: Array) -> KalmanFilter:
            model, mean, covariance = TimeSeries(**unknowns.filled(point))._assemble()
            covariance[slow, slow] = wide
            return KalmanFilter(model, mean, covariance)

        fits = [
            maximum_likelihood(
                build,
                start,
                ys,
                positive=unknowns.positive,
                separate=True,
                progress=progress,
                observation=rows,
            )
            for start in starts
        ]
        best = max(fits, key=lambda fit: fit.log_likelihood)
        model = TimeSeries(**unknowns.filled(best.parameters))
        stderrs = unknowns.stderrs(best.parameters, best.covariance)
        score = sum(map(model.log_likelihood, ys, xs))
        return TimeSeriesFit(model, stderrs, score, 2 * (len(starts[0]) - score), best.converged)

    def decompose(self, y: ArrayLike, X: Regressors = None) -> dict[str, Part]:
        """Each component from all of y; also a trend's `_slope`, a regressor's `_coefficient`."""
        kf, values = self.kalman_filter(), _read(y)
        rows = self._rows(X, len(values))
        given = kf._read(values, None, None, {"observation": rows})
        if self._starts_slowly():
            record = start_regression.smooth(kf, given).record
        else:
            record = kf._run(given, "fraser")[1]
        whole = kf.model.observation if rows is None else rows

        def part(row: Array) -> Part:
            found = series.observed(kf.model, {"observation": row}, record, None)
            return Part(found.means[:, 0], found.stderrs[:, 0])

        parts = {
            name: part(row * whole if observed else row[None])
            for name, (row, observed) in self._readouts().items()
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
        rows = self._rows(X, len(values) + arrays.count("steps", steps))
        past, future = (None, None) if rows is None else np.split(rows, [len(values)])
        kf._filter(kf._read(values, None, None, {"observation": past}), {})
        ahead: dict[str, Any] = {"observation": future}
        return kf.forecast(steps, **ahead)

    def _sinusoid_states(self) -> list[bool]:
        return [
            isinstance(c, Seasonal) and c.harmonics is not None
            for c in self._components.values()
            for _ in c._block().observation
        ]

    def _starts_slowly(self) -> bool:
        return any(self._sinusoid_states())

    def _assemble(self) -> tuple[StateSpace, Array, Array]:
        """The model, and the mean and covariance that it starts from."""
        from scipy.linalg import block_diag

        for name, component in self._components.items():
            if missing := component._unknowns():
                raise ValueError(f"{name} has no {min(missing)} yet; give it, or use fit(y).model")
        blocks = [component._block() for component in self._components.values()]
        blocks = [block for block in blocks if len(block.observation)]
        model = StateSpace(
            block_diag(*(b.transition for b in blocks)),
            np.concatenate([b.observation for b in blocks]),
            np.concatenate([b.variances for b in blocks]),
            sum(c.variance or 0.0 for c in self._components.values() if isinstance(c, Irregular)),
            block_diag(*(b.noise_input for b in blocks)),
        )
        spreads = [
            np.diag(np.full(len(b.observation), np.inf)) if b.covariance is None else b.covariance
            for b in blocks
        ]
        mean = np.concatenate([np.full(len(b.observation), b.mean) for b in blocks])
        return model, mean, block_diag(*spreads)

    def _readouts(self) -> dict[str, tuple[Array, bool]]:
        """Each estimate's row, and whether the step's observation row multiplies it."""
        rows = {name: c._block().observation for name, c in self._components.items()}
        found, first, size = {}, 0, sum(map(len, rows.values()))
        for name, component in self._components.items():
            if not isinstance(component, Irregular):
                row = np.pad(rows[name], (first, size - first - len(rows[name])))
                found[name] = row, isinstance(component, Regressor)
                if isinstance(component, Regressor):
                    found[f"{name}_coefficient"] = row, False
                elif isinstance(component, Trend):
                    found[f"{name}_slope"] = np.roll(row, 1), False
                first += len(rows[name])
        return found

    def _regressor_states(self) -> dict[str, int]:
        return {name: int(row.argmax()) for name, (row, seen) in self._readouts().items() if seen}

    def _rows(self, X: Regressors, steps: int) -> Array | None:
        states = self._regressor_states()
        if X is None and not states:
            return None
        if not states:
            raise ValueError("X was given, but no component is a Regressor")
        rows = np.tile(self._assemble()[0].observation, (steps, 1, 1))
        for name, state in states.items():
            try:
                column = (X if X is not None else {})[name]
            except (LookupError, TypeError, ValueError):
                raise ValueError(f"X must map the regressor {name!r} to its values") from None
            rows[:, 0, state] = arrays.vector(f"X[{name!r}]", column, steps)
        return rows

    def __repr__(self) -> str:
        return f"TimeSeries({', '.join(f'{k}={c!r}' for k, c in self._components.items())})"


def _read(y: Any) -> Array:
    return arrays.vector("y", y, gaps=True)
