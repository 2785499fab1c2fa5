"""How a linear kind states its equations."""

from collections.abc import Sequence
from dataclasses import dataclass

from driftline.models.expressions import Node, constant


@dataclass(frozen=True)
class Equation:
    """target = Σ parameter · term"""

    target: Node
    terms: Sequence[Node]
    instruments: Sequence[Node] = ()
    weight: Node = constant(1)  # noqa: RUF009 - a Node is immutable


@dataclass(frozen=True)
class Equations:
    parameters: Sequence[str]  # one for each term, then one for each noise term
    rows: Sequence[Equation]
    noise_covariance: Sequence[Sequence[Node]] = ()
    noise_terms: int = 0
    noise_variance: float | None = None
    coloured: bool = False  # errors behind a filter always are
    strict: bool = False  # a parameter that may rest on sensor noise alone is unknown
    held: Sequence[Node] = ()
    bandwidth_hz: float | None = None
