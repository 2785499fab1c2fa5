"""The heat loss UA of a stirred tank, from C·dT/dt = P - UA·(T - ambient).

Over a span of time, ∫P dt - C·ΔT = UA·∫(T - ambient) dt, so no derivative of a noisy temperature
is needed. Spans share no sample, which keeps their errors independent, as RLS assumes.
"""

import math
import struct
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from driftline import RLS
from driftline.models import Diagnostics, Estimate, Model, Report, Settings

# What is stored ahead of the RLS: a tag, the previous sample, and the sums of the open balance.
_TAG = b"TANK1"
_BALANCE = struct.Struct("<5s7d")


class Tank(Settings):
    """The keys of the `model` table."""

    kind: Literal["tank"] = "tank"
    power: str = "power"  # W, held until the next sample
    temperature: str = "temperature"
    ambient: str = "ambient"
    heat_capacity: float = Field(gt=0)  # J/K
    span: float = Field(default=1800.0, gt=0)  # seconds in one energy balance
    max_gap: float = Field(default=300.0, gt=0)  # a longer silence abandons the balance

    @property
    def signals(self) -> tuple[str, ...]:
        return self.power, self.temperature, self.ambient

    def build(self) -> Model:
        return TankModel(self)


class TankModel(Model):
    """One tank."""

    def __init__(self, settings: Tank) -> None:
        self._settings = settings
        self._rls = RLS(1)
        self.interrupt()

    def interrupt(self) -> None:
        self._previous: tuple[float, float, float, float] | None = None
        self._seconds = self._joules_lost = self._kelvin_seconds = 0.0

    def update(self, time: float, values: Sequence[float]) -> bool:
        if not all(map(math.isfinite, values)):
            return False
        power, temperature, ambient = values
        if self._previous and time - self._previous[0] > self._settings.max_gap:
            self.interrupt()
        if self._previous:
            then, old_power, old_temperature, old_ambient = self._previous
            step, warming = time - then, temperature - old_temperature
            self._seconds += step
            self._joules_lost += old_power * step - self._settings.heat_capacity * warming
            self._kelvin_seconds += (
                (temperature - ambient + old_temperature - old_ambient) * step / 2
            )
        self._previous = time, power, temperature, ambient
        if self._seconds >= self._settings.span:
            regressor, target = self._kelvin_seconds, self._joules_lost
            self.interrupt()  # First, so that a balance that RLS refuses is not tried again.
            self._rls.update([regressor], target)
        return True

    def report(self) -> Report:
        rls = self._rls
        value, stderr = float(rls.theta[0]), float(rls.stderr[0])
        if not math.isfinite(stderr):
            unknown = Estimate(None, None, None, None, "W/K")
            return Report("warming_up" if rls.samples < 2 else "unexcited", {"heat_loss": unknown})
        low, high = (float(side[0]) for side in rls.interval())
        estimates = {"heat_loss": Estimate(value, stderr, low, high, "W/K")}
        return Report("tracking", estimates, Diagnostics(outliers=rls.outliers))

    def to_bytes(self) -> bytes:
        previous = self._previous or (math.nan,) * 4
        sums = self._seconds, self._joules_lost, self._kelvin_seconds
        return _BALANCE.pack(_TAG, *previous, *sums) + self._rls.to_bytes()

    def restore(self, data: bytes) -> None:
        has_balance = data.startswith(_TAG)  # The first format held the RLS alone.
        rls = RLS.from_bytes(data[_BALANCE.size :] if has_balance else data)
        if rls.size != 1:
            raise ValueError("data is not the state of a tank")
        self._rls = rls
        self.interrupt()
        if has_balance:
            _, time, power, temperature, ambient, *sums = _BALANCE.unpack_from(data)
            self._previous = None if math.isnan(time) else (time, power, temperature, ambient)
            self._seconds, self._joules_lost, self._kelvin_seconds = sums
