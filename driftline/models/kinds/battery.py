"""A battery's charge, from its current and its voltage."""

from typing import Literal

from pydantic import Field

from driftline.models.built_in import Plant, PlantPlan, PlantSettings
from driftline.models.equations.definition import (
    Belief,
    Definition,
    Hidden,
    Parameter,
    Refinements,
)
from driftline.models.everyday import DAY, HOUR
from driftline.models.open_circuit import OpenCircuit
from driftline.models.values import Number


class Battery(PlantSettings):
    """voltage = open_circuit(charge) + resistance · current + two polarisations"""

    kind: Literal["battery"] = Field(
        default="battery",
        description="Finds a battery's state of charge, capacity and resistance.",
    )
    voltage: str = Field(default="voltage", description="The signal of the voltage, in V.")
    current: str = Field(
        default="current", description="The signal of the current in A, positive when charging."
    )
    capacity: Number = Field(
        gt=0, le=1e9, description="The capacity in Ah, roughly. The label's figure will do."
    )
    open_circuit: OpenCircuit = Field(
        description="The battery's voltage at rest, at some states of charge."
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return self.current, self.voltage

    def _make_plan(self) -> PlantPlan:
        known = {"capacity": self.capacity, "open_circuit": self.open_circuit.model_dump()}
        return PlantPlan(self, self._plant(), known)

    def _plant(self) -> Plant:
        charges, voltages, doubts = self.open_circuit.trusted()
        usual = 0.02 * self.open_circuit.middle / self.capacity  # Ω: 2 % of the voltage at 1 C
        equations = [
            f"d(state_of_charge) = flow / ({HOUR} * capacity)",
            "fast_lag * d(fast) = fast_resistance * flow - fast",
            "slow_lag * d(slow) = slow_resistance * flow - slow",
            f"d(misfit) = -abs(current) / {0.3 * HOUR * self.capacity!r} * misfit",
            "flow = current - current_offset",
            f"resting = table(state_of_charge, {charges}, {voltages})",
            f"voltage = resting + {doubts!r} * misfit + resistance * flow + fast + slow",
        ]
        parameters = {
            "capacity": Belief(guess=self.capacity, factor=1.15),
            "current_offset": Parameter(guess=0, spread=0.02 * self.capacity),
            "resistance": Parameter(guess=usual, drifts=True),
            "fast_resistance": Belief(guess=usual / 2, factor=3),
            "slow_resistance": Belief(guess=usual / 2, factor=3),
            "fast_lag": Belief(guess=30, factor=3),
            "slow_lag": Belief(guess=800, factor=3),
        }
        swing = 0.005 * self.open_circuit.middle
        refinements = Refinements(
            nuisances=[name for name in parameters if name.startswith(("fast", "slow"))],
            undisturbed=["state_of_charge", "misfit", "slow"],
            hidden={
                "state_of_charge": Hidden(0.5, read_off=True, patience=2500 * DAY),
                "misfit": Hidden(1, stationary=True),
                "fast": Hidden(swing),
                "slow": Hidden(swing),
            },
            everyday=True,
            ranges={"state_of_charge": (0, 1)},
            shown=["state_of_charge", "resistance", "capacity", "current_offset"],
        )
        definition = Definition(
            equations,
            {"voltage": self.voltage},
            parameters,
            initial={"state_of_charge": 0.5, "misfit": 0, "slow": 0},
            inputs={"current": self.current},
            units={"resistance": "Ω", "capacity": "Ah", "current_offset": "A"},
            refinements=refinements,
        )
        return Plant(definition, {"resistance": ["resistance"]}, ["resistance"])
