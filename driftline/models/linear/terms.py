"""How a linear kind states its equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

from driftline.models.expressions.trees import Node, constant


@dataclass(frozen=True)
class Row:
    """target = Σ parameter · term"""

    target: Node
    terms: Sequence[Node]
    instruments: Sequence[Node] = ()
    weight: Node = constant(1)  # noqa: RUF009 - a Node is immutable
    allowances: Sequence[Node] = ()  # further terms, which are weighed and not reported


class Rule(IntEnum):
    """How the parameters become the estimates; see kernels/signals/derived.h."""

    AS_FITTED = 0
    ARX_GAIN = 1
    WINDING = 2
    HELD_INDUCTANCE = 3
    SMOOTH_INDUCTANCE = 4


class Motor(IntEnum):
    """Whose allowances the rows have; see kernels/signals/motor.h."""

    NONE = 0
    DC = 1
    HELD_DC = 2
    PMSM = 3


@dataclass(frozen=True)
class LinearForm:
    """The rows that each sample adds to a least-squares fit, and how to read the fit."""

    parameters: Mapping[str, str | None]  # names and units: the terms', then the noise terms'
    rows: Sequence[Row]
    noise_covariance: Sequence[Sequence[Node]] = ()
    noise_terms: int = 0
    noise_variance: float | None = None
    coloured: bool = False  # errors behind a filter always are
    strict: bool = False  # a parameter that may rest on sensor noise alone is unknown
    held: Sequence[Node] = ()
    bandwidth_hz: float | None = None
    derivation: tuple[Rule, int, int] = (Rule.AS_FITTED, 0, 0)  # with an ARX model's orders
    motor: Motor = Motor.NONE
