"""What every plant provides."""

from typing import ClassVar, NamedTuple, Protocol

from driftline.simulators.values import Array


class Response(NamedTuple):
    """What a sensor could read, and what an estimator should find, at each sample."""

    outputs: dict[str, Array]
    truth: dict[str, Array | float]


class Plant(Protocol):
    """A continuous-time system. It holds parameters only: the simulation keeps the state.

    Arrays have one row per sample, and the columns of `inputs` follow the names in `inputs`.
    To be changed during a run it must be a dataclass whose parameters may be such arrays too.
    """

    inputs: ClassVar[tuple[str, ...]]
    outputs: ClassVar[tuple[str, ...]]

    def rest(self, inputs: Array) -> Array:
        """The state at time zero, given the first row of inputs."""

    def advance(self, state: Array, intervals: Array, inputs: Array) -> Array:
        """The state at the end of each interval, with that row of inputs held over it."""

    def observe(self, states: Array, inputs: Array) -> Response:
        """What sensors could read in these states, and what an estimator should find."""
