"""The units that a sender states, as keys of a stream, so that the service converts too."""

import logging
from contextlib import suppress
from typing import Any

from driftline.cli.init.names import own_name, words
from driftline.cli.init.survey import Survey
from driftline.cli.init.text import stream_config
from driftline.config import units
from driftline.config.conversion import conversion
from driftline.errors import UserError


def unit_of(survey: Survey, field: str) -> str | None:
    """From beside its numbers, from its name, or from a field such as TempUnit."""
    if unit := survey.units.get(field) or units.stated_unit(own_name(field)):
        return unit
    for name, values in survey.fields.items():
        *stem, last = words(own_name(name)) or [""]
        if last not in ("unit", "units") or len(set(map(str, values))) != 1:
            continue
        if stem:
            is_its = any(word.startswith(stem[0]) for word in words(own_name(field)))
        else:
            is_its = field == name.removesuffix(own_name(name)) + "value"
        if is_its and isinstance(values[0], str):
            return values[0]
    return None


def in_volts(survey: Survey, field: str) -> list[float]:
    scale = 1.0
    with suppress(ValueError):
        scale = conversion(unit_of(survey, field) or "V", "V").scale
    return [number * scale for number in survey.numbers(field)]


def unit_keys(survey: Survey, stream: dict[str, Any]) -> dict[str, Any]:
    """A unit that does not fit is left out, with a remark."""
    config = stream_config(stream)
    level = units.log.level
    units.log.setLevel(logging.ERROR)  # The reading that init shows says all of it.
    try:
        for field in filter(None, (config.time, *config.model.signals)):
            try:
                config = units.with_stated_units(config, {field: unit_of(survey, field) or ""})
            except UserError as error:
                survey.remarks.append(str(error))
    finally:
        units.log.setLevel(level)
    keys = {"time_unit": config.time_unit, "timezone": config.timezone, "units": config.units}
    return {key: value for key, value in keys.items() if value}
