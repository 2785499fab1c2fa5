"""One signal as a sum of components, such as a trend and a season."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StrictInt, model_validator

from driftline.estimators.time_series import assembly, components
from driftline.estimators.time_series.component_parameters import Unknowns
from driftline.estimators.time_series.model import TimeSeries
from driftline.models.base import Log, Tuning, WantedUnit
from driftline.models.expressions.trees import (
    Expression,
    Signal,
    parse,
    parse_signal,
    plain_signals,
)
from driftline.models.filtering.plan import (
    MOST_STATES,
    FilterPlan,
    FilterSettings,
    Readout,
    System,
)

_UNTUNED_ADAPTATION = 0.01

# Each type's class, the keys that it needs, and those that it may have.
_TYPES: dict[str, tuple[Callable[..., components.Component], set[str], set[str]]] = {
    "level": (components.Level, set(), {"variance"}),
    "trend": (components.Trend, set(), {"level_variance", "slope_variance"}),
    "seasonal": (components.Seasonal, {"period"}, {"harmonics", "variance"}),
    "ar": (components.AR, {"ar"}, {"variance"}),
    "arma": (components.ARMA, set(), {"ar", "ma", "variance"}),
    "regressor": (components.Regressor, {"signal"}, {"variance"}),
    "constant": (components.Constant, set(), {"value"}),
    "irregular": (components.Irregular, set(), {"variance"}),
}

Variance = Annotated[float, Field(ge=0)] | None
Coefficients = (
    Annotated[list[float], Field(max_length=MOST_STATES)]
    | Annotated[StrictInt, Field(ge=0, le=MOST_STATES)]
    | None
)


class ComponentTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    type: Literal[
        "level", "trend", "seasonal", "ar", "arma", "regressor", "constant", "irregular"
    ] = Field(
        description="Which component this is. The type decides which of the other keys apply."
    )
    period: float | None = Field(
        default=None,
        description="The length of a `seasonal` component's cycle, in steps. It must be a whole "
        "number unless `harmonics` is given.",
    )
    harmonics: int | None = Field(
        default=None,
        description="The number of sinusoids that make up a `seasonal` component. By default it "
        "has one value for each step of the period.",
    )
    signal: Expression | None = Field(
        default=None, description="The expression that a `regressor` multiplies by its coefficient."
    )
    value: float | None = Field(
        default=None, description="The value of a `constant`, in the unit of the series."
    )
    ar: Coefficients = Field(
        default=None,
        description="The autoregressive coefficients of an `ar` or `arma` component, or how many "
        "of them to fit.",
    )
    ma: Coefficients = Field(
        default=None,
        description="The moving-average coefficients of an `arma` component, or how many of them "
        "to fit.",
    )
    variance: Variance = Field(
        default=None,
        description="The variance of the noise that drives the component at each step. `driftline "
        "fit` tunes it unless it is 0, which is the default for a `regressor`.",
    )
    level_variance: Variance = Field(
        default=None,
        description="The variance of the random change in a `trend`'s level at each step.",
    )
    slope_variance: Variance = Field(
        default=None,
        description="The variance of the random change in a `trend`'s slope at each step.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        _, needed, optional = _TYPES[self.type]
        given = self.model_dump(exclude_none=True, exclude={"type"}).keys()
        if missing := needed - given:
            raise ValueError(f"type {self.type} needs {min(missing)}")
        if extra := given - needed - optional:
            keys = ", ".join(sorted(needed | optional))
            raise ValueError(f"type {self.type} has no {min(extra)}; its keys are {keys}")
        self.component()
        return self

    def component(self) -> components.Component:
        keys = self.model_dump(exclude_none=True, exclude={"type", "signal"})
        return _TYPES[self.type][0](**keys)

    def to_tune(self) -> components.Component:
        """With every parameter open again, but for the variances that are zero."""
        component: Any = self.component()
        keys: dict[str, Any] = {
            k: None for k, v in components.variances_of(component).items() if v != 0
        }
        keys |= {k: len(v) for k in ("ar", "ma") if isinstance(v := getattr(self, k), list)}
        keys |= {"value": None} if self.type == "constant" else {}
        opened: components.Component = replace(component, **keys)
        return opened


class TimeSeriesSettings(FilterSettings):
    """value = the sum of the components"""

    kind: Literal["time_series"] = Field(
        default="time_series",
        description="Splits one signal into components, such as a trend and a season.",
    )
    value: Signal = Field(
        description="The signal that the components add up to. A leading `=` makes it an "
        "expression."
    )
    components: dict[Annotated[str, Field(min_length=1)], ComponentTable] = Field(
        min_length=1,
        max_length=MOST_STATES,
        description="A table for each component, under the name that its estimate will have.",
    )
    unit: str | None = Field(
        default=None, description="The unit of the signal, which labels the estimates."
    )

    def wanted_units(self) -> dict[str, WantedUnit]:
        return plain_signals({self.value: WantedUnit(self.unit, "unit")})

    def _unknowns(self) -> Unknowns:
        return Unknowns({name: table.component() for name, table in self.components.items()})

    def _make_plan(self) -> FilterPlan:
        if self.adaptation is None and self._unknowns().positive.any():
            return FilterPlan(self.model_copy(update={"adaptation": _UNTUNED_ADAPTATION}))
        return FilterPlan(self)

    def _filled(self) -> assembly.Components:
        """Until they are tuned, variances start at 1, coefficients are 0, a constant is unknown."""
        unknowns = self._unknowns()
        filled = unknowns.filled(unknowns.positive.astype(np.float64))
        filled |= {name: components.Level(0) for name, key in unknowns.places if key == "value"}
        return TimeSeries(**filled).components

    def system(self) -> System:
        filled = self._filled()
        model, mean, covariance = assembly.assemble(filled)
        if not (model.process_noise.any() or model.observation_noise.any()):
            raise ValueError("components must hold some noise; add one of type irregular")
        readouts = {}
        for name, (row, observed) in assembly.readouts(filled).items():
            unit = self.unit if name in self.components else None
            if self.unit and name not in self.components and name.endswith("_slope"):
                unit = f"{self.unit}/step"
            readouts[name] = Readout(row, unit, observed)
        varying = {
            (0, state): parse(self.components[name].signal or "")
            for name, state in assembly.regressor_states(filled).items()
        }
        observations, forecasts = [parse_signal(self.value)], {"forecast": self.unit}
        return System(model, observations, readouts, forecasts, (), varying, mean, covariance)

    def tune(self, logs: Sequence[Log], progress: Callable[[float], None]) -> Tuning:
        runs = [run for log in logs for run in self._filter_plan.series(log)]
        if not runs:
            raise ValueError(f"the log has no usable sample of {self.value}")
        states = assembly.regressor_states(self._filled())
        xs = [{k: run.matrices["observation"][:, 0, i] for k, i in states.items()} for run in runs]
        guess = TimeSeries(**{name: table.to_tune() for name, table in self.components.items()})
        fit = guess.fit(
            [run.Y for run in runs], xs if states else None, separate=True, progress=progress
        )

        tables = {k: table.model_dump(exclude_none=True) for k, table in self.components.items()}
        notes = [f"log-likelihood {fit.log_likelihood:.2f}, AIC {fit.aic:.2f}"]
        for name, stderrs in fit.stderrs.items():
            for key, stderr in stderrs.items():
                value = getattr(fit.model.components[name], key)
                # Rounding could carry coefficients over the edge of stationarity.
                exact = isinstance(value, tuple) or key == "value"
                tables[name][key] = np.array(value).tolist() if exact else float(f"{value:.6g}")
                pairs = zip(np.atleast_1d(value), np.atleast_1d(stderr), strict=True)
                shown = (f"{v:.6g}" + (f" ± {e:.2g}" if np.isfinite(e) else "") for v, e in pairs)
                notes.append(f"{name}.{key}: {', '.join(shown)}")
        if not fit.converged:
            notes.append("the search did not settle; try fewer components or a longer log")
        return Tuning({"components": tables}, notes)
