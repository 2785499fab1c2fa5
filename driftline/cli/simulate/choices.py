"""Reads the options of `driftline simulate` that look like NAME=VALUE."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

from driftline.errors import UserError, suggest

T = TypeVar("T")


def by_name(option: str, choices: Sequence[str], names: Collection[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for choice in choices:
        name, equals, value = choice.partition("=")
        if not equals:
            raise UserError(f"{option} must start with one of {', '.join(names)}, and then =")
        if name not in names:
            raise UserError(f"{option}: the plant has no {name!r}; {suggest(name, names)}")
        if name in values:
            raise UserError(f"{option} names {name} twice")
        values[name] = value
    return values


def positive(option: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise UserError(f"{option} needs a positive number, got {text!r}")
    return number


def built(option: str, text: str, form: str, build: Callable[..., T]) -> T:
    """`build` of the numbers in `text`, which has the `form` A, A@B or A:B."""
    mark = ":" if ":" in form else "@"
    try:
        numbers = [float(part) for part in text.split(mark)]
    except ValueError:
        numbers = []
    if len(numbers) != len(form.split(mark)):
        raise UserError(f"{option} needs {form} in numbers, got {text!r}")
    try:
        return build(*numbers)
    except ValueError as error:
        raise UserError(f"{option}: {error}") from error
