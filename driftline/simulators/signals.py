"""Signals that drive a plant."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from driftline.simulators.values import (
    Array,
    require_finite,
    require_non_negative,
    require_positive,
)

_STEPS = 16  # of coloured noise in a correlation time
_MEMORY = 10 * _STEPS  # An older draw would add under a hundred-millionth of the variance.
_BLOCK = 1024  # values worked out at once, which bounds the memory


class Signal(Protocol):
    """A pure function of time and seed: the same whatever the sample rate or the chunking."""

    def at(self, times: Array, seed: int) -> Array:
        """The value at each of `times`, which are in seconds."""


@dataclass(frozen=True)
class Constant(Signal):
    """One value for ever."""

    value: float

    def __post_init__(self) -> None:
        require_finite(value=self.value)

    def at(self, times: Array, seed: int) -> Array:
        return np.full(len(times), float(self.value))


@dataclass(frozen=True, kw_only=True)
class Steps(Signal):
    """`initial` until `start`, then each of `levels` for `hold` seconds, round and round."""

    levels: tuple[float, ...]
    hold: float
    initial: float = 0.0
    start: float = 0.0

    def __post_init__(self) -> None:
        require_positive(hold=self.hold)
        require_finite(initial=self.initial, start=self.start)
        if len(self.levels) == 0 or not np.isfinite(self.levels).all():
            raise ValueError(f"levels must be one or more finite numbers, got {self.levels}")

    def at(self, times: Array, seed: int) -> Array:
        slots = _slots(times - self.start, self.hold)
        levels = np.asarray(self.levels, dtype=np.float64)
        return np.where(slots < 0, self.initial, levels[slots % len(levels)])


@dataclass(frozen=True, kw_only=True)
class _RandomHold:
    low: float
    high: float
    hold: float

    def __post_init__(self) -> None:
        require_finite(low=self.low, high=self.high)
        require_positive(hold=self.hold)

    def _draws(self, times: Array, seed: int) -> Array:
        return _uniform(_slots(times, self.hold), seed)


class RandomBinary(_RandomHold, Signal):
    """`low` or `high`, by a coin tossed every `hold` seconds."""

    def at(self, times: Array, seed: int) -> Array:
        return np.where(self._draws(times, seed) < 0.5, float(self.low), float(self.high))


class RandomLevels(_RandomHold, Signal):
    """A level drawn uniformly between `low` and `high` every `hold` seconds."""

    def at(self, times: Array, seed: int) -> Array:
        return self.low + (self.high - self.low) * self._draws(times, seed)


@dataclass(frozen=True, kw_only=True)
class Sines(Signal):
    """`offset` plus one sine of `amplitude` at each frequency, with phases drawn from the seed."""

    amplitude: float
    frequencies_hz: tuple[float, ...]
    offset: float = 0.0

    def __post_init__(self) -> None:
        require_finite(amplitude=self.amplitude, offset=self.offset)
        for frequency in self.frequencies_hz:
            require_positive(frequencies_hz=frequency)

    def at(self, times: Array, seed: int) -> Array:
        phases = _uniform(np.arange(len(self.frequencies_hz)), seed)
        total = np.full(len(times), float(self.offset))
        for frequency, phase in zip(self.frequencies_hz, phases, strict=True):
            total += self.amplitude * np.sin(2 * np.pi * (frequency * times + phase))
        return total


@dataclass(frozen=True, kw_only=True)
class Chirp(Signal):
    """A sine that sweeps linearly from `start_hz` to `end_hz` in `duration`, again and again.

    >>> Chirp(amplitude=2, start_hz=0, end_hz=1, duration=2).at(np.arange(2.0), seed=0)
    array([0., 2.])
    """

    amplitude: float
    start_hz: float
    end_hz: float
    duration: float
    offset: float = 0.0

    def __post_init__(self) -> None:
        require_finite(amplitude=self.amplitude, offset=self.offset)
        require_non_negative(start_hz=self.start_hz, end_hz=self.end_hz)
        require_positive(duration=self.duration)

    def at(self, times: Array, seed: int) -> Array:
        # The phase carries over from one sweep to the next, so the signal never jumps.
        sweeps, part = np.divmod(times / self.duration, 1)
        rise = (self.end_hz - self.start_hz) * self.duration * (sweeps + part**2) / 2
        wave: Array = np.sin(2 * np.pi * (self.start_hz * times + rise))
        return self.offset + self.amplitude * wave


@dataclass(frozen=True)
class Ramp(Signal):
    """0 at time zero, changing by `slope` each second."""

    slope: float

    def __post_init__(self) -> None:
        require_finite(slope=self.slope)

    def at(self, times: Array, seed: int) -> Array:
        return self.slope * times


@dataclass(frozen=True, kw_only=True)
class ColouredNoise(Signal):
    """Noise of standard `deviation`, whose correlation falls as exp(−lag / `correlation_time`).

    It is nearly Gaussian, and takes 16 steps in a correlation time.
    """

    deviation: float
    correlation_time: float

    def __post_init__(self) -> None:
        require_non_negative(deviation=self.deviation)
        require_positive(correlation_time=self.correlation_time)

    def at(self, times: Array, seed: int) -> Array:
        # A fading sum of past draws is a first-order lag that needs no state.
        ages = np.arange(_MEMORY)
        weights = np.exp(-ages / _STEPS)
        weights *= self.deviation * np.sqrt(12 / (weights @ weights))
        slots, index = np.unique(_slots(times, self.correlation_time / _STEPS), return_inverse=True)
        blocks = np.array_split(slots, len(slots) // _BLOCK + 1)
        sums = [(_uniform(block[:, None] - ages, seed) - 0.5) @ weights for block in blocks]
        return np.asarray(np.concatenate(sums)[index])


@dataclass(frozen=True)
class Sum(Signal):
    """Several signals added together, each with a seed of its own.

    >>> Sum((Constant(1), Ramp(2))).at(np.arange(3.0), seed=0)
    array([1., 3., 5.])
    """

    parts: tuple[Signal, ...]

    def at(self, times: Array, seed: int) -> Array:
        total = np.zeros(len(times))
        for number, part in enumerate(self.parts):
            total += part.at(times, seed ^ number)
        return total


def _slots(times: Array, hold: float) -> NDArray[np.int64]:
    # The nudge keeps a sample that falls on a boundary, such as 0.3 / 0.1, in the later slot.
    return np.floor(times / hold + 1e-9).astype(np.int64)


def _uniform(indices: NDArray[np.int64], seed: int) -> Array:
    """The given terms of the seed's sequence in [0, 1), by SplitMix64, which needs no state."""
    bits = (indices + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return np.asarray((bits >> np.uint64(11)) * 2.0**-53, dtype=np.float64)
