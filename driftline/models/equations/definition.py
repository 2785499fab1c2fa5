"""A plant as it is written down."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, Self

from pydantic import BaseModel, Field, model_validator

from driftline.models.base import Settings
from driftline.models.values import Number

# Of the logarithm of a parameter around its guess. A factor of ten is then little over one spread.
LOG_SPREAD = 2.0

# Unknowns stay within this many spreads, so that no wild step overflows.
_FURTHEST_LOG, _FURTHEST_LINEAR = 10.0, 1e6


class Prior(NamedTuple):
    """That of an unknown, which is zero at the guess."""

    spread: float
    low: float
    high: float


class Parameter(BaseModel):
    """What is known of a parameter beforehand."""

    model_config = Settings.model_config

    guess: Number = Field(
        description="A rough value. Without `spread` it must have the right sign, and should be "
        "within a factor of ten."
    )
    spread: Number | None = Field(
        default=None,
        gt=0,
        description="How far from the guess the value may well be. It may then have either sign.",
    )
    min: Number | None = Field(default=None, description="The lowest value that is possible.")
    max: Number | None = Field(default=None, description="The highest value that is possible.")
    drifts: bool = Field(
        default=False,
        description="Whether the parameter wanders slowly. How fast it does so is learned.",
    )

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.guess == 0 and self.spread is None:
            raise ValueError("a guess of 0 has no size; write { guess = 0, spread = SIZE }")
        low, high = self.limits
        if not low <= self.guess <= high or low == high:
            raise ValueError("min must be below max, with the guess between them")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )

    @property
    def prior(self) -> Prior:
        """The value is guess · exp(unknown), or guess + spread · unknown."""
        if self.spread is not None:
            low, high = ((limit - self.guess) / self.spread for limit in self.limits)
            return Prior(1.0, max(low, -_FURTHEST_LINEAR), min(high, _FURTHEST_LINEAR))
        low, high = sorted(limit / self.guess for limit in self.limits)
        furthest = _FURTHEST_LOG * LOG_SPREAD
        lowest = math.log(low) if low > 0 else -furthest
        return Prior(LOG_SPREAD, max(lowest, -furthest), min(math.log(high), furthest))


class Belief(Parameter):
    """A built-in kind's parameter that is known to lie within about a `factor` of its guess."""

    factor: float

    @property
    def prior(self) -> Prior:
        spread = math.log(self.factor)
        return Prior(spread, -_FURTHEST_LOG * spread, _FURTHEST_LOG * spread)


class Start(IntEnum):
    """As in kernels/equations/plant.h."""

    GIVEN = 0
    SETTLING = 1
    LASTING = 2
    BALANCING = 3
    KEPT = 4
    READ_OFF = 5


class Hidden(NamedTuple):
    """What a built-in kind knows of a state; see kernels/equations/plant.h."""

    size: float = 0.0  # by which its start may be off, if that is known
    start: Start | None = None
    stationary: bool = False  # it is disturbed just enough to keep its size
    # The seconds in which its disturbance moves it by its size: at the least if that is learned,
    # and exactly if the state is listed as undisturbed.
    patience: float = 0.0


class Kicks(IntEnum):
    """What a pluck, a plunge or a new load leaves of a fit, as in kernels/equations/plant.h."""

    NONE = 0
    KEEP_PARAMETERS = 1
    KEEP_NOTHING = 2


# Of the errors' variance, that a term must explain. A noisy input or a creep can mimic less.
LEAST_SHARE = 0.03


class Suspect(NamedTuple):
    """A term that the equations may lack. It is tested for, but not fitted."""

    state: str  # whose slope it would join
    term: str
    cause: str  # for the note
    least_share: float = LEAST_SHARE


@dataclass(frozen=True, kw_only=True)
class Refinements:
    """What a built-in kind says beyond the keys of `equations`; see docs/mathematics.md."""

    # A guess is multiplied by these powers of the time in which the first sensor's readings change,
    # of their spread, and of the first input's.
    guessing: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    nuisances: Sequence[str] = ()  # parameters that are fitted only for the others' sake
    switches: Sequence[str] = ()  # nuisances that are -1 or 1
    in_intervals: Sequence[str] = ()  # dead times that count samples
    creeping: int = 0  # the first so many parameters may change slowly
    undisturbed: Sequence[str] = ()  # states
    sizes: Mapping[str, float] = field(default_factory=dict)  # of states, in the sensor's spreads
    suspects: Sequence[Suspect] = ()
    echoes: int = 0  # lags of the first input with which the errors are compared
    kicks: Kicks = Kicks.NONE
    wary: bool = False  # the disturbances, and the motion itself, may be absent
    finest: float = 0.0  # of the readings' range, within which the equations are not trusted
    centred: bool = False  # measure each signal from its first value
    shown: Sequence[str] = ()  # the estimates to publish, if not all
    blends: bool = False  # the first of those is checked against the second
    hidden: Mapping[str, Hidden] = field(default_factory=dict)
    everyday: bool = False  # this and the next three are as in kernels/equations/plant.h
    refills: bool = False
    guide: str = ""  # the parameter or quantity that a balancing or read-off start needs
    pace: float = 0.0
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # of estimates


@dataclass(frozen=True)
class Definition:
    """The keys of the `equations` kind, which docs/equations.md explains."""

    equations: Sequence[str]
    measured: Mapping[str, str]  # each state or quantity's signal
    parameters: Mapping[str, Parameter]
    fixed: Mapping[str, float] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)
    inputs: Mapping[str, str] = field(default_factory=dict)
    smooth: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    time_until: Mapping[str, str] = field(default_factory=dict)

    refinements: Refinements = field(default_factory=Refinements)
