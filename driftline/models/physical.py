"""The base of the kinds that are short definitions on the equations engine."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from pydantic import Field

from driftline.estimators.least_squares.core import Robust
from driftline.kernels.arrays import Array
from driftline.models.base import Log, Track
from driftline.models.compiled import ForgettingSettings
from driftline.models.equations.definition import Definition, Parameter, Suspect
from driftline.models.equations.offline import FittedPlant
from driftline.models.equations.plan import OPTIONS, EquationsPlan
from driftline.models.migration.predecessors import Predecessor
from driftline.models.migration.take_over import from_version_1
from driftline.models.reports import Estimate
from driftline.models.uncertainty import unknown

# Of its value, the standard error beyond which a fit is not yet near enough to a Gaussian.
_VAGUEST_USUALLY = 0.2
_VAGUEST = {"natural_frequency": 0.05}  # coloured noise alone can pass for a vaguer resonance

_SLOWEST_UNKICKED = 3600  # seconds; a slower curve with no seen start is the weather's or the day's

_RESTING = 200  # samples after a kick, before a plant that shows no motion is taken to have none
_CAPACITY = 640  # rows: these plants have few unknowns, and their devices are many

# A damping ratio is known relative to itself, unless it is near zero, where it may be zero.
DAMPING_RATIO = "damping_ratio = 0.01 * (exp(damping_grade) - exp(-damping_grade))"
DAMPING_GRADE = Parameter(guess=2.5, spread=2, min=-1, max=12)

DRY_FRICTION = Suspect("d(x)", "sign(d(x))", "dry friction", least_share=0.005)


@dataclass(frozen=True)
class Plant:
    definition: Definition
    gates: Mapping[str, Sequence[str]]  # while one of these estimates is vague, those are unknown
    optional: Sequence[str] = ()  # estimates that may be unknown while the status is tracking
    at_rest: Mapping[str, str] = field(default_factory=dict)  # what stands in for each, if still
    lag: str | None = None  # a gate that is a time constant


class PhysicalSettings(ForgettingSettings):
    robust: Robust = Field(
        default="spikes",
        description="How outliers are treated. With `off`, a reading that leaps and comes straight "
        "back is kept; use it if the signals have real pulses of one sample. The other choices all "
        "set such a reading aside. Large errors are always given less weight.",
    )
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

    @abstractmethod
    def _plant(self) -> Plant: ...

    @abstractmethod
    def _predecessor(self) -> Predecessor: ...

    def _make_plan(self) -> "PhysicalPlan":
        return PhysicalPlan(self, self._plant(), self._predecessor())

    def fit(self, logs: Sequence[Log], progress: Callable[[float], object] = bool) -> FittedPlant:
        """The maximum-likelihood answer. Calls `progress` with the share that is done."""
        assert isinstance(self.plan, EquationsPlan)
        return FittedPlant(self.plan, logs, progress)

    def smooth(self, log: Log) -> dict[str, Track]:
        return self.fit([log]).smooth(log)


class PhysicalPlan(EquationsPlan):
    def __init__(self, settings: PhysicalSettings, plant: Plant, predecessor: Predecessor) -> None:
        options = OPTIONS | {
            "screens": settings.robust != "off",
            "keeps_fit": settings.on_change == "report",
            "change_threshold": settings.change_threshold,
            "capacity": _CAPACITY,
        }
        self._predecessor = predecessor
        layout = {"signals": settings.signals, "known values": predecessor.known_values()}
        super().__init__(settings.kind, plant.definition, settings.clock(), options, layout)
        self._plant = plant
        self.needed = [name for name in self.shown if name not in plant.optional]

    def from_version_1(self, stored: Array) -> Array:
        return from_version_1(self, self._predecessor, stored)

    def estimates(self, state: Array) -> dict[str, Estimate]:
        reading, plant = self.kernel.read(state), self._plant
        found = self._estimates_of(reading)
        vague = [
            name
            for name, variance in zip(self.names, reading.curvatures.tolist(), strict=False)
            if name in plant.gates and self._is_vague(state, name, found[name].value or 0, variance)
        ]
        for name in (name for gate in vague for name in plant.gates[gate]):
            found[name] = unknown(found[name].unit)
        if plant.at_rest and self._is_resting(state):
            for name, instead in plant.at_rest.items():
                if found[name].value is None:
                    found[name] = found[instead]
        return found

    def _is_vague(self, state: Array, name: str, value: float, variance: float) -> bool:
        if not variance < (_VAGUEST.get(name, _VAGUEST_USUALLY) * value) ** 2:
            return True
        if name != self._plant.lag or variance == 0:
            return False
        # Any smooth curve begins like the answer to a kick that came before the first sample.
        watch = self.kernel.watch(state)
        return not watch.changes and value > min(watch.since_change, _SLOWEST_UNKICKED)

    def _is_resting(self, state: Array) -> bool:
        parts, watch = self.kernel.parts(state), self.kernel.watch(state)
        return parts.still and (not watch.changes or watch.since_change > _RESTING * parts.interval)
