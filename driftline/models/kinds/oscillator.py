"""A damped oscillation, swinging freely."""

from typing import Literal

from pydantic import Field

from driftline.models.base import WantedUnit
from driftline.models.built_in import Plant
from driftline.models.equations.definition import Definition, Kicks, Parameter, Refinements
from driftline.models.migration.predecessors import OscillatorV1
from driftline.models.physical import (
    DAMPING_GRADE,
    DAMPING_RATIO,
    DRY_FRICTION,
    PhysicalSettings,
)


class Oscillator(PhysicalSettings):
    """ẍ + 2ζω·ẋ + ω²·(x - equilibrium) = 0"""

    kind: Literal["oscillator"] = Field(
        default="oscillator",
        description="Finds the natural frequency, damping ratio and equilibrium of a free swing.",
    )
    position: str = Field(default="position", description="The signal that swings.")
    unit: str = Field(
        default="m",
        description="The unit of the position, which labels the estimate of the equilibrium.",
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.position,)

    def wanted_units(self) -> dict[str, WantedUnit]:
        return {self.position: WantedUnit(self.unit, "unit")}

    def _predecessor(self) -> OscillatorV1:
        return OscillatorV1()

    def _plant(self) -> Plant:
        shown = ["natural_frequency", "damping_ratio", "equilibrium"]
        equations = [
            "d2(x) + 2 * damping_ratio * natural_frequency * d(x)"
            " + natural_frequency**2 * (x - equilibrium) = 0",
            "d(equilibrium) = 0",
            DAMPING_RATIO,
        ]
        refinements = Refinements(
            guessing={"natural_frequency": (-1, 0, 0)},
            creeping=2,
            suspects=[DRY_FRICTION],
            kicks=Kicks.KEEP_PARAMETERS,
            wary=True,
            shown=shown,
        )
        definition = Definition(
            equations,
            {"x": self.position},
            {"natural_frequency": Parameter(guess=1), "damping_grade": DAMPING_GRADE},
            units={"natural_frequency": "rad/s", "equilibrium": self.unit},
            refinements=refinements,
        )
        return Plant(definition, {"natural_frequency": shown})
