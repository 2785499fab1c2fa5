"""Turns a plant's definition into first-order equations dx/dt = f(x, u, z) on one graph."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from itertools import pairwise

from driftline.models.equations.definition import Definition, Hidden, Parameter, Start
from driftline.models.equations.graph import VARIABLES, Graph
from driftline.models.equations.solving import Residual, solve
from driftline.models.equations.statements import (
    Statement,
    blaming,
    outline,
    read_condition,
    read_equation,
)
from driftline.models.expressions.trees import Node

MOST_EQUATIONS = 64
MOST_STATES = 12  # with those that d2(), drifting parameters and delayed states add
MOST_PARAMETERS = 24
MOST_SIGNALS = 12  # inputs; and as many sensors
MOST_DELAYS = 4
_MOST_NESTING = 150  # of expressions, through the quantities that they use

_TABLE_FORM = "table(x, [...], [...]) needs two lists, the first of numbers"
_READINGS = {"position", "output", "voltage"}  # that a built-in kind's conditions may also name
_DRIFT_SCALE = 0.3  # of a parameter's logarithm, or of its spread


@dataclass
class State:
    name: str | None  # None for one that the user did not write
    start: Start
    disturbed: bool
    initial: float = 0.0
    scale: float = 0.0
    slope: int = 0


class System:
    """Every name's node. A parameter's unknown is numbered by its place among the parameters."""

    def __init__(self, definition: Definition) -> None:
        self.definition, self.graph = definition, Graph()
        self.states: list[State] = []
        self.inputs: list[str] = []
        self.delays: list[tuple[int, int]] = []  # an input, and the node of its dead time
        self._nodes: dict[str, int] = {}
        self._lagging: dict[tuple[int, int], int] = {}  # delayed states, by node and dead time
        self._open: list[str] = []  # the quantities that are being worked out
        self._used: set[str] = set()
        self._depth = 0

        _limit("equations", len(definition.equations), MOST_EQUATIONS)
        _limit("parameters", len(definition.parameters), MOST_PARAMETERS)
        _limit("sensors", len(definition.measured), MOST_SIGNALS)
        if both := definition.parameters.keys() & definition.fixed.keys():
            raise ValueError(f"{min(both)} is both in parameters and in fixed")
        self.statements = [read_equation(text) for text in definition.equations]
        constants = [*definition.parameters, *definition.fixed]
        self._orders, dynamics, self._quantities = outline(
            self.statements, constants, definition.measured
        )
        rates = self._add_states()
        for index, (name, parameter) in enumerate(definition.parameters.items()):
            self._nodes[name] = self._parameter(index, parameter)
        self._nodes |= {
            name: self.graph.constant(value) for name, value in definition.fixed.items()
        }

        residuals = [self._residual(statement) for statement in dynamics]
        quantities = {name: self._named(name) for name in self._quantities}
        solved = solve(self.graph, residuals, rates)
        for state in self.states:
            state.slope = self.graph.substitute(state.slope, solved)
        self.parameters = {name: self._nodes[name] for name in definition.parameters}
        self.named_states = {s.name: self._nodes[s.name] for s in self.states if s.name}
        self.quantities = {n: self.graph.substitute(q, solved) for n, q in quantities.items()}
        self.conditions = self._conditions(solved)
        self.suspects = [
            self._convert(read_condition(f"{suspect.term} >= 0"))
            for suspect in definition.refinements.suspects
        ]
        self._check_names()
        self.readings = [self.published[name] for name in definition.measured]
        _limit("inputs", len(self.inputs), MOST_SIGNALS)

    @property
    def published(self) -> dict[str, int]:
        """Those that are shown come first."""
        every = self.parameters | self.named_states | self.quantities
        return {name: every[name] for name in self.definition.refinements.shown} | every

    @property
    def properties(self) -> dict[str, int]:
        """The estimates that depend on parameters alone, whether or not those drift."""
        graph = self.graph
        drifts = set(graph.beneath(self.parameters.values()))
        return {
            name: root
            for name, root in self.published.items()
            if all(
                node in drifts or graph.entries[node].operation not in VARIABLES
                for node in graph.beneath([root])
            )
        }

    @cached_property
    def subjects(self) -> dict[str, tuple[str, float | None]]:
        """For each condition that has one: the first moving estimate in it, and its goal."""
        graph, found = self.graph, {}
        moving = {n: x for n, x in self.published.items() if "state" in graph.kinds_in(x)}
        for name, text in self.definition.time_until.items():
            sides = read_condition(text).arguments
            named = [word for word in re.findall(r"\w+", text) if word in moving]
            goals = [graph.value_of(self._convert(side)) for side in sides]
            plain = any(side.operation == "signal" and [side.name] == named for side in sides)
            if named:
                found[name] = named[0], next((x for x in goals if plain and x is not None), None)
        return found

    @property
    def signals(self) -> tuple[str, ...]:
        inputs = (self.definition.inputs.get(name, name) for name in self.inputs)
        return *inputs, *self.definition.measured.values()

    def _new_state(self, state: State) -> int:
        self.states.append(state)
        _limit("states", len(self.states), MOST_STATES)
        node = self.graph.variable("state", len(self.states) - 1)
        if state.name:
            self._nodes[state.name] = node
        return node

    def _add_states(self) -> dict[str, int]:
        """Returns the placeholder of each state's highest derivative."""
        initial, undisturbed = self.definition.initial, self.definition.refinements.undisturbed
        rates: dict[str, int] = {}
        for name, order in self._orders.items():
            names = [name, f"d({name})", f"d2({name})"]
            for own in names[:order]:
                start = Start.SETTLING if order == 1 and own not in initial else Start.GIVEN
                start = Start.GIVEN if own in self.definition.measured else start
                disturbed = own == names[order - 1] and name not in undisturbed
                known = self.definition.refinements.hidden.get(own, Hidden())
                start = start if known.start is None else known.start
                self._new_state(State(own, start, disturbed, initial.get(own, 0.0), known.size))
            rates[name] = self._nodes[names[order]] = self.graph.variable("rate", len(rates))
            for state, slope in zip(self.states[-order:], names[1:], strict=False):
                state.slope = self._nodes[slope]
        return rates

    def _parameter(self, index: int, parameter: Parameter) -> int:
        graph, make = self.graph, self.graph.apply
        unknown, guess = graph.variable("unknown", index), graph.constant(parameter.guess)
        if parameter.drifts:
            drift = State(None, Start.LASTING, True, scale=_DRIFT_SCALE, slope=graph.zero)
            unknown = make("add", unknown, self._new_state(drift))
            if parameter.min is not None or parameter.max is not None:
                _, low, high = map(graph.constant, parameter.prior)
                unknown = make("min", make("max", unknown, low), high)
        if parameter.spread is None:
            return make("multiply", guess, make("exp", unknown))
        return make("add", guess, make("multiply", graph.constant(parameter.spread), unknown))

    def _residual(self, statement: Statement) -> Residual:
        with blaming(statement.text):
            sides = map(self._convert, (statement.left, statement.right))
            return Residual(statement.text, self.graph.apply("subtract", *sides))

    def _named(self, name: str) -> int:
        self._used.add(name)
        if name in self._nodes:
            return self._nodes[name]
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise ValueError(f"{name} is defined by itself: {circle}")
        if name in self._quantities:
            self._open.append(name)
            with blaming(self._quantities[name].text):
                self._nodes[name] = self._convert(self._quantities[name].right)
            self._open.pop()
        else:
            self._nodes[name] = self.graph.variable("input", len(self.inputs))
            self.inputs.append(name)
        return self._nodes[name]

    def _convert(self, node: Node) -> int:
        self._depth += 1
        if self._depth > _MOST_NESTING:
            raise ValueError(
                f"with the quantities that it uses, it nests over {_MOST_NESTING} deep"
            )
        found = self._convert_operation(node)
        self._depth -= 1
        return found

    def _convert_operation(self, node: Node) -> int:
        match node.operation, node.arguments:
            case "constant", _:
                return self.graph.constant(node.value)
            case "signal", _:
                return self._named(node.name)
            case "d" | "d2", (state,):
                if (name := f"{node.operation}({state.name})") not in self._nodes:
                    raise ValueError(f"no equation has {name}")
                return self._nodes[name]
            case "table", (x, xs, ys):
                return self._table(self._convert(x), self._list(xs), self._list(ys))
            case "delay", (inner, time):
                return self._delay(self._convert(inner), self._convert(time))
            case "list", _:
                raise ValueError("a [list] belongs only in table(x, [...], [...])")
        return self.graph.apply(node.operation, *map(self._convert, node.arguments))

    def _list(self, node: Node) -> list[int]:
        if node.operation != "list":
            raise ValueError(_TABLE_FORM)
        return [self._convert(item) for item in node.arguments]

    def _table(self, x: int, places: Sequence[int], heights: Sequence[int]) -> int:
        """A height that is not a number multiplies a table that is 1 at its place alone."""
        graph = self.graph
        xs = [value for value in map(graph.value_of, places) if value is not None]
        if len(xs) != len(places):
            raise ValueError(_TABLE_FORM)
        if len(xs) != len(heights) or len(xs) < 2:
            raise ValueError("a table needs two lists of one length, with two points or more")
        if any(a >= b for a, b in pairwise(xs)):
            raise ValueError("a table's first list must rise")
        curve = graph.table(x, xs, [graph.value_of(height) or 0.0 for height in heights])
        for height in dict.fromkeys(each for each in heights if graph.value_of(each) is None):
            hat = graph.table(x, xs, [float(each == height) for each in heights])
            curve = graph.apply("add", curve, graph.apply("multiply", height, hat))
        return curve

    def _delay(self, inner: int, time: int) -> int:
        graph = self.graph
        known = graph.value_of(time)
        if graph.kinds_in(time) - {"unknown"} or (known or 0) < 0 or graph.sign_of(time) < 0:
            raise ValueError("a dead time must be a number or a parameter, steady and not negative")
        if known == 0:
            return inner
        if graph.kinds_in(inner) & {"state", "rate"}:
            if (inner, time) not in self._lagging:
                self._lagging[inner, time] = self._pade(inner, time)
            return self._lagging[inner, time]
        late = {}
        for node in graph.beneath([inner]):
            operation, _, index = graph.entries[node]
            if operation == "input":
                late[node] = self._late_input(int(index), time)
            elif operation == "delayed":
                source, already = self.delays[int(index)]
                late[node] = self._late_input(source, graph.apply("add", already, time))
        return graph.substitute(inner, late)

    def _late_input(self, source: int, time: int) -> int:
        if (source, time) not in self.delays:
            self.delays.append((source, time))
            _limit("delayed inputs", len(self.delays), MOST_DELAYS)
        return self.graph.variable("delayed", self.delays.index((source, time)))

    def _pade(self, x: int, time: int) -> int:
        """exp(-sT) ≈ (12 - 6sT + s²T²) / (12 + 6sT + s²T²), since a state's past is not kept."""
        graph, root = self.graph, math.sqrt(3)
        first, second = (State(None, Start.SETTLING, False) for _ in range(2))
        a, b = self._new_state(first), self._new_state(second)

        def mix(*terms: tuple[float, int]) -> int:
            total = graph.zero
            for weight, node in terms:
                total = graph.apply(
                    "add", total, graph.apply("multiply", graph.constant(weight), node)
                )
            return total

        first.slope = graph.apply("divide", mix((4, x), (-3, a), (-root, b)), time)
        second.slope = graph.apply("divide", mix((root, a), (-3, b)), time)
        return mix((1, x), (-3, a), (3 * root, b))

    def _conditions(self, solved: dict[int, int]) -> dict[str, int]:
        conditions, sizes = {}, (len(self.inputs), len(self.states), len(self.delays))
        for name, text in self.definition.time_until.items():
            with blaming(text):
                if name in self.published:
                    raise ValueError(f"time_until needs a new name, and {name} is in use")
                conditions[name] = self.graph.substitute(
                    self._convert(read_condition(text)), solved
                )
                if len(self.inputs) > sizes[0]:
                    what, known = "name in the equations", list(self._nodes)
                    if shown := self.definition.refinements.shown:
                        what, known = "estimate", [*shown, *self._nodes.keys() & _READINGS]
                    raise ValueError(_stranger(self.inputs[-1], what, known))
                if sizes[1:] != (len(self.states), len(self.delays)):
                    raise ValueError("a condition cannot bring in a delay of its own")
        return conditions

    def _check_names(self) -> None:
        definition = self.definition
        for name in definition.parameters:
            if name not in self._used and name != definition.refinements.guide:
                near = get_close_matches(name, self.inputs, n=1)
                hint = f"; is {near[0]!r} meant to be it?" if near else ""
                raise ValueError(f"the parameter {name!r} is in no equation{hint}")
        measurable = [*self.named_states, *self.quantities]
        for key, names, what, allowed in (
            ("measured", definition.measured, "state or quantity", measurable),
            ("initial", definition.initial, "state", self.named_states),
            ("inputs", definition.inputs, "input", self.inputs),
            ("smooth", definition.smooth, "input", self.inputs),
            ("units", definition.units, "estimate", [*self.published, *self.conditions]),
        ):
            for name in names:
                if name not in allowed:
                    raise ValueError(f"{key}: {_stranger(name, what, allowed)}")


def _stranger(name: str, what: str, choices: Iterable[str]) -> str:
    others = [choice for choice in choices if choice != name]
    near = get_close_matches(name, others, n=1)
    fix = f"did you mean {near[0]!r}?" if near else f"there are: {', '.join(others) or 'none'}"
    return f"{name!r} is no {what}; {fix}"


def _limit(what: str, count: int, most: int) -> None:
    if count > most:
        raise ValueError(f"a plant may have at most {most} {what}")
