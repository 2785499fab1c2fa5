"""A heated room: how much heat it loses, and how much it stores."""

import math
from typing import Literal

from pydantic import Field

from driftline.models.base import WantedUnit
from driftline.models.built_in import Plant, WatchedSettings
from driftline.models.equations.definition import Belief, Definition, Hidden, Parameter, Refinements
from driftline.models.everyday import DAY, HOUR, EverydaySettings, daily_swing

_PACE = 900.0  # seconds between the rows that are fitted
_SPELL = 3 * DAY
_PARAMETERS = {
    "heat_loss": Parameter(guess=0.07),  # times the heating's spread
    "storage": Belief(guess=40 * HOUR, factor=3),
    "air_share": Belief(guess=0.1, factor=2.5),
    "coupling": Belief(guess=6, factor=2),
    "draught": Parameter(guess=0.25, spread=0.2, min=0, max=0.95),
    "free_rise": Parameter(guess=2, spread=1.5, min=0),
    "depth": Parameter(guess=0.05, spread=0.4, min=0),
    "radiator_lag": Belief(guess=600, factor=2.5),
}
# A real room has many nodes, and two that act alike need not store the same.
_ALLOWANCES = {"heat_capacity": 0.08, "time_constant": 0.03}


class Room(EverydaySettings, WatchedSettings):
    """Air and fabric as two nodes, warmed by the heating, the sun, people and appliances."""

    kind: Literal["room"] = Field(
        default="room", description="Finds the heat loss and heat capacity of a room or a house."
    )
    temperature: str = Field(
        default="temperature", description="The signal of the air's temperature, in °C."
    )
    outside: str = Field(
        default="outside", description="The signal of the temperature outside, in °C."
    )
    heating: str = Field(
        default="heating",
        description="The signal of the heating: its power, a valve's opening, or on and off.",
    )
    sun: str | None = Field(
        default=None, description="The signal of the sunshine, in any unit, if there is one."
    )
    heating_unit: str = Field(
        default="W",
        description="The unit of the heating, which labels the estimates: `W`, `kW`, `%` for a "
        "valve, or `on` for on and off.",
        min_length=1,
    )

    @property
    def signals(self) -> tuple[str, ...]:
        sun = [self.sun] if self.sun else []
        return self.heating, *sun, self.outside, self.temperature

    def wanted_units(self) -> dict[str, WantedUnit]:
        return {
            self.heating: WantedUnit(self.heating_unit, "heating_unit"),
            self.outside: WantedUnit("°C"),
            self.temperature: WantedUnit("°C"),
        }

    def _plant(self) -> Plant:
        """Heat is counted in the degrees by which it would raise the room. Conductances are parts
        of the heat loss, and capacities are the seconds that the heat loss takes to drain them."""
        solar = " + sun_rise * sun" if self.sun else ""
        equations = [
            "radiator_lag * d(rise) = heating / heat_loss - rise",
            f"air_time * d(temperature) = rise + habit{solar} + background - depth * temperature"
            " - draught * (temperature - outside) - inner * (temperature - fabric)",
            "fabric_time * d(fabric) = inner * (temperature - fabric) - outer * (fabric - outside)",
            # Free heat comes in spells. Within one it looks just like heat that the ground or a
            # thick wall gives back, which would otherwise be counted as lost for good.
            f"{_SPELL} * d(background) = free_rise + depth * temperature - background",
            *daily_swing("habit"),
            "air_time = storage * air_share / (1 + air_share)",
            "fabric_time = storage / (1 + air_share)",
            "inner = 1 - draught + coupling",  # so that the paths to the outside add up to 1
            "outer = (1 - draught) * inner / coupling",
            "free_heat = heat_loss * free_rise",
            # The sum and the product of the two nodes' time constants, and then the longer.
            "both = air_time + fabric_time * (inner + draught) / (inner + outer)",
            "product = air_time * fabric_time / (inner + outer)",
            "longer = (both + sqrt(both**2 - 4 * product)) / 2",
            # What the background takes up within that time is stored too.
            f"deep_time = depth * {_SPELL} * (1 - exp(-longer / {_SPELL}))",
            "time_constant = longer + deep_time",
            "heat_capacity = heat_loss * (storage + deep_time)",
        ]
        parameters = _PARAMETERS | ({"sun_rise": Parameter(guess=0.01)} if self.sun else {})
        refinements = Refinements(
            guessing={"heat_loss": (0, 0, 1)},
            nuisances=[name for name in parameters if name not in ("heat_loss", "storage")],
            undisturbed=["rise", "background", "habit_ahead"],
            hidden={
                "background": Hidden(1.2, stationary=True),
                "habit": Hidden(2, patience=DAY),
                "habit_ahead": Hidden(2),
                "fabric": Hidden(2),
                "rise": Hidden(10),
            },
            everyday=True,
            pace=_PACE,
            finest=0.004,
            ranges={"free_heat": (0, math.inf)},
            shown=["heat_loss", "heat_capacity", "time_constant", "free_heat", "temperature"],
        )
        heat = self.heating_unit
        energy = {"W": "J", "kW": "kJ"}.get(heat, f"{heat}·s")
        units = {"heat_loss": f"{heat}/K", "heat_capacity": f"{energy}/K", "free_heat": heat}
        definition = Definition(
            equations,
            {"temperature": self.temperature},
            parameters,
            initial={"habit": 0, "habit_ahead": 0},
            inputs={"heating": self.heating, "outside": self.outside}
            | ({"sun": self.sun} if self.sun else {}),
            units=units | {"time_constant": "s", "temperature": "°C"},
            refinements=refinements,
        )
        gates = {name: [name] for name in _ALLOWANCES}
        gates["heat_loss"] = ["heat_loss", "heat_capacity", "free_heat"]
        return Plant(definition, gates, list(_ALLOWANCES), allowances=_ALLOWANCES, vaguest=0.3)
