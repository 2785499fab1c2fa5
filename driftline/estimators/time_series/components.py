"""The parts that a `TimeSeries` adds up. A parameter left as None is to be fitted."""

import math
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from driftline.estimators.kalman.state_space import MOST_STATES, StateSpace
from driftline.estimators.time_series import lag_polynomials
from driftline.kernels import arrays
from driftline.kernels.arrays import Array


class Block(NamedTuple):
    """A component's share of the state-space model."""

    transition: Array
    observation: Array
    noise_input: Array
    variances: Any
    covariance: Array | None = None  # at the start; None is diffuse
    mean: float = 0.0


class Component(ABC):
    @abstractmethod
    def _block(self) -> Block: ...

    def __post_init__(self) -> None:
        for name, value in self._variances().items():
            if value is not None:
                if (value := arrays.number(name, value)) < 0:
                    raise ValueError(f"{name} must not be negative, got {value}")
                object.__setattr__(self, name, value)

    def _variances(self) -> dict[str, float | None]:
        names = [f.name for f in fields(self) if f.name.endswith("variance")]  # type: ignore[arg-type]
        return {name: getattr(self, name) for name in names}

    def _unknowns(self) -> dict[str, int]:
        """How many numbers each parameter that is still to be fitted holds."""
        return {name: 1 for name, value in self._variances().items() if value is None}


def _walk(variance: float | None) -> Block:
    return Block(np.eye(1), np.ones(1), np.eye(1), [variance])


@dataclass(frozen=True)
class Level(Component):
    """A random walk, whose steps have this variance.

    Example:
        >>> Level(variance=2)
        Level(variance=2.0)
    """

    variance: float | None = None

    def _block(self) -> Block:
        return _walk(self.variance)


@dataclass(frozen=True)
class Trend(Component):
    """A level that moves by a slope each step; both also walk at random.

    Example:
        >>> smooth_curve = Trend(level_variance=0)
    """

    level_variance: float | None = None
    slope_variance: float | None = None

    def _block(self) -> Block:
        variances = [self.level_variance, self.slope_variance]
        return Block(np.triu(np.ones((2, 2))), np.eye(2)[0], np.eye(2), variances)


@dataclass(frozen=True)
class Seasonal(Component):
    """A pattern that repeats every `period` steps, sums to zero, and drifts by `variance`.

    With `harmonics` it is that many sinusoids, and the period need not be whole. Without, each
    step of the period has its own value.

    Example:
        >>> monthly, weekly = Seasonal(12), Seasonal(365.25 / 7, harmonics=3)
    """

    period: float
    variance: float | None = None
    harmonics: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (period := arrays.number("period", self.period)) < 2:
            raise ValueError(f"period must be at least 2 steps, got {period:g}")
        if self.harmonics is not None:
            arrays.count("harmonics", self.harmonics, 1, int(min(period, MOST_STATES) // 2))
        elif not period.is_integer() or period > MOST_STATES:
            raise ValueError(f"a period of {period:g} steps needs harmonics, such as harmonics=3")

    def _block(self) -> Block:
        if self.harmonics is None:
            n = int(self.period) - 1
            transition = np.eye(n, k=-1)
            transition[0] = -1
            return Block(transition, np.eye(1, n)[0], np.eye(n, 1), [self.variance])
        transition = np.zeros((2 * self.harmonics, 2 * self.harmonics))
        for j in range(self.harmonics):
            angle = math.tau * (j + 1) / self.period
            c, s = math.cos(angle), math.sin(angle)
            transition[2 * j : 2 * j + 2, 2 * j : 2 * j + 2] = [[c, s], [-s, c]]
        n = len(transition) - (2 * self.harmonics == self.period)  # no sine at half a cycle a step
        return Block(transition[:n, :n], np.resize([1.0, 0.0], n), np.eye(n), [self.variance] * n)


@dataclass(frozen=True)
class ARMA(Component):
    """x[k] = Σ ar[i]·x[k-i] + w[k] + Σ ma[i]·w[k-i], started from its stationary distribution.

    `ar` and `ma` are each the coefficients, or a whole number of them to fit.

    Example:
        >>> ARMA(ar=[0.5], ma=2)
        ARMA(ar=(0.5,), ma=2, variance=None)
    """

    ar: Any = 0
    ma: Any = 0
    variance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("ar", "ma"):
            value = getattr(self, name)
            if arrays.floats(name, value).ndim == 0:
                value = arrays.count(name, value, 0, MOST_STATES - 1) or ()
            else:
                value = tuple(arrays.vector(name, value).tolist())
            object.__setattr__(self, name, value)
        if isinstance(self.ar, tuple) and lag_polynomials.to_partials(np.array(self.ar)) is None:
            raise ValueError("ar must be stationary; use a Level or a Trend for what wanders")

    def _unknowns(self) -> dict[str, int]:
        orders = {"ar": self.ar, "ma": self.ma}
        return {k: n for k, n in orders.items() if isinstance(n, int)} | super()._unknowns()

    def _block(self) -> Block:
        n = max(len(self.ar), len(self.ma) + 1)
        transition, inputs, row = np.eye(n, k=1), np.eye(n, 1), np.eye(1, n)[0]
        transition[: len(self.ar), 0] = self.ar
        inputs[1 : len(self.ma) + 1, 0] = self.ma
        with warnings.catch_warnings(action="ignore"):  # of conditioning, beside a unit root
            unit = StateSpace(transition, row, 1, 0, inputs).stationary_covariance()
        return Block(transition, row, inputs, [self.variance], unit * (self.variance or 0))


def AR(ar: Any, variance: float | None = None) -> ARMA:
    """An `ARMA` with no moving average.

    Example:
        >>> AR(2)
        ARMA(ar=2, ma=(), variance=None)
    """
    return ARMA(ar, 0, variance)


@dataclass(frozen=True)
class Regressor(Component):
    """A coefficient times the signal of this component's name in X.

    The coefficient is constant, unless a variance (or None, to fit one) lets it walk.

    Example:
        >>> fixed, drifting = Regressor(), Regressor(variance=None)
    """

    variance: float | None = 0.0

    def _block(self) -> Block:
        return _walk(self.variance)


@dataclass(frozen=True)
class Constant(Component):
    """A known offset, such as the mean of an `ARMA`.

    Example:
        >>> Constant(20)
        Constant(value=20.0)
    """

    value: float | None = None

    def __post_init__(self) -> None:
        if self.value is not None:
            object.__setattr__(self, "value", arrays.number("value", self.value))

    def _unknowns(self) -> dict[str, int]:
        return {"value": 1} if self.value is None else {}

    def _block(self) -> Block:
        return _walk(0.0)._replace(covariance=np.zeros((1, 1)), mean=self.value or 0.0)


@dataclass(frozen=True)
class Irregular(Component):
    """White noise on each measurement.

    Example:
        >>> Irregular()
        Irregular(variance=None)
    """

    variance: float | None = None

    def _block(self) -> Block:
        return Block(np.empty((0, 0)), np.empty(0), np.empty((0, 0)), [])
