"""What a decoder hands to a device: one sample, or a batch of them."""

import math
from dataclasses import dataclass
from itertools import repeat
from typing import Self

import numpy as np
from numpy.typing import NDArray

from driftline.kernels.arrays import Array

_STORED_AS_LEFT_OUT = math.inf


@dataclass(slots=True)
class Sample:
    """NaN marks a number that is missing, and None a field that the stream does not have."""

    time: float | None
    values: list[float]
    """One for each of the model's signals."""
    sequence: float | None = None
    left_out: tuple[int, ...] = ()
    """In a stream that holds values, the signals that keep their last one. They are NaN here."""

    def to_numbers(self) -> list[float]:
        """All but the time, as it is stored and fingerprinted. Stored state fixes this form."""
        numbers = list(self.values)
        for index in self.left_out:
            numbers[index] = _STORED_AS_LEFT_OUT
        if self.sequence is not None:
            numbers.append(self.sequence)
        return numbers

    @classmethod
    def from_numbers(cls, time: float | None, numbers: list[float], *, numbered: bool) -> Self:
        values = list(numbers)
        sequence = values.pop() if numbered else None
        left_out = tuple(k for k, value in enumerate(values) if value == _STORED_AS_LEFT_OUT)
        for index in left_out:
            values[index] = math.nan
        return cls(time, values, sequence, left_out)


@dataclass(slots=True)
class Batch:
    """Samples in rows, with the same conventions as `Sample`."""

    times: Array | None
    values: Array
    sequences: Array | None = None
    left_out: NDArray[np.bool_] | None = None

    def samples(self) -> list[Sample]:
        times = repeat(None) if self.times is None else self.times.tolist()
        sequences = repeat(None) if self.sequences is None else self.sequences.tolist()
        samples = list(map(Sample, times, self.values.tolist(), sequences))
        if self.left_out is not None:
            rows, signals = self.left_out.nonzero()
            for row, signal in zip(rows.tolist(), signals.tolist(), strict=True):
                samples[row].left_out += (signal,)
        return samples

    def select(self, rows: list[int]) -> "Batch":
        return Batch(
            None if self.times is None else self.times[rows],
            self.values[rows],
            None if self.sequences is None else self.sequences[rows],
            None if self.left_out is None else self.left_out[rows],
        )

    def to_numbers(self) -> Array:
        """`Sample.to_numbers` of each row."""
        numbers = self.values
        if self.left_out is not None:
            numbers = np.where(self.left_out, _STORED_AS_LEFT_OUT, numbers)
        return numbers if self.sequences is None else np.column_stack((numbers, self.sequences))
