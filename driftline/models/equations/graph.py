"""Expressions as one graph that shares every repeated part, with their exact derivatives."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

MOST_NODES = 20_000

# The leaves that vary. A "rate" is a state's derivative while the equations are being solved.
VARIABLES = ("unknown", "state", "input", "delayed", "rate")

_MOST_MULTIPLIED_POWER = 8


def _power(a: float, b: float) -> float:
    return math.pow(a, b) if a > 0 or b % 1 == 0 else 0.0


# The operations of kernels/equations/plant.c, on constants.
_FOLDED: dict[str, Callable[..., float]] = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "negate": lambda a: -a,
    "power": _power,
    "sqrt": lambda a: _power(a, 0.5),
    "sign": lambda a: (a > 0) - (a < 0),
    "min": min,
    "max": max,
    "abs": abs,
    **{name: getattr(math, name) for name in ("atan2", "exp", "log", "sin", "cos", "asin")},
    **{name: getattr(math, name) for name in ("tanh", "floor")},
}


class Entry(NamedTuple):
    operation: str
    arguments: tuple[int, ...] = ()
    value: float = 0.0  # a constant's, a variable's index, or a table's place


class Graph:
    """A node is an index, and comes after its arguments."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.tables: list[float] = []
        self._known: dict[Entry, int] = {}
        self._kinds: list[frozenset[str]] = []
        self.zero, self.one = self.constant(0), self.constant(1)

    def constant(self, value: float) -> int:
        return self._node(Entry("constant", value=float(value) + 0.0))

    def variable(self, kind: str, index: int) -> int:
        return self._node(Entry(kind, value=index))

    def value_of(self, node: int) -> float | None:
        entry = self.entries[node]
        return entry.value if entry.operation == "constant" else None

    def kinds_in(self, node: int) -> frozenset[str]:
        """Those of the variables that it depends on."""
        return self._kinds[node]

    def table(self, x: int, xs: Sequence[float], ys: Sequence[float]) -> int:
        place = len(self.tables)
        self.tables += [len(xs), *xs, *ys]
        return self._node(Entry("table", (x,), place))

    def apply(self, operation: str, *arguments: int) -> int:
        values = [self.value_of(node) for node in arguments]
        if operation in _FOLDED and None not in values:
            try:
                value = _FOLDED[operation](*values)
            except (ArithmeticError, ValueError):
                value = math.nan
            if not math.isfinite(value):
                raise ValueError(f"{operation}({', '.join(map(str, values))}) is not a number")
            return self.constant(value)
        simpler = self._simplify(operation, arguments, values)
        if simpler is not None:
            return simpler
        if operation in ("add", "multiply"):
            arguments = tuple(sorted(arguments))
        return self._node(Entry(operation, arguments))

    def _simplify(
        self, operation: str, nodes: Sequence[int], values: Sequence[float | None]
    ) -> int | None:
        a, b, make = nodes[0], nodes[-1], self.apply
        match operation, *values:
            case ("add", 0, _) | ("multiply", 1, _):
                return b
            case ("add" | "subtract", _, 0) | ("multiply" | "divide" | "power", _, 1):
                return a
            case ("multiply" | "divide", 0, _) | ("multiply", _, 0):
                return self.zero
            case "divide", _, 0:
                raise ValueError("it divides by zero")
            case ("subtract", 0, _) | ("multiply", -1, _):
                return make("negate", b)
            case "multiply" | "divide", _, -1:
                return make("negate", a)
            case "subtract", _, _ if a == b:
                return self.zero
            case "negate", _ if self.entries[a].operation == "negate":
                return self.entries[a].arguments[0]
            case "power", _, 0:
                return self.one
            case "power", _, 0.5:
                return make("sqrt", a)
            case "power", _, float(n) if n % 1 == 0 and 1 < n <= _MOST_MULTIPLIED_POWER:
                return make("multiply", a, make("power", a, self.constant(n - 1)))
        return None if operation in _FOLDED else self._rewrite(operation, a, b)

    def _rewrite(self, operation: str, a: int, b: int) -> int:
        """The rarer functions, in terms of those that the kernel has."""
        make = self.apply
        match operation:
            case "tan":
                return make("divide", make("sin", a), make("cos", a))
            case "log10":
                return make("divide", make("log", a), self.constant(math.log(10)))
            case "acos":
                return make("subtract", self.constant(math.pi / 2), make("asin", a))
            case "atan":
                return make("atan2", a, self.one)
            case "sinh" | "cosh":
                both = make("exp", a), make("exp", make("negate", a))
                total = make("add" if operation == "cosh" else "subtract", *both)
                return make("multiply", self.constant(0.5), total)
            case "ceil":
                return make("negate", make("floor", make("negate", a)))
            case "hypot":
                return make("sqrt", make("add", make("multiply", a, a), make("multiply", b, b)))
        raise ValueError(f"{operation}() cannot be used here")

    def _node(self, entry: Entry) -> int:
        if entry not in self._known:
            if len(self.entries) == MOST_NODES:
                raise ValueError(f"the plant and its derivatives need over {MOST_NODES} operations")
            own = frozenset([entry.operation] if entry.operation in VARIABLES else [])
            self._known[entry] = len(self.entries)
            self._kinds.append(own.union(*(self._kinds[node] for node in entry.arguments)))
            self.entries.append(entry)
        return self._known[entry]

    def beneath(self, roots: Iterable[int]) -> list[int]:
        """The roots and all that they are made of, arguments first."""
        found, wanted = set(), list(roots)
        while wanted:
            if (node := wanted.pop()) not in found:
                found.add(node)
                wanted += self.entries[node].arguments
        return sorted(found)

    def substitute(self, root: int, replacements: Mapping[int, int]) -> int:
        new = dict(replacements)
        for node in self.beneath([root]):
            entry = self.entries[node]
            arguments = tuple(new[argument] for argument in entry.arguments)
            if arguments == entry.arguments:
                new.setdefault(node, node)
            elif entry.operation.startswith("table"):
                new[node] = self._node(entry._replace(arguments=arguments))
            else:
                new[node] = self.apply(entry.operation, *arguments)
        return new[root]

    def derivative(self, root: int, variable: int) -> int:
        slopes = {variable: self.one}
        for node in self.beneath([root]):
            total = slopes.get(node, self.zero)
            for place, argument in enumerate(self.entries[node].arguments):
                if slopes[argument] != self.zero:
                    term = self.apply("multiply", self._partial(node, place), slopes[argument])
                    total = self.apply("add", total, term)
            slopes[node] = total
        return slopes[root]

    def _partial(self, node: int, place: int) -> int:
        """The derivative of a node by one of its arguments."""
        entry, make, number, one = self.entries[node], self.apply, self.constant, self.one
        own, other = entry.arguments[place], entry.arguments[-1 - place]

        def square(x: int) -> int:
            return make("multiply", x, x)

        match entry.operation, place:
            case ("add", _) | ("subtract", 0):
                return one
            case ("subtract", 1) | ("negate", _):
                return number(-1)
            case "multiply", _:
                return other
            case "divide", 0:
                return make("divide", one, other)
            case "divide", 1:
                return make("negate", make("divide", node, own))
            case "power", 0:
                return make("multiply", other, make("power", own, make("subtract", other, one)))
            case "power", 1:
                return make("multiply", node, make("log", other))
            case "sqrt", _:
                return make("multiply", number(0.5), make("power", own, number(-0.5)))
            case "min" | "max", _:
                lead = make(
                    "subtract", *((own, other) if entry.operation == "max" else (other, own))
                )
                return make("multiply", number(0.5), make("add", one, make("sign", lead)))
            case "atan2", _:
                slope = make("divide", other, make("add", square(own), square(other)))
                return make("negate", slope) if place else slope
            case "abs", _:
                return make("sign", own)
            case "exp", _:
                return node
            case "log", _:
                return make("divide", one, own)
            case "sin", _:
                return make("cos", own)
            case "cos", _:
                return make("negate", make("sin", own))
            case "asin", _:
                return make("power", make("subtract", one, square(own)), number(-0.5))
            case "tanh", _:
                return make("subtract", one, square(node))
            case "table", _:
                return self._node(entry._replace(operation="table_slope"))
        return self.zero  # sign, floor and a table's slope are level between their steps

    def sign_of(self, root: int) -> int:
        """1 or -1 if its form gives it that sign whatever the variables are, otherwise 0."""
        signs: dict[int, int] = {}
        for node in self.beneath([root]):
            operation, arguments, value = self.entries[node]
            a, b = (signs[arguments[0]], signs[arguments[-1]]) if arguments else (0, 0)
            signs[node] = {
                "constant": (value > 0) - (value < 0),
                "exp": 1,
                "add": a * (a == b),
                "subtract": a * (a == -b),
                "multiply": a * b,
                "divide": a * b,
                "negate": -a,
                "sqrt": int(a > 0),
                "power": int(a > 0),
            }.get(operation, 0)
        return signs[root]
