"""Solves equations for the highest derivatives, which enter them linearly."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from driftline.models.equations.graph import Graph
from driftline.models.equations.statements import blaming

_NOTHING_TO_SOLVE = (
    "it has no highest derivative left to solve for. A state has one equation, and a quantity is "
    "written name = expression, with a name that is not a parameter"
)


class Residual(NamedTuple):
    text: str
    node: int  # the left side less the right


def solve(graph: Graph, residuals: Sequence[Residual], rates: Mapping[str, int]) -> dict[int, int]:
    """What stands for the placeholder of each state's highest derivative."""
    for text, node in residuals:
        with blaming(text):
            if not _is_affine(graph, node):
                raise ValueError("a highest derivative must enter linearly, as in m * d2(x)")
    solved: dict[int, int] = {}
    pending = list(residuals)
    while pending:
        left = [rate for rate in rates.values() if rate not in solved]
        with blaming(pending[0].text):
            found, pending = _eliminate(graph, pending, left)
            solved = {rate: graph.substitute(node, found) for rate, node in solved.items()} | found
            pending = [Residual(text, graph.substitute(node, found)) for text, node in pending]
    if lacking := [name for name, rate in rates.items() if rate not in solved]:
        raise ValueError(
            f"the equations do not say how {lacking[-1]} moves: each name in d() or d2() is "
            "a state, and needs an equation of its own"
        )
    return solved


def _eliminate(
    graph: Graph, pending: list[Residual], rates: list[int]
) -> tuple[dict[int, int], list[Residual]]:
    """Some rates in terms of the rest, and the equations that remain.

    Dividing by a factor such as cos(angle) would fail where the plant itself is regular. So a pivot
    stands alone in its equation or cannot be zero, and if there is none, all are solved at once.
    """
    factors = [[graph.derivative(node, rate) for rate in rates] for _, node in pending]
    pivots = []
    for row, own in enumerate(factors):
        columns = [column for column, factor in enumerate(own) if factor != graph.zero]
        if not columns:
            with blaming(pending[row].text):
                raise ValueError(_NOTHING_TO_SOLVE)
        for column in columns:
            risky = len(columns) > 1 and not graph.sign_of(own[column])
            pivots.append((risky, len(columns), row, column))
    risky, _, row, column = min(pivots)
    if risky and len(pending) == len(rates):
        rows, columns = list(range(len(rates))), list(range(len(rates)))
    else:
        rows, columns = [row], [column]
    without = {rates[column]: graph.zero for column in columns}
    with blaming(pending[row].text):
        matrix = [[factors[row][column] for column in columns] for row in rows]
        sides = [graph.apply("negate", graph.substitute(pending[r].node, without)) for r in rows]
        found = dict(zip(without, _by_cramers_rule(graph, matrix, sides), strict=True))
    return found, [each for row, each in enumerate(pending) if row not in rows]


def _by_cramers_rule(graph: Graph, matrix: list[list[int]], sides: list[int]) -> list[int]:
    size = len(matrix)
    rows = [[*row, side] for row, side in zip(matrix, sides, strict=True)]

    @cache
    def minor(columns: tuple[int, ...]) -> int:
        """The determinant of these columns of the last rows."""
        total = graph.zero if columns else graph.one
        for place, column in enumerate(columns):
            if (entry := rows[size - len(columns)][column]) != graph.zero:
                term = graph.apply("multiply", entry, minor(columns[:place] + columns[place + 1 :]))
                total = graph.apply("subtract" if place % 2 else "add", total, term)
        return total

    every = tuple(range(size))
    if minor(every) == graph.zero:
        raise ValueError(_NOTHING_TO_SOLVE)
    return [
        graph.apply("divide", minor((*every[:k], size, *every[k + 1 :])), minor(every))
        for k in every
    ]


def _is_affine(graph: Graph, root: int) -> bool:
    """In the rates. A derivative cannot tell, since that of sign() is zero."""
    for node in graph.beneath([root]):
        operation, arguments, _ = graph.entries[node]
        has = ["rate" in graph.kinds_in(argument) for argument in arguments]
        scaled = (operation == "multiply" and not all(has)) or (
            operation == "divide" and not has[1]
        )
        if any(has) and not scaled and operation not in ("add", "subtract", "negate"):
            return False
    return True
