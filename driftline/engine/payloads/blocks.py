"""The times of a block of samples, which gives only its start and a rate or an interval."""

import re

from driftline.config.formats import FormatConfig
from driftline.engine.payloads.fields import Record, compile_getter, shown, to_number
from driftline.engine.payloads.times import InSeconds
from driftline.errors import BadMessage, Reason

_PER_SECOND = {None: 1.0, "s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_RATE = re.compile(r"(?:fs|sps|odr|(?:sampl(?:e|ing)_?)?rate|sampling_?freq\w*)(?:_?hz)?", re.I)
_INTERVAL = re.compile(r"(?:dt|(?:sampl(?:e|ing)_?)?(?:interval|period))(?:_?([mun]?s))?", re.I)


def rate_field(record: Record) -> str | None:
    """Only ever a suggestion: to an accelerometer, "fs" may be the full scale."""
    return next(filter(_RATE.fullmatch, record), None)


def interval_field(record: Record) -> tuple[str, str] | None:
    """A likely field, and the unit in its name or else ""."""
    match = next(filter(None, map(_INTERVAL.fullmatch, record)), None)
    return (match[0], (match[1] or "").lower()) if match else None


def block_times(keys: FormatConfig, record: Record, start: float, length: int) -> list[InSeconds]:
    stated = keys.block_rate or keys.block_interval
    if not stated:
        advice = f'block_rate = "{rate_field(record) or "FIELD"}"'
        if interval := interval_field(record):
            advice = f'block_interval = "{interval[0]}" and its block_interval_unit'
        detail = f"{length} samples have one time; if it is the first one's, add {advice}"
        raise BadMessage(Reason.BAD_SHAPE, detail)
    value = compile_getter(stated)(record) if isinstance(stated, str) else stated
    number = to_number(value)
    if type(value) is bool or not number > 0:
        detail = f"{stated!r} must be a number above 0, but holds {shown(value)}"
        raise BadMessage(Reason.BAD_TIME, detail)
    step = 1 / number if keys.block_rate else number / _PER_SECOND[keys.block_interval_unit]
    return [InSeconds(start + index * step) for index in range(length)]
