"""What the two steps of pairing share: `gathering` joins topics, and `repeats` drops copies."""

from typing import NamedTuple, Self

from driftline.config.stream import StreamConfig

DEFAULT_WINDOW = 0.5
_GRACE_SECONDS = 1.5  # for the network, on top of the window

Reading = tuple[float, list[float]]
"""A time, and a value for each signal."""


class Rules(NamedTuple):
    """How a stream pairs. A set of signals is a mask, with a bit for each."""

    window: float
    stated: bool
    """Whether the user gave the window, and so vouches that readings come in several messages."""
    timed: bool
    """Whether times are the sender's. Those of arrival bunch up after any delay."""
    everything: int

    @classmethod
    def of(cls, config: StreamConfig, *, timed: bool) -> Self | None:
        if config.pair_window == 0 or config.trigger or config.sequence or config.sample_period:
            return None
        everything = (1 << len(config.model.signals)) - 1
        return cls(
            config.pair_window or DEFAULT_WINDOW, bool(config.pair_window), timed, everything
        )

    @property
    def patience(self) -> float:
        """The seconds of silence that end a reading."""
        return self.window + _GRACE_SECONDS


def to_indices(mask: int) -> list[float]:
    """A mask as it is stored, since it may have more bits than a float."""
    return [index for index in range(mask.bit_length()) if mask >> index & 1]


def to_mask(indices: list[float] | tuple[int, ...]) -> int:
    return sum(1 << int(index) for index in indices)
