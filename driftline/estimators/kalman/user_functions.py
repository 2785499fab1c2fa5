"""Calls the functions that a user gives to a nonlinear filter, and checks what they return."""

import copy
import functools
import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from driftline.kernels import arrays
from driftline.kernels.arrays import Array

Function: TypeAlias = Callable[..., ArrayLike]


class Checked:
    """A function with one step's arguments. Its first result fixes its size, if none is given."""

    def __init__(self, name: str, function: Function, size: int | None, **passed: Any) -> None:
        self.name, self.function, self.size, self.passed = name, function, size, passed

    def __call__(self, *vectors: Array) -> Array:
        result = arrays.vector(f"the result of {self.name}", self._call(*vectors), self.size)
        self.size = len(result)
        return result.copy()  # a function may reuse its result

    def matrix(self, x: Array, rows: int) -> Array:
        result = self._call(x)
        if not rows:
            return np.empty((0, len(x)))
        return arrays.matrix(f"the result of {self.name}", result, rows, len(x)).copy()

    def _call(self, *vectors: Array) -> ArrayLike:
        """With copies, since a function may write to its arguments."""
        return self.function(*map(np.copy, vectors), **copy.deepcopy(self.passed))


def read_functions(given: dict[str, Function | None], *required: str) -> dict[str, Function]:
    for name, function in given.items():
        if not callable(function) and (function is not None or name in required):
            raise ValueError(f"{name} must be a function, got {type(function).__name__}")
    return {name: function for name, function in given.items() if function is not None}


def input_parameter(function: Function) -> Parameter | None:
    """The parameter `u` that follows the state, unless `functools.partial` has filled it."""
    if isinstance(function, functools.partial) and "u" in function.keywords:
        return None
    for each in _parameters(function):
        if each.name == "u" and each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            return each
    return None


def accepts_input(function: Function) -> bool:
    """Whether `u=` can be passed, if only as one of any keywords."""
    return input_parameter(function) is not None or _takes_any(_parameters(function))


def _parameters(function: Function) -> list[Parameter]:
    """Those after the state. A decorator that passes keywords on has those of what it wraps."""
    try:
        own = list(inspect.signature(function, follow_wrapped=False).parameters.values())
        if _takes_any(own):
            own = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # some compiled functions have no signature
        return []
    return own[1:]


def _takes_any(parameters: list[Parameter]) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in parameters)
