"""A load swinging on a spring of known stiffness."""

from typing import Literal

from pydantic import Field

from driftline.models.base import WantedUnit
from driftline.models.built_in import Plant
from driftline.models.equations.definition import Definition, Kicks, Parameter, Refinements
from driftline.models.migration.predecessors import SpringScaleV1
from driftline.models.physical import DRY_FRICTION, PhysicalSettings

_MUCH_FRICTION = 0.05  # less hardly biases a mass, and a damping that is given wrongly mimics it


class SpringScale(PhysicalSettings):
    """m·ẍ + c·ẋ + k·x = m·g, with x downwards from the unloaded spring's end"""

    kind: Literal["spring_scale"] = Field(
        default="spring_scale",
        description="Finds the mass on a known spring while it is still swinging.",
    )
    position: str = Field(
        default="position",
        description="The signal of the position, in m, measured downwards from the end of the "
        "unloaded spring.",
    )
    stiffness: float = Field(gt=0, le=1e50, description="The stiffness of the spring, in N/m.")
    damping: float = Field(ge=0, le=1e50, description="The viscous damping of the scale, in N·s/m.")
    gravity: float = Field(
        default=9.80665, gt=0, le=1e50, description="The acceleration of gravity, in m/s²."
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.position,)

    def wanted_units(self) -> dict[str, WantedUnit]:
        return {self.position: WantedUnit("m")}

    def _predecessor(self) -> SpringScaleV1:
        return SpringScaleV1(self.stiffness, self.damping, self.gravity)

    def _plant(self) -> Plant:
        """The sag and the period each weigh the load. Only the sag suffers from an offset."""
        shown = ["mass", "mass_from_crossings"]
        equations = [
            "mass_from_crossings * d2(x) + damping * d(x) + stiffness * (x - equilibrium) = 0",
            "d(equilibrium) = 0",
            "mass = stiffness * equilibrium / gravity",
            "mass_at_rest = stiffness * x / gravity",
        ]
        refinements = Refinements(
            guessing={"mass_from_crossings": (2, 0, 0)},
            suspects=[DRY_FRICTION._replace(least_share=_MUCH_FRICTION)],
            kicks=Kicks.KEEP_NOTHING,
            wary=True,
            shown=shown,
            blends=True,
        )
        definition = Definition(
            equations,
            {"x": self.position},
            {"mass_from_crossings": Parameter(guess=self.stiffness)},
            fixed={"stiffness": self.stiffness, "damping": self.damping, "gravity": self.gravity},
            units=dict.fromkeys([*shown, "mass_at_rest"], "kg"),
            refinements=refinements,
        )
        gates = {"mass_from_crossings": shown}
        return Plant(definition, gates, ["mass_from_crossings"], {"mass": "mass_at_rest"})
