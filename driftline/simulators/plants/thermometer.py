"""A thermometer that lags behind the bath it is in."""

from dataclasses import dataclass
from typing import ClassVar

from driftline.simulators.linear import held_response, matrix
from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.values import Array, Parameter, require_positive


@dataclass(frozen=True, kw_only=True)
class Thermometer(Plant):
    """τ Ṫ = bath − T, starting at the first bath's temperature."""

    time_constant: Parameter = 4.0  # s

    inputs: ClassVar[tuple[str, ...]] = ("bath",)
    outputs: ClassVar[tuple[str, ...]] = ("temperature",)

    def __post_init__(self) -> None:
        require_positive(time_constant=self.time_constant)

    def rest(self, inputs: Array) -> Array:
        return inputs.copy()

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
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
