"""Numbers that carry their errors to first order, so that what is derived stays correlated."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from driftline.kernels.arrays import Array

Operand: TypeAlias = "Uncertain | float"


@dataclass(frozen=True)
class Uncertain:
    value: float
    errors: Mapping[object, float] = field(default_factory=dict)  # from each independent source

    @property
    def stderr(self) -> float:
        return math.hypot(*self.errors.values())

    def exceeds(self, stderrs: float) -> bool:
        """Whether it stands this many standard errors above zero."""
        return self.value > stderrs * self.stderr

    def __add__(self, other: Operand) -> "Uncertain":
        other = _lift(other)
        return _chain(self.value + other.value, (1, self), (1, other))

    def __sub__(self, other: Operand) -> "Uncertain":
        return self + other * -1

    def __mul__(self, other: Operand) -> "Uncertain":
        other = _lift(other)
        return _chain(self.value * other.value, (other.value, self), (self.value, other))

    def __truediv__(self, other: Operand) -> "Uncertain":
        return self * _lift(other) ** -1

    def __pow__(self, power: float) -> "Uncertain":
        value = math.pow(self.value, power)
        return _chain(value, (power * value / self.value, self))

    def log(self) -> "Uncertain":
        return _chain(math.log(self.value), (1 / self.value, self))

    def asinh(self) -> "Uncertain":
        return _chain(math.asinh(self.value), (1 / math.hypot(1, self.value), self))

    def regressed(self, on: "Uncertain") -> float:
        """How far it moves for each unit that the other does."""
        shared = sum(error * on.errors.get(source, 0) for source, error in self.errors.items())
        return shared / on.stderr**2 if on.stderr else 0.0

    def given(self, other: "Uncertain", reading: "Uncertain") -> "Uncertain":
        """This, after an independent reading of the other."""
        miss = other - reading
        return self - miss * self.regressed(miss)


def independent(value: float, stderr: float) -> Uncertain:
    return Uncertain(value, {object(): stderr})


def correlated(values: Array, covariance: Array) -> list[Uncertain]:
    """An infinite variance marks a value as unknown."""
    found = [independent(value, math.inf) for value in values.tolist()]
    known = np.flatnonzero(np.isfinite(covariance.diagonal()))
    block = covariance[np.ix_(known, known)]
    if not np.isfinite(block).all():
        return found
    sizes = np.sqrt(block.diagonal().clip(min=0))
    units = np.where(sizes > 0, sizes, 1)  # without them the small would drown in the large
    powers, directions = np.linalg.eigh(block / units / units[:, None])
    roots = sizes[:, None] * directions * np.sqrt(powers.clip(min=0))
    sources = [object() for _ in known]
    for index, errors in zip(known, roots.tolist(), strict=True):
        found[index] = Uncertain(found[index].value, dict(zip(sources, errors, strict=True)))
    return found


def triangular_root(numbers: Sequence[Uncertain]) -> Array:
    """The lower triangle L whose L Lᵀ is their covariance."""
    sources = list(dict.fromkeys(source for each in numbers for source in each.errors))
    errors = np.zeros((len(sources) + len(numbers), len(numbers)))
    for row, source in zip(errors, sources, strict=False):
        row[:] = [each.errors.get(source, 0) for each in numbers]
    return np.asarray(np.linalg.qr(errors).R.T, dtype=np.float64)


def _lift(number: Operand) -> Uncertain:
    return number if isinstance(number, Uncertain) else Uncertain(number)


def _chain(value: float, *slopes: tuple[float, Uncertain]) -> Uncertain:
    errors: dict[object, float] = {}
    for slope, number in slopes:
        for source, error in number.errors.items() if slope else ():
            errors[source] = errors.get(source, 0) + slope * error
    return Uncertain(value, errors)
