"""A process that settles after its input moves, such as a heated block."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftline.simulators.linear import held_response, matrix
from driftline.simulators.plants.base import Plant, Response
from driftline.simulators.values import Array, Parameter, require_finite, require_positive


@dataclass(frozen=True, kw_only=True)
class Process(Plant):
    """output = offset + gain · input / ((τ₁ s + 1)(τ₂ s + 1)), settled at the first input.

    Its dead time is the scenario's entry in `delays`.
    """

    gain: Parameter = 0.8  # K/%
    time_constant: Parameter = 120.0  # s
    second_time_constant: Parameter = 30.0  # s
    offset: Parameter = 20.0  # °C

    inputs: ClassVar[tuple[str, ...]] = ("input",)
    outputs: ClassVar[tuple[str, ...]] = ("output",)

    def __post_init__(self) -> None:
        require_positive(
            time_constant=self.time_constant, second_time_constant=self.second_time_constant
        )
        require_finite(gain=self.gain, offset=self.offset)

    def rest(self, inputs: Array) -> Array:
        return np.repeat(inputs, 2)

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        first, second = 1 / self.time_constant, 1 / self.second_time_constant
        dynamics = matrix([-first, 0], [second, -second])
        return held_response(dynamics, matrix([first], [0]), state, intervals, inputs)

    def observe(self, states: Array, inputs: Array) -> Response:
        return Response(
            outputs={"output": self.offset + self.gain * states[:, 1]},
            truth={
                "gain": self.gain,
                # The order of two lags cannot be seen from outside.
                "time_constant": np.maximum(self.time_constant, self.second_time_constant),
                "second_time_constant": np.minimum(self.time_constant, self.second_time_constant),
                "offset": self.offset,
            },
        )
