"""A lithium-ion cell that feeds a load, and is charged whenever it runs low."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.values import (
    Array,
    Parameter,
    by_sample,
    require_finite,
    require_non_negative,
    require_positive,
)

# Made up, in the usual shape of a nickel-manganese-cobalt cell.
_CHARGES = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_VOLTAGES = (3.0, 3.33, 3.45, 3.55, 3.62, 3.67, 3.73, 3.82, 3.91, 4.0, 4.09, 4.2)
_START, _LOW, _FULL = 0.8, 0.1, 0.95


@dataclass(frozen=True, kw_only=True)
class Battery(Plant):
    """voltage = open_circuit(charge) + R i + p and τ ṗ = Rₚ i − p, with i positive when charging.

    The state is (charge, p, charging or not). It starts 80 % full and feeds the `load`. From a
    sample at 10 % until one at 95 % it takes `charging_current` instead. The output `current` is
    what a sensor would see, which is i + `current_offset`.
    """

    capacity: Parameter = 2.8  # Ah
    resistance: Parameter = 0.04  # Ω
    polarisation_resistance: Parameter = 0.025  # Ω
    polarisation_lag: Parameter = 60.0  # s
    charging_current: Parameter = 1.2  # A
    current_offset: Parameter = 0.03  # A

    inputs: ClassVar[tuple[str, ...]] = ("load",)
    outputs: ClassVar[tuple[str, ...]] = ("voltage", "current")

    def __post_init__(self) -> None:
        require_positive(
            capacity=self.capacity,
            polarisation_lag=self.polarisation_lag,
            charging_current=self.charging_current,
        )
        require_non_negative(
            resistance=self.resistance, polarisation_resistance=self.polarisation_resistance
        )
        require_finite(current_offset=self.current_offset)

    def rest(self, inputs: Array) -> Array:
        return np.array([_START, 0, 0])

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        rows = by_sample(
            intervals / (3600 * self.capacity),
            intervals / self.polarisation_lag,
            self.polarisation_resistance,
            self.charging_current,
            inputs[:, 0],
        )
        (charge, polarisation, charging), ends = state.tolist(), []
        for per_amp, lags, resistance, supply, load in rows:
            current = supply if charging else -load
            charge = min(max(charge + per_amp * current, 0), 1)
            polarisation -= (resistance * current - polarisation) * math.expm1(-lags)
            charging = charge < _FULL if charging else charge <= _LOW
            ends.append((charge, polarisation, charging))
        return np.array(ends, dtype=np.float64)

    def observe(self, states: Array, inputs: Array) -> Response:
        charge, polarisation, charging = states.T
        current = np.where(charging, self.charging_current, -inputs[:, 0])
        voltage = np.interp(charge, _CHARGES, _VOLTAGES) + self.resistance * current + polarisation
        return Response(
            outputs={"voltage": voltage, "current": current + self.current_offset},
            truth={
                "state_of_charge": charge,
                "resistance": self.resistance,
                "capacity": self.capacity,
                "current_offset": self.current_offset,
            },
        )
