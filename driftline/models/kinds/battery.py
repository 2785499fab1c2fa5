"""A battery's charge, from its current and its voltage."""

from typing import Literal

from pydantic import Field

from driftline.kernels.records import EquationsOptions
from driftline.models.base import WantedUnit
from driftline.models.built_in import Plant, PlantPlan, PlantSettings
from driftline.models.equations.definition import Belief, Definition, Hidden, Refinements, Start
from driftline.models.everyday import DAY, HOUR
from driftline.models.open_circuit import OpenCircuit
from driftline.models.values import Number

_POLARISATIONS = {
    "fast_share": Belief(guess=0.3, factor=2.5),  # of the resistance
    "fast_lag": Belief(guess=10, factor=2.5),
    "middle_share": Belief(guess=0.5, factor=2),
    "middle_lag": Belief(guess=150, factor=2),
}
_DIFFUSION = 1500  # seconds; the slowest polarisation's size is learned, but its lag cannot be
_LOOK, _LOOK_AT_REST = (
    0.05,
    6 * HOUR,
)  # the charge, or the rest, that gives a fresh look at the curve


class Battery(PlantSettings):
    """voltage = open_circuit(charge) + resistance · (current + three lagging parts of it)"""

    kind: Literal["battery"] = Field(
        default="battery",
        description="Finds a battery's state of charge, capacity and resistance.",
    )
    voltage: str = Field(default="voltage", description="The signal of the voltage, in V.")
    current: str = Field(
        default="current", description="The signal of the current in A, positive when charging."
    )
    capacity: Number = Field(
        ge=1e-6, le=1e9, description="The capacity in Ah, to within about a fifth."
    )
    open_circuit: OpenCircuit = Field(
        description="The battery's voltage at rest, at some states of charge."
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return self.current, self.voltage

    def wanted_units(self) -> dict[str, WantedUnit]:
        return {self.current: WantedUnit("A"), self.voltage: WantedUnit("V")}

    def options(self) -> EquationsOptions:
        """What is hard to learn is in the states, so the search has little to do."""
        options = super().options()
        options["capacity"], options["challengers"] = 256, 0
        return options

    def _make_plan(self) -> PlantPlan:
        known = {"capacity": self.capacity, "open_circuit": self.open_circuit.model_dump()}
        return PlantPlan(self, self._plant(), known)

    def _plant(self) -> Plant:
        """The voltage follows the curve only loosely, through the state `resting`. Read directly,
        every kink of the curve would pass for an exact measurement of the charge."""
        curve, full = self.open_circuit.trusted(), HOUR * self.capacity
        place = f"state_of_charge + 0.01 * misfit, {curve.charges}"
        equations = [
            "d(state_of_charge) = (current * (1 + stretch) - bias) / full",
            f"d(resting) = table({place}, {curve.slopes}) * (current - bias) / full"
            f" + (use / {_LOOK} + 1 / {_LOOK_AT_REST}) * (expected - resting)",
            "fast_lag * d(fast) = current - fast",
            "middle_lag * d(middle) = current - middle",
            f"{_DIFFUSION} * d(slow) = current - slow",
            # The curve's error changes with the charge, and the resistance with the weather too.
            f"d(misfit) = -(2 * use + 0.2 / {DAY}) * misfit",
            f"d(warmth) = -(use + 1 / {DAY}) * warmth",
            *(f"d({name}) = 0" for name in ("stretch", "bias", "slow_share")),
            "use = abs(current) / full",
            f"capacity = full / {HOUR} / (1 + stretch)",
            "current_offset = bias / (1 + stretch)",
            "resistance = usual_resistance * exp(-warmth)",
            f"expected = table({place}, {curve.voltages}) + {2 / 3 * curve.doubt!r} * misfit"
            " + resistance * slow_share * (slow - bias)",
            "drop = resistance"
            " * (current - bias + fast_share * (fast - bias) + middle_share * (middle - bias))",
            "voltage = resting + drop",
            "by_the_curve = expected + drop",
        ]
        usual = 0.02 * self.open_circuit.middle / self.capacity  # Ω: 2 % of the voltage at 1 C
        parameters = {"usual_resistance": Belief(guess=usual, factor=4)} | _POLARISATIONS
        hidden = {
            "state_of_charge": Hidden(0.5, Start.READ_OFF, patience=2500 * DAY),
            "stretch": Hidden(0.1, Start.KEPT, patience=1000 * DAY),
            "bias": Hidden(0.04 * self.capacity**0.8, Start.KEPT, patience=1000 * DAY),
            "slow_share": Hidden(0.5, Start.KEPT, patience=30 * DAY),
            "resting": Hidden(1.2 * curve.doubt, stationary=True),
            "misfit": Hidden(1, stationary=True),
            "warmth": Hidden(0.25, stationary=True),
        } | dict.fromkeys(["fast", "middle", "slow"], Hidden(0.2 * self.capacity))
        refinements = Refinements(
            nuisances=list(parameters),
            undisturbed=[name for name in hidden if name != "middle"],
            hidden=hidden,
            everyday=True,
            guide="by_the_curve",
            finest=0.002,
            ranges={"state_of_charge": (0, 1)},
            shown=["state_of_charge", "resistance", "capacity", "current_offset"],
        )
        starts = {"state_of_charge": 0.5, "slow_share": 0.8, "resting": self.open_circuit.middle}
        definition = Definition(
            equations,
            {"voltage": self.voltage},
            parameters,
            fixed={"full": full},
            initial=dict.fromkeys(hidden, 0.0) | starts,
            inputs={"current": self.current},
            units={"resistance": "Ω", "capacity": "Ah", "current_offset": "A", "voltage": "V"},
            refinements=refinements,
        )
        return Plant(definition, {})
