"""Finding a named field in a record, and reading its value as a number or an identity."""

import json
import math
import re
import reprlib
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np

from driftline.engine.payloads.limits import MOST_IDENTITY_CHARACTERS
from driftline.errors import BadMessage, Reason
from driftline.kernels.arrays import Array

Record = dict[str, Any]
Column = Sequence[Any] | Array
Getter = Callable[[Record], Any]

ABSENT: Any = object()
"""The value of a field that a record leaves out, which is not the same as a null."""

KEY_FIELD = "$key"
"""The name for the key under which a record lies, where a payload has a key for each device."""

_STEP = re.compile(
    r'\[([0-9]{1,9})\]|\[("(?:[^"\\\0-\x1f]|\\["\\/bfnrt]|\\u[0-9a-f]{4})*")\]|[^.\[]+'
)
_SWITCH_STATES = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}
# The escape itself, MQTT's separator and wildcards, and what a broker may refuse in a topic.
_NONCHARACTERS = "".join(chr(plane << 16 | last) for plane in range(17) for last in (65534, 65535))
_UNFIT_FOR_TOPIC = re.compile(f"[%/+#\0-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef{_NONCHARACTERS}]")
_SHORT = reprlib.Repr()
_SHORT.maxstring, _SHORT.maxlevel = 80, 2
_LISTED_DEPTH = 16
_LISTED_ITEMS = 8
_LISTED_CHARACTERS = 1024


def path_steps(name: str) -> list[tuple[Any, str]]:
    """Each key or index of a path, with the text of the path from there on."""
    return [
        (
            int(step[1]) if step[1] else json.loads(step[2]) if step[2] else step[0],
            name[step.start() :],
        )
        for step in _STEP.finditer(name)
    ]


def shown(value: Any) -> str:
    """A payload's value for an error message, however large or deep it is."""
    return "nothing" if value is ABSENT else _SHORT.repr(value)


def compile_getter(name: str) -> Getter:
    """Look up the key `name` if there is one, else follow it as a path; ABSENT if neither.

    >>> compile_getter("ENERGY.Power[1]")({"ENERGY": {"Power": [12, 40]}})
    40
    >>> compile_getter('["10.0.0.1"].pm2.5')({"10.0.0.1": {"pm2.5": 7}})
    7
    """
    steps = path_steps(name)

    def get(record: Record) -> Any:
        if name in record:
            return record[name]
        value: Any = record
        for step, rest in steps:
            if type(value) is dict:
                if step not in value:
                    return value.get(rest, ABSENT)  # The last key may hold dots.
            elif not (type(value) is list and type(step) is int and step < len(value)):
                return None if value is None else ABSENT
            value = value[step]
        return value

    return get


def join_path(path: str, key: str) -> str:
    if not key or "." in key or "[" in key:
        return f"{path}[{json.dumps(key, ensure_ascii=False)}]"
    return f"{path}.{key}" if path else key


def leaves(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Each scalar with a path that `compile_getter` follows; of an array, only the first few."""
    if len(path) > _LISTED_CHARACTERS:
        return
    if type(value) not in (dict, list):
        yield path, value
    elif depth < _LISTED_DEPTH and type(value) is list:
        for index, item in enumerate(value[:_LISTED_ITEMS]):
            yield from leaves(item, f"{path}[{index}]", depth + 1)
    elif depth < _LISTED_DEPTH:
        for key, item in value.items():
            is_whole_name = key and not path and type(item) not in (dict, list)
            yield from leaves(item, key if is_whole_name else join_path(path, key), depth + 1)


def to_number(value: Any) -> float:
    """A finite number, also from text or a switch's state; anything else is missing: NaN."""
    try:
        number = float(value)
    except ValueError:
        return _SWITCH_STATES.get(value.strip().lower(), math.nan)
    except (TypeError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def as_floats(column: Column) -> Array:
    """A new array of each item's `float`, or that function's error. None may become NaN."""
    if isinstance(column, np.ndarray):
        return column.astype(np.float64)
    numbers = np.empty(len(column))
    try:  # Twice as fast as NumPy, but it takes no text.
        struct.Struct(f"{len(column)}d").pack_into(numbers.data, 0, *column)
    except struct.error:
        return np.fromiter(column, np.float64, len(column))
    return numbers


def to_numbers(column: Column) -> Array:
    """`to_number` of each item."""
    try:
        numbers = as_floats(column)
    except (TypeError, ValueError, OverflowError):
        each = (math.nan if value is ABSENT else to_number(value) for value in column)
        return np.fromiter(each, np.float64, len(column))
    numbers[~np.isfinite(numbers)] = math.nan
    return numbers


def to_identity(value: Any, field: str) -> str:
    """Text that is fit to be one level of a topic. Percent escapes keep identities distinct.

    >>> to_identity("hall/2+", "id"), to_identity(77, "id")
    ('hall%2F2%2B', '77')
    """
    if type(value) is int or type(value) is bool:
        value = str(value).lower()
    elif type(value) is float and abs(value) < 2**53:  # Larger ones have lost digits.
        value = repr(value).removesuffix(".0")
    if not isinstance(value, str) or not value:
        detail = f"the device field {field!r} is missing, or neither text nor an exact number"
        raise BadMessage(Reason.MISSING_SIGNAL, detail)
    if len(value) > MOST_IDENTITY_CHARACTERS:
        detail = f"{field!r} may have {MOST_IDENTITY_CHARACTERS} characters, not {len(value)}"
        raise BadMessage(Reason.TOO_LARGE, detail)
    return _UNFIT_FOR_TOPIC.sub(lambda odd: quote(odd[0], "", errors="surrogatepass"), value)
