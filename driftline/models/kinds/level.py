"""A store that is used up and refilled: a tank, a pellet store or a coin cell."""

from typing import Literal

from pydantic import Field

from driftline.models.built_in import Plant
from driftline.models.equations.definition import Definition, Hidden, Refinements
from driftline.models.everyday import DAY, EverydaySettings, daily_swing


class Level(EverydaySettings):
    """The level falls at a rate that wanders slowly, in bursts and with a daily rhythm."""

    kind: Literal["level"] = Field(
        default="level", description="Follows a level and its rate of use, across refills."
    )
    value: str = Field(default="value", description="The signal of the level, in any unit.")
    unit: str | None = Field(
        default=None, min_length=1, description="Its unit, which labels the estimates."
    )

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.value,)

    def _plant(self) -> Plant:
        equations = ["d(level) = rate + rhythm / 13751", "d(rate) = 0", *daily_swing("rhythm")]
        refinements = Refinements(
            undisturbed=["rhythm_ahead"],
            sizes={"rhythm": 0.001, "rhythm_ahead": 0.001},
            hidden={
                "rate": Hidden(kept=True),
                "rhythm": Hidden(kept=True, patience=DAY / 2500),
                "rhythm_ahead": Hidden(kept=True),
            },
            everyday=True,
            refills=True,
            shown=["level", "rate"],
        )
        definition = Definition(
            equations,
            {"level": self.value},
            {},
            initial=dict.fromkeys(["rate", "rhythm", "rhythm_ahead"], 0),
            units={"level": self.unit, "rate": f"{self.unit}/s"} if self.unit else {},
            refinements=refinements,
        )
        return Plant(definition, {})
