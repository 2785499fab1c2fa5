"""A thermometer that lags behind the bath it is in."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.linear import held_response, matrix
from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.values import Array, Parameter, require_positive


@dataclass(frozen=True, kw_only=True)
class Thermometer(Plant):
    """τ Ṫ = bath − T, starting at the first bath's temperature.

    A `sheath` is the time constant of a second lag, between the bath and the sensor.
    """

    time_constant: Parameter = 4.0  # s
    sheath: Parameter | None = None  # s

    inputs: ClassVar[tuple[str, ...]] = ("bath",)
    outputs: ClassVar[tuple[str, ...]] = ("temperature",)

    def __post_init__(self) -> None:
        require_positive(time_constant=self.time_constant)
        if self.sheath is not None:
            require_positive(sheath=self.sheath)

    def rest(self, inputs: Array) -> Array:
        return np.repeat(inputs, 1 if self.sheath is None else 2)

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        if self.sheath is not None:
            inner, outer = 1 / self.time_constant, 1 / self.sheath
            dynamics = matrix([-inner, inner], [0, -outer])
            return held_response(dynamics, matrix([0], [outer]), state, intervals, inputs)
        rate = matrix([1 / self.time_constant])
        return held_response(-rate, rate, state, intervals, inputs)

    def observe(self, states: Array, inputs: Array) -> Response:
        return Response(
            outputs={"temperature": states[:, 0]},
            truth={
                "final_temperature": inputs[:, 0],
                "temperature": states[:, 0],
                "time_constant": self.time_constant,
            },
        )
