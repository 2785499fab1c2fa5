"""From a JSON payload to one sample or a batch."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from driftline.estimators.arrays import Array
from driftline.service.errors import BadMessage, Reason
from driftline.service.fields import TimeFormat, compile_getter, to_number, to_numbers
from driftline.service.stream_config import StreamConfig

# Strings are matched too, so that a "nan" inside one is passed over.
_STRING_OR_NON_FINITE = re.compile(
    rb'("(?:[^"\\]|\\.)*+"?)|[-+]?\b(?:nan|inf(?:inity)?)\b', re.IGNORECASE | re.DOTALL
)

Sample = tuple[float | None, list[float]]
"""A time (None if the stream has no time field) and the signals. NaN marks what is missing."""


class Batch(NamedTuple):
    """Samples in rows, with the same conventions as `Sample`."""

    times: Array | None
    values: Array


def parse_json(payload: bytes) -> Any:
    """Parse JSON, reading the nan and Infinity that firmware prints as null."""
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError:
        mended = _STRING_OR_NON_FINITE.sub(lambda match: match[1] or b"null", payload)
    try:
        return orjson.loads(mended)
    except orjson.JSONDecodeError as error:
        raise BadMessage(Reason.BAD_JSON, f"{error.msg} in {payload[:60]!r}") from None


class Decoder:
    """Picks one stream's fields out of parsed payloads."""

    def __init__(self, config: StreamConfig) -> None:
        self.signals = config.model.signals
        self.fields = (*self.signals, config.time) if config.time else self.signals
        self._getters = [compile_getter(name) for name in self.fields]
        self._time = TimeFormat(config.time_unit, config.timezone) if config.time else None

    def decode(self, document: Any) -> Sample | Batch:
        if type(document) is dict:
            found = [get(document) for get in self._getters]
            if list in map(type, found):
                return self._from_arrays(found)
            time = self._time.read(found.pop()) if self._time else None
            return time, [value if type(value) is float else to_number(value) for value in found]
        if type(document) is list and set(map(type, document)) == {dict}:
            return self.from_columns([list(map(get, document)) for get in self._getters])
        raise BadMessage(
            Reason.BAD_SHAPE, "expected a JSON object, an array of objects or an object of arrays"
        )

    def from_columns(self, columns: Sequence[Sequence[Any]]) -> Batch:
        """A batch from equally long columns, in the order of `fields`."""
        times = self._time.read_many(columns[-1]) if self._time else None
        signals = [to_numbers(column) for column in columns[: len(self.signals)]]
        return Batch(times, np.column_stack(signals))

    def _from_arrays(self, found: list[Any]) -> Batch:
        length = max(len(column) for column in found if type(column) is list)
        if not length:
            raise BadMessage(Reason.BAD_SHAPE, "the arrays are empty")
        columns = [[None] * length if column is None else column for column in found]
        for name, column in zip(self.fields, columns, strict=True):
            if type(column) is not list or len(column) != length:
                raise BadMessage(
                    Reason.BAD_SHAPE, f"{name!r} is not an array of {length} like the longest field"
                )
        return self.from_columns(columns)
