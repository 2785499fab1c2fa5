"""The parts that a `TimeSeries` adds up. A parameter left as None is to be fitted."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from driftline.estimators.kalman.state_space import MOST_STATES
from driftline.estimators.time_series import lag_polynomials
from driftline.kernels import arrays


class Component:
    """Parameters alone; blocks.py makes the matrices of each type."""

    def __post_init__(self) -> None:
        for name, value in variances_of(self).items():
            if value is not None:
                if (value := arrays.number(name, value)) < 0:
                    raise ValueError(f"{name} must not be negative, got {value}")
                object.__setattr__(self, name, value)


def variances_of(component: Component) -> dict[str, float | None]:
    names = [f.name for f in fields(component) if f.name.endswith("variance")]  # type: ignore[arg-type]
    return {name: getattr(component, name) for name in names}


@dataclass(frozen=True)
class Level(Component):
    """A random walk, whose steps have this variance.

    Example:
        >>> Level(variance=2)
        Level(variance=2.0)
    """

    variance: float | None = None


@dataclass(frozen=True)
class Trend(Component):
    """A level that moves by a slope each step; both also walk at random.

    Example:
        >>> smooth_curve = Trend(level_variance=0)
    """

    level_variance: float | None = None
    slope_variance: float | None = None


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


@dataclass(frozen=True)
class Irregular(Component):
    """White noise on each measurement.

    Example:
        >>> Irregular()
        Irregular(variance=None)
    """

    variance: float | None = None


def unknowns_of(component: Component) -> dict[str, int]:
    """How many numbers each parameter that is still to be fitted holds."""
    variances = {name: 1 for name, value in variances_of(component).items() if value is None}
    match component:
        case ARMA(ar=ar, ma=ma):
            return {k: n for k, n in {"ar": ar, "ma": ma}.items() if isinstance(n, int)} | variances
        case Constant(value=None):
            return {"value": 1}
    return variances
