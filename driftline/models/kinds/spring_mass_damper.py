"""A mass on a spring and a damper, pushed by a measured force."""

from typing import Annotated, Literal

from pydantic import Field

from driftline.models.base import WantedUnit
from driftline.models.built_in import Plant
from driftline.models.equations.definition import Definition, Parameter, Refinements, Suspect
from driftline.models.migration.predecessors import SpringMassDamperV1
from driftline.models.physical import (
    DAMPING_GRADE,
    DAMPING_RATIO,
    DRY_FRICTION,
    PhysicalSettings,
)
from driftline.models.values import Number

_UNITS = {"mass": "kg", "damping": "N·s/m", "stiffness": "N/m", "natural_frequency": "rad/s"}
_POWERS = {"mass": (2, -1, 1), "damping": (1, -1, 1), "stiffness": (0, -1, 1)}  # see `guessing`
_DELAY = Parameter(guess=0, spread=5, min=-1)  # samples; a smooth force leads a held one by a half

_FREQUENCY, _CRITICAL = "natural_frequency = sqrt(stiffness / mass)", "(2 * sqrt(stiffness * mass))"
_PUSH = "delay(force, dead_time)"
_SUSPECTS = (
    DRY_FRICTION,
    *(Suspect("d(x)", f"x**{power}", "a spring that is not linear") for power in (2, 3)),
    *(Suspect("d(x)", f"{_PUSH}**{power}", "a force that saturates") for power in (2, 3)),
)


class SpringMassDamper(PhysicalSettings):
    """M·ẍ + D·ẋ + K·(x - offset) = force"""

    kind: Literal["spring_mass_damper"] = Field(
        default="spring_mass_damper",
        description="Finds the mass, damping and stiffness of a body that a measured force moves.",
    )
    force: str = Field(default="force", description="The signal of the applied force, in N.")
    position: str = Field(default="position", description="The signal of the position, in m.")
    fixed: dict[Literal["mass", "damping", "stiffness"], Annotated[Number, Field(ge=0)]] = Field(
        default_factory=dict,
        description="The known values among `mass` (kg), `damping` (N·s/m) and `stiffness` (N/m). "
        "A mass with no spring needs `stiffness = 0`.",
    )
    bandwidth_hz: float | None = Field(
        default=None,
        gt=0,
        le=1e12,
        description="Accepted so that older configs still load. It has no effect.",
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return self.force, self.position

    def wanted_units(self) -> dict[str, WantedUnit]:
        return {self.force: WantedUnit("N"), self.position: WantedUnit("m")}

    def _predecessor(self) -> SpringMassDamperV1:
        return SpringMassDamperV1(self.fixed)

    def _plant(self) -> Plant:
        if self.fixed.get("mass") == 0:
            raise ValueError("a fixed mass must be above 0")
        free = [name for name in _POWERS if name not in self.fixed]
        parameters = dict.fromkeys(free, Parameter(guess=1))
        equations = [
            # The bias takes up the offsets of both sensors, their drift, and any slow force.
            f"mass * d2(x) + damping * d(x) + stiffness * x = {_PUSH} + bias",
            "d(bias) = 0",
            *(f"{name} = {value!r}" for name, value in self.fixed.items()),
        ]
        resonance = ["natural_frequency", "damping_ratio"]
        gates: dict[str, list[str]] = {name: free for name in free if name != "damping"}
        if self.fixed.get("stiffness") == 0:
            equations += [f"{name} = 0" for name in resonance]  # which the gate takes for unknown
        elif parameters.pop("damping", None):
            equations += [_FREQUENCY, DAMPING_RATIO, f"damping = damping_ratio * {_CRITICAL}"]
            parameters["damping_grade"] = DAMPING_GRADE
        else:
            equations += [_FREQUENCY, f"damping_ratio = damping / {_CRITICAL}"]
        refinements = Refinements(
            guessing={name: _POWERS[name] for name in free},
            nuisances=["dead_time"],
            in_intervals=["dead_time"],
            creeping=len(parameters),
            suspects=_SUSPECTS,
            echoes=8,
            wary=True,
            centred=True,
            shown=[*_UNITS, "damping_ratio"],
        )
        definition = Definition(
            equations,
            {"x": self.position},
            parameters | {"dead_time": _DELAY},
            initial={"bias": 0},
            inputs={"force": self.force},
            units=_UNITS,
            refinements=refinements,
        )
        optional = resonance if self.fixed.get("stiffness") == 0 else []
        return Plant(definition, gates | {"natural_frequency": resonance}, optional)
