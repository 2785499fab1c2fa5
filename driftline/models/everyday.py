"""What the everyday kinds share: plants that run for months, on sensors that may fall silent."""

import math

from driftline.kernels.records import ClockConfig
from driftline.models.built_in import PlantPlan, PlantSettings

HOUR, DAY = 3600.0, 86_400.0
DAILY_TURN = 2 * math.pi / DAY  # rad/s
_HABITS_LAST = 5 * DAY


def daily_swing(name: str) -> list[str]:
    """A state that swings once a day, with a size and a phase that change over some days."""
    turn, fade = DAILY_TURN, 1 / _HABITS_LAST
    return [
        f"d({name}) = {turn!r} * {name}_ahead - {fade!r} * {name}",
        f"d({name}_ahead) = -{turn!r} * {name} - {fade!r} * {name}_ahead",
    ]


class EverydaySettings(PlantSettings):
    def clock(self, *, even: bool = False) -> ClockConfig:
        """A silence means that nothing has changed, unless `max_gap` says otherwise."""
        return super().clock() | {"max_gap": self.max_gap or math.inf}

    def _make_plan(self) -> PlantPlan:
        return PlantPlan(self, self._plant(), {})
