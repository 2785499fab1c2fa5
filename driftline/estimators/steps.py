"""Long work, written so that its caller may do something else in between."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

Result = TypeVar("Result")

Steps: TypeAlias = Generator[None, None, Result]
"""Yields wherever it may be paused, and returns its result."""


def finish(steps: Steps[Result]) -> Result:
    """Take all the steps without a pause."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        result: Result = end.value
        return result
