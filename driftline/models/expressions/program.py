"""Compiles expression trees into the instructions and filter channels of kernels/signals/rows.h."""

from collections.abc import Collection, Sequence

import numpy as np

from driftline.kernels.arrays import Array
from driftline.models.expressions.operations import OPERATIONS
from driftline.models.expressions.trees import Node, apply, constant, signals_in

Instruction = tuple[int, int, int, int, float]  # operation, result, a, b, constant

MOST_REGISTERS = 20_000
MOST_MEMORY = 100_000


def has_derivative(node: Node) -> bool:
    return any(part.operation in ("d", "d2") for part in node.walk())


def _is_constant(node: Node) -> bool:
    return all(part.operation not in ("signal", "lag", "d", "d2") for part in node.walk())


class Program:
    """Registers hold the signals first, then each distinct sub-expression once.

    A linear equation still holds after all of its terms pass through one filter, so each must pass
    exactly once. Sums and constant multiples of x, d(x) and d2(x) are formed from the filter's
    outputs. Any other term is formed first, with differences for its derivatives, then filtered.
    """

    def __init__(
        self,
        filtered: Sequence[Node],
        raw: Sequence[Node] = (),
        held: Collection[Node] = (),
        added: Sequence[Node] = (),
    ) -> None:
        """`added` terms are filtered too. Their channels and memory come after all the others."""
        self.signals = signals_in(*filtered, *raw)
        self.registers = len(self.signals)
        self.memory = 0
        self.channels: list[tuple[int, int, int]] = []  # source, held, result
        self._held = held
        self._stages: tuple[list[Instruction], list[Instruction]] = ([], [])
        self._known: dict[tuple[str, int, int, float], int] = {}
        self._channel_of: dict[int, int] = {}
        compile_term = self._filtered if any(map(has_derivative, filtered)) else self._raw
        self.results = [compile_term(node) for node in filtered]
        self.raw_results = [self._raw(node) for node in raw]
        self.own_channels, self.own_memory = len(self.channels), self.memory
        self.added_results = [compile_term(node) for node in added]
        self.filtered_from = len(self._stages[0])
        self.code = self._stages[0] + self._stages[1]
        self.has_lags = any(key[0] == "lag" for key in self._known)
        if self.registers > MOST_REGISTERS or self.memory > MOST_MEMORY:
            raise ValueError(
                f"the expressions need {self.registers} operations and {self.memory} lagged "
                f"values; the limits are {MOST_REGISTERS} and {MOST_MEMORY}"
            )

    def channel_gains(self, register: int) -> Array:
        """The register's coefficient on each filter output: three for each channel."""
        outputs = [first + order for _, _, first in self.channels for order in range(3)]
        gains = dict(zip(outputs, np.eye(len(outputs)), strict=True))
        numbers = {result: value for code, result, _, _, value in self.code if code == 0}
        none = np.zeros(len(outputs))
        for code, result, a, b, _ in self.code[self.filtered_from :]:
            left, right = gains.get(a, none), gains.get(b, none)
            # A constant that takes working out counts as 1; the residuals cap any excess.
            gains[result] = {
                "negate": -left,
                "add": left + right,
                "subtract": left - right,
                "multiply": left * numbers.get(b, 1.0) + right * numbers.get(a, 1.0),
                "divide": left / (numbers.get(b) or 1.0),
            }[OPERATIONS[code]]
        return gains.get(register, none)

    def _emit(self, stage: int, operation: str, a: int = 0, b: int = 0, value: float = 0.0) -> int:
        key = (operation, a, b, value)
        if key not in self._known:
            if operation in ("lag", "difference"):
                b = self.memory
                self.memory += int(value) + 1 if operation == "lag" else 2
            self._stages[stage].append((OPERATIONS.index(operation), self.registers, a, b, value))
            self._known[key] = self.registers
            self.registers += 1
        return self._known[key]

    def _raw(self, node: Node) -> int:
        match node.operation, node.arguments:
            case "signal", _:
                return self.signals.index(node.name)
            case "d", (inner,):
                return self._emit(0, "difference", self._raw(inner))
            case "d2", (inner,):
                return self._raw(apply("d", apply("d", inner)))
            case "power", (base, exponent) if exponent == constant(2):
                square_of = self._raw(base)
                return self._emit(0, "multiply", square_of, square_of)
        a, b, *_ = [*map(self._raw, node.arguments), 0, 0]
        return self._emit(0, node.operation, a, b, node.value)

    def _filtered(self, node: Node, order: int = 0) -> int:
        if _is_constant(node):
            return self._raw(constant(0) if order else node)
        match node.operation, node.arguments:
            case "d", (inner,) if order < 2:
                return self._filtered(inner, order + 1)
            case "d2", (inner,) if order == 0:
                return self._filtered(inner, 2)
            case _ if node in self._held:
                pass
            case "negate", (inner,):
                return self._emit(1, "negate", self._filtered(inner, order))
            case "add" | "subtract", (a, b):
                left, right = self._filtered(a, order), self._filtered(b, order)
                return self._emit(1, node.operation, left, right)
            case "multiply", (a, b) if _is_constant(a):
                return self._emit(1, "multiply", self._raw(a), self._filtered(b, order))
            case "multiply" | "divide", (a, b) if _is_constant(b):
                return self._emit(1, node.operation, self._filtered(a, order), self._raw(b))
        return self._channel(node) + order

    def _channel(self, node: Node) -> int:
        source = self._raw(node)
        if source not in self._channel_of:
            self._channel_of[source] = self.registers
            self.channels.append((source, node in self._held, self.registers))
            self.registers += 3
        return self._channel_of[source]
