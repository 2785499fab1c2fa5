"""Reads the text of equations and conditions, and tells states from quantities."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from driftline.models.expressions.operations import FUNCTIONS
from driftline.models.expressions.trees import Node, apply, parse

_FUNCTIONS = {name: count for name, count in FUNCTIONS.items() if name != "lag"} | {
    "delay": 2,
    "table": 3,
}
_ORDERS = {"d": 1, "d2": 2}
_RELATION = re.compile(r"`[^`]*`|([<>=!]=?)")


class Statement(NamedTuple):
    text: str
    left: Node
    right: Node

    @property
    def subject(self) -> str | None:
        """The name that stands alone on the left, if one does."""
        return self.left.name if self.left.operation == "signal" else None

    def derivatives(self) -> set[tuple[str, int]]:
        """Each state whose derivative it has, with the order."""
        found = set()
        for node in (*self.left.walk(), *self.right.walk()):
            if node.operation in _ORDERS:
                if node.arguments[0].operation != "signal":
                    raise ValueError("d() and d2() take a state's name alone, such as d2(x)")
                found.add((node.arguments[0].name, _ORDERS[node.operation]))
        return found


@contextmanager
def blaming(text: str) -> Iterator[None]:
    """Put the text at fault in front of an error."""
    try:
        yield
    except _Blamed:
        raise
    except ValueError as error:
        shown = text if len(text) <= 200 else f"{text[:200]}…"
        raise _Blamed(f"in {shown!r}: {error}") from None


class _Blamed(ValueError):
    pass


def _split(text: str, relations: Collection[str], advice: str) -> tuple[Node, str, Node]:
    signs = [found for found in _RELATION.finditer(text) if found[1]]
    if len(signs) != 1 or signs[0][1] not in relations:
        raise ValueError(advice)
    left, right = text[: signs[0].start()], text[signs[0].end() :]
    return parse(left.strip(), _FUNCTIONS), signs[0][1], parse(right.strip(), _FUNCTIONS)


def read_equation(text: str) -> Statement:
    with blaming(text):
        left, _, right = _split(text, ["="], "an equation needs exactly one =")
        statement = Statement(text, left, right)
        statement.derivatives()
    return statement


def read_condition(text: str) -> Node:
    """An expression that is at or above zero where the condition holds."""
    advice = "a condition needs exactly one of >=, >, <= and <"
    left, relation, right = _split(text, [">=", ">", "<=", "<"], advice)
    return apply("subtract", *((left, right) if relation[0] == ">" else (right, left)))


class Outline(NamedTuple):
    orders: dict[str, int]  # each state's highest derivative, in the order of first use
    dynamics: list[Statement]
    quantities: dict[str, Statement]


def outline(
    statements: Sequence[Statement], constants: Collection[str], measured: Collection[str]
) -> Outline:
    """`force = mass * d2(x)` moves x if nothing else does; otherwise it defines `force`."""
    orders: dict[str, int] = {}
    for statement in statements:
        for name, order in sorted(statement.derivatives()):
            if name in constants:
                with blaming(statement.text):
                    raise ValueError(
                        f"{name} is constant; for one that wanders, give drifts = true"
                    )
            orders[name] = max(order, orders.get(name, 0))
    if not orders:
        raise ValueError('no equation has d() or d2(); for a static fit use kind = "regression"')
    _refuse_derivatives_as_names(statements, constants, orders)

    named = [s for s in statements if s.subject and s.subject not in (*orders, *constants)]
    dynamics = [statement for statement in statements if statement not in named]
    for statement in sorted(named, key=lambda each: each.subject in measured):
        moved = set().union(*(each.derivatives() for each in dynamics))
        highest = statement.derivatives() & orders.items()
        needed = len(dynamics) < len(orders) and not _is_used_as_rate(statement, dynamics)
        if needed and (highest - moved if statement.subject in measured else highest):
            dynamics.append(statement)

    quantities: dict[str, Statement] = {}
    for statement in (each for each in named if each not in dynamics):
        if quantities.setdefault(statement.left.name, statement) is not statement:
            with blaming(statement.text):
                raise ValueError(f"{statement.subject} is defined twice")
    return Outline(orders, dynamics, quantities)


def _refuse_derivatives_as_names(
    statements: Sequence[Statement], constants: Collection[str], states: Collection[str]
) -> None:
    taken = {f"{operation}({state})" for state in states for operation in _ORDERS}
    if both := taken.intersection(constants):
        raise ValueError(f"{min(both)} names a derivative, so it cannot be a constant")
    for text, left, right in statements:
        for node in (*left.walk(), *right.walk()):
            if node.name in taken:
                with blaming(text):
                    raise ValueError(f"`{node.name}` names a derivative; drop the backticks")


def _is_used_as_rate(statement: Statement, dynamics: Sequence[Statement]) -> bool:
    """As in `a = d2(x)` beside `mass * a = force`, which has no derivative of its own."""
    return any(
        statement.left in (*each.left.walk(), *each.right.walk()) and not each.derivatives()
        for each in dynamics
    )
