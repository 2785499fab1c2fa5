"""The base of the kinds that are short definitions on the equations engine."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from driftline.estimators.least_squares.core import Robust
from driftline.kernels.arrays import Array
from driftline.kernels.records import EquationsOptions
from driftline.models.base import Log, Track
from driftline.models.compiled import ForgettingSettings
from driftline.models.equations.definition import Definition
from driftline.models.equations.offline import FittedPlant
from driftline.models.equations.plan import OPTIONS, EquationsPlan
from driftline.models.reports import Estimate, Report
from driftline.models.uncertainty import unknown

_CAPACITY = 640  # rows: these plants have few unknowns, and their devices are many

_VAGUEST = {"natural_frequency": 0.05}  # coloured noise alone can pass for a vaguer resonance


@dataclass(frozen=True)
class Plant:
    definition: Definition
    gates: Mapping[str, Sequence[str]]  # while one of these estimates is vague, those are unknown
    optional: Sequence[str] = ()  # estimates that may be unknown while the status is tracking
    at_rest: Mapping[str, str] = field(default_factory=dict)  # what stands in for each, if still
    lag: str | None = None  # a gate that is a time constant
    # Of each value, a standard error for what the equations leave out, which no data shrink.
    allowances: Mapping[str, float] = field(default_factory=dict)
    # Of a gate's value, the standard error beyond which a fit is not yet near enough to a Gaussian.
    vaguest: float = 0.2
    advice: Sequence[str] = ()  # estimates that are unknown while the fit is poor


class PlantSettings(ForgettingSettings):
    robust: Robust = Field(
        default="spikes",
        description="How outliers are treated. With `off`, a reading that leaps and comes straight "
        "back is kept; use it if the signals have real pulses of one sample. The other choices all "
        "set such a reading aside. Large errors are always given less weight.",
    )
    time_until: dict[Annotated[str, Field(min_length=1)], str] = Field(
        default_factory=dict,
        description="Conditions on the kind's estimates, such as `temperature >= 21`, each under "
        "the name of a further estimate: the seconds until it holds, if the inputs stay as they "
        "are.",
    )

    @abstractmethod
    def _plant(self) -> Plant: ...

    def options(self) -> EquationsOptions:
        options = OPTIONS.copy()
        options["screens"], options["capacity"] = self.robust != "off", _CAPACITY
        options["change_threshold"] = 0.0
        return options

    @model_validator(mode="after")
    def _compile(self) -> Self:
        self._compile_placing({"time_until": self.time_until})
        return self

    def fit(self, logs: Sequence[Log], progress: Callable[[float], object] = bool) -> FittedPlant:
        """The maximum-likelihood answer. Calls `progress` with the share that is done."""
        assert isinstance(self.plan, EquationsPlan)
        return FittedPlant(self.plan, logs, progress)

    def smooth(self, log: Log) -> dict[str, Track]:
        return self.fit([log]).smooth(log)


class WatchedSettings(PlantSettings):
    on_change: Literal["report", "reopen"] = Field(
        default="reopen",
        description="What to do when the plant changes: `report` publishes an event and keeps the "
        "old fit, and `reopen` publishes it and learns afresh.",
    )
    change_threshold: float = Field(
        default=18.0,
        gt=0,
        description="The evidence, as a log-likelihood ratio, that is needed to declare a change "
        "of the plant. A higher value gives fewer false alarms and later detection.",
    )

    def options(self) -> EquationsOptions:
        options = super().options()
        options["keeps_fit"] = self.on_change == "report"
        options["change_threshold"] = self.change_threshold
        return options


class PlantPlan(EquationsPlan):
    def __init__(self, settings: PlantSettings, plant: Plant, known: Any) -> None:
        """`known` holds the settings that give a stored state its meaning."""
        layout = {"signals": settings.signals, "known values": known}
        definition = replace(plant.definition, time_until=settings.time_until)
        super().__init__(settings.kind, definition, settings.clock(), settings.options(), layout)
        self._plant = plant
        self.needed = [name for name in self.shown if name not in plant.optional]

    def estimates(self, state: Array) -> dict[str, Estimate]:
        reading, plant = self.kernel.read(state), self._plant
        for name, part in plant.allowances.items():
            index = self.names.index(name)
            reading.variances[index] += (part * reading.values[index]) ** 2
        found = self._estimates_of(reading)
        vague = [
            name
            for name, variance in zip(self.names, reading.curvatures.tolist(), strict=False)
            if name in plant.gates and self._is_vague(state, name, found[name].value or 0, variance)
        ]
        for name in (name for gate in vague for name in plant.gates[gate]):
            found[name] = unknown(found[name].unit)
        return found

    def report(self, state: Array) -> Report:
        report = super().report(state)
        for name in self._plant.advice if report.fit == "poor" else ():
            report.estimates[name] = unknown(report.estimates[name].unit)
        return report

    def foresees(self, estimates: Mapping[str, Estimate]) -> bool:
        return all(estimates[name].value is not None for name in self.needed)

    def _is_vague(self, state: Array, name: str, value: float, variance: float) -> bool:
        return not variance < (_VAGUEST.get(name, self._plant.vaguest) * value) ** 2
