"""The base of the kinds for springs and thermometers, which version 1 fitted in other ways."""

from abc import abstractmethod
from dataclasses import replace

from driftline.kernels.arrays import Array
from driftline.models.built_in import Plant, PlantPlan, WatchedSettings
from driftline.models.equations.definition import Parameter, Suspect
from driftline.models.migration.predecessors import Predecessor
from driftline.models.migration.take_over import from_version_1
from driftline.models.reports import Estimate

_SLOWEST_UNKICKED = 3600  # seconds; a slower curve with no seen start is the weather's or the day's

_RESTING = 200  # samples after a kick, before a plant that shows no motion is taken to have none

# A damping ratio is known relative to itself, unless it is near zero, where it may be zero.
DAMPING_RATIO = "damping_ratio = 0.01 * (exp(damping_grade) - exp(-damping_grade))"
DAMPING_GRADE = Parameter(guess=2.5, spread=2, min=-1, max=12)

DRY_FRICTION = Suspect("d(x)", "sign(d(x))", "dry friction", least_share=0.005)


class PhysicalSettings(WatchedSettings):
    @abstractmethod
    def _predecessor(self) -> Predecessor: ...

    def _make_plan(self) -> "PhysicalPlan":
        return PhysicalPlan(self, self._plant(), self._predecessor())


class PhysicalPlan(PlantPlan):
    def __init__(self, settings: PhysicalSettings, plant: Plant, predecessor: Predecessor) -> None:
        self._predecessor = predecessor
        definition = plant.definition
        if settings.time_until and "x" in definition.measured:
            units = {**definition.units, "position": definition.units.get("equilibrium", "m")}
            equations = [*definition.equations, "position = x"]
            plant = replace(plant, definition=replace(definition, equations=equations, units=units))
        super().__init__(settings, plant, predecessor.known_values())

    def from_version_1(self, stored: Array) -> Array:
        return from_version_1(self, self._predecessor, stored)

    def estimates(self, state: Array) -> dict[str, Estimate]:
        found, plant = super().estimates(state), self._plant
        if plant.at_rest and self._is_resting(state):
            for name, instead in plant.at_rest.items():
                if found[name].value is None:
                    found[name] = found[instead]
        return found

    def _is_vague(self, state: Array, name: str, value: float, variance: float) -> bool:
        if super()._is_vague(state, name, value, variance):
            return True
        if name != self._plant.lag or variance == 0:
            return False
        # Any smooth curve begins like the answer to a kick that came before the first sample.
        watch = self.kernel.watch(state)
        return not watch.changes and value > min(watch.since_change, _SLOWEST_UNKICKED)

    def _is_resting(self, state: Array) -> bool:
        parts, watch = self.kernel.parts(state), self.kernel.watch(state)
        return parts.still and (not watch.changes or watch.since_change > _RESTING * parts.interval)
