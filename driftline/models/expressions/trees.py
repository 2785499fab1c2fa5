"""Parses the expression language into trees, against an allow-list. Nothing is ever executed."""

import ast
import difflib
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator

from driftline.models.expressions.operations import FUNCTIONS

MOST_CHARACTERS = 2000
MOST_DEPTH = 100
LONGEST_LAG = 10_000

_OPERATORS: dict[type[ast.operator], str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
}
# Names are taken out before Python's parser sees the text, so keywords and any script are fine.
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | `(?P<quoted>[^`]+)`
      | (?P<name>[^\W\d]\w*(?:\.\w+|\[[0-9]+\])*)(?P<call>\s*\()?
      | (?P<symbol>\*\*|[-+*/(),\[\]])
      | (?P<space>\s+)""",
    re.VERBOSE,
)

_Value = TypeVar("_Value")


@dataclass(frozen=True, slots=True)
class Node:
    """An operation on other nodes, or a "signal" with its name, or a "constant" with its value."""

    operation: str
    arguments: tuple["Node", ...] = ()
    value: float = 0.0
    name: str = ""

    def walk(self) -> Iterator["Node"]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    def __str__(self) -> str:
        """A form that does not depend on how the expression was spelled."""
        if not self.arguments:
            return f"`{self.name}`" if self.operation == "signal" else repr(self.value)
        parts = [*map(str, self.arguments), *[f"{self.value:g}"] * (self.operation == "lag")]
        return f"{self.operation}({','.join(parts)})"


def constant(value: float) -> Node:
    return Node("constant", value=float(value))


def signal(name: str) -> Node:
    return Node("signal", name=name)


def apply(operation: str, *arguments: Node) -> Node:
    return Node(operation, arguments)


def lag(node: Node, samples: int) -> Node:
    return Node("lag", (node,), float(samples)) if samples else node


def parse(text: str, functions: Mapping[str, int] = FUNCTIONS) -> Node:
    """`functions` gives each one's number of arguments. Lists go with `table`.

    >>> parse("2 * d(`shaft angle`)").arguments[1].arguments[0].name
    'shaft angle'
    """
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"an expression may have {MOST_CHARACTERS} characters, not {len(text)}")
    source, leaves = _replace_leaves(text, functions)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(
            f"{text!r} is not a complete expression; check its brackets and operators, "
            "and put a name with spaces in `backticks`"
        ) from None
    return _convert(tree.body, leaves, functions, 0)


def _replace_leaves(text: str, functions: Mapping[str, int]) -> tuple[str, dict[str, Node]]:
    parts: list[str] = []
    leaves: dict[str, Node] = {}
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None or (token["symbol"] in ("[", "]") and "table" not in functions):
            fix = (
                "write ** for a power" if text[position] == "^" else "put odd names in `backticks`"
            )
            raise ValueError(f"{text[position]!r} is not allowed in an expression; {fix}")
        position = token.end()
        if token["symbol"]:
            parts.append(token["symbol"])
        elif token["call"]:
            parts.append(f"{_known_function(token['name'], functions)}(")
        elif not token["space"]:
            parts.append(f"_{len(leaves)}")
            leaves[parts[-1]] = _leaf(token)
    return " ".join(parts), leaves


def _leaf(token: re.Match[str]) -> Node:
    if token["number"]:
        if not math.isfinite(value := float(token["number"])):
            raise ValueError(f"the number {token['number']} is too large")
        return constant(value)
    return constant(math.pi) if token["name"] == "pi" else signal(token["name"] or token["quoted"])


def _known_function(name: str, functions: Mapping[str, int]) -> str:
    if name in functions:
        return name
    close = difflib.get_close_matches(name, functions, n=1)
    fix = f"did you mean {close[0]}()?" if close else f"there are {', '.join(sorted(functions))}"
    raise ValueError(f"unknown function {name}(); {fix}")


def _convert(
    tree: ast.expr, leaves: dict[str, Node], functions: Mapping[str, int], depth: int
) -> Node:
    if depth > MOST_DEPTH:
        raise ValueError(f"an expression may be nested {MOST_DEPTH} deep at most")

    def convert(part: ast.expr) -> Node:
        return _convert(part, leaves, functions, depth + 1)

    match tree:
        case ast.Name(id=name) if name in leaves:
            return leaves[name]
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return convert(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return apply("negate", convert(operand))
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            return apply(_OPERATORS[type(operator)], convert(left), convert(right))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in functions:
            return _call(name, [convert(argument) for argument in arguments], functions[name])
        case ast.List(elts=[_, *_] as items):
            return apply("list", *map(convert, items))
    raise ValueError("an expression holds only numbers, signals, + - * / ** and functions")


def _call(name: str, arguments: list[Node], count: int) -> Node:
    if len(arguments) != count:
        raise ValueError(f"{name}() takes {count} argument(s), got {len(arguments)}")
    if name != "lag":
        return apply(name, *arguments)
    node, samples = arguments
    if samples.operation != "constant" or samples.value % 1 or samples.value > LONGEST_LAG:
        raise ValueError(f"lag(x, k) needs a whole number k from 0 to {LONGEST_LAG}")
    return lag(node, int(samples.value))


def parse_signal(text: str) -> Node:
    """A signal's name as it stands, or after "=" an expression."""
    if not text.strip():
        raise ValueError("a signal needs a name")
    return parse(text[1:]) if text.startswith("=") else signal(text)


def plain_signals(by_text: Mapping[str, _Value]) -> dict[str, _Value]:
    """The entries whose key is a signal's name, and not an expression."""
    return {text: value for text, value in by_text.items() if not text.startswith("=")}


def signals_in(*nodes: Node) -> tuple[str, ...]:
    """Their names, in the order of first use."""
    names = (part.name for node in nodes for part in node.walk() if part.operation == "signal")
    return tuple(dict.fromkeys(names))


def _number_as_text(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value


def _checked_expression(text: str) -> str:
    parse(text)
    return text


def _checked_signal(text: str) -> str:
    parse_signal(text)
    return text


# Field types for settings.
Expression = Annotated[
    str,
    AfterValidator(_checked_expression),
    BeforeValidator(_number_as_text, json_schema_input_type=str | float),
]
Signal = Annotated[str, AfterValidator(_checked_signal)]
