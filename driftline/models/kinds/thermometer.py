"""A thermometer on its way to a new temperature."""

from typing import Literal

from pydantic import Field

from driftline.models.base import WantedUnit
from driftline.models.built_in import Plant
from driftline.models.equations.definition import Definition, Kicks, Parameter, Refinements
from driftline.models.migration.predecessors import ThermometerV1
from driftline.models.physical import PhysicalSettings

# The second lag, as a part of the time constant. Most probes have next to none.
_SHEATH_SHARE = Parameter(guess=0.002, spread=0.25, min=0.002, max=0.7)

# When a plunge is found, a sheath still withholds about this part of it. The state `lead` is only
# what differs from that, so the second lag cannot pass for a second step.
_WITHHELD = 0.6


class Thermometer(PhysicalSettings):
    """τ·dT/dt + T = T∞"""

    kind: Literal["thermometer"] = Field(
        default="thermometer",
        description="Predicts the temperature at which a slow sensor will settle.",
    )
    temperature: str = Field(
        default="temperature", description="The signal of the sensor's reading."
    )
    time_constant: float | None = Field(
        default=None,
        gt=0,
        description="The sensor's time constant in seconds, if it is known. Giving it makes the "
        "prediction come sooner. By default it is fitted.",
    )
    unit: str = Field(
        default="°C",
        description="The unit of the reading, which labels the estimated temperatures.",
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.temperature,)

    def wanted_units(self) -> dict[str, WantedUnit]:
        return {self.temperature: WantedUnit(self.unit, "unit")}

    def _predecessor(self) -> ThermometerV1:
        return ThermometerV1(self.time_constant, _WITHHELD)

    def _plant(self) -> Plant:
        equations = [
            "time_constant * d(temperature) = sheath - temperature",
            # These say τ₂·ṡ = T∞ - s for the sheath's temperature s.
            f"sheath = final_temperature - {_WITHHELD} * (final_temperature - temperature) + lead",
            f"d(lead) + {_WITHHELD} * d(temperature)"
            " = (final_temperature - sheath) / (sheath_share * time_constant)",
            "d(final_temperature) = 0",
        ]
        learned = {"time_constant": Parameter(guess=1)}
        if self.time_constant is not None:
            equations.append(f"time_constant = {self.time_constant!r}")
            learned = {}
        units = {"final_temperature": self.unit, "temperature": self.unit, "time_constant": "s"}
        refinements = Refinements(
            guessing={"time_constant": (1, 0, 0)},
            nuisances=["sheath_share"],
            creeping=len(learned),
            undisturbed=["lead"],
            sizes={"final_temperature": 1, "lead": 0.012, "temperature": 0.03},
            kicks=Kicks.KEEP_PARAMETERS,
            wary=True,
            shown=list(units),
        )
        definition = Definition(
            equations,
            {"temperature": self.temperature},
            learned | {"sheath_share": _SHEATH_SHARE},
            initial={"lead": 0},
            units=units,
            refinements=refinements,
        )
        gates = {"time_constant": ["final_temperature", "time_constant"]}
        return Plant(
            definition, gates, at_rest={"final_temperature": "temperature"}, lag="time_constant"
        )
