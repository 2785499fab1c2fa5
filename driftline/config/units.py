"""The units that a log states in its header, and a stream that heeds them."""

import logging
import re
from collections.abc import Mapping

from driftline.config.clocks import OFFSET, find_zone
from driftline.config.conversion import LONGEST_UNIT, UnknownUnit, is_unit, same_unit, spelled
from driftline.config.signal_units import conversions, labelled
from driftline.config.stream import StreamConfig
from driftline.errors import UserError

_TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "s": "s sec secs second seconds",
        "ms": "ms msec millis millisecond milliseconds",
        "us": "us μs usec μsec micros microsecond microseconds",
        "ns": "ns nsec nanosecond nanoseconds",
        "min": "m min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
        "filetime": "filetime",
        "mm:ss": "mm:ss m:ss min:s min:sec",
        "hh:mm": "hh:mm h:mm h:min",
        "compact": "yyyymmdd yyyymmddhhmm yyyymmddhhmmss",
    }.items()
    for spelling in spellings.split()
}
_DATE_PATTERN = re.compile(r"[dmyhs]+(?:[-/.: ][dmyhsf0]+)+", re.IGNORECASE)
_ZONE = re.compile(rf"\b(?:{OFFSET.pattern}|UTC|GMT)(?![\w+-])")
_BRACKETED = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\]")
_SET_OFF = re.compile(r"(?:, *| / | in )([^\s,]+)$|(°\w?|%|℃|℉)$")

# A bare suffix is a unit only if it can hardly be anything else...
_SUFFIX = re.compile(r"(.+?)[_ ](rad_s|[^\W_]+)")
_PLAIN_SUFFIXES = {
    *("mm", "cm", "um", "μm", "ms", "us", "μs", "ns", "kg", "kN", "mV", "kV", "mA", "uA", "μA"),
    *("kW", "Hz", "kHz", "Pa", "hPa", "kPa", "mbar", "psi", "rpm", "rad/s", "°C", "°F", "%"),
}
# ...or the rest of the name is what it measures: temp_F, but not probe_F or temp_min.
_SUFFIXES_OF = {
    r"(?i:temp)|^T\d*$": {"C", "F", "K", "c", "f"},
    r"(?i:volt)": {"V"},
    r"(?i:curr)": {"A"},
    r"(?i:power|heat)": {"W"},
    r"(?i:force)": {"N"},
    r"(?i:pos|dist|disp|level|height|depth)": {"m", "ft", "inch"},
    r"^t$|(?i:^(?:elapsed|(?:elapsed|run|up)?[_ ]?time(?:stamp)?)$)": {*_TIME_UNITS} - {"m"},
}

log = logging.getLogger(__name__)


def stated_unit(header: str) -> str | None:
    """The unit or time zone that a column's name states. What is in brackets may be neither.

    >>> [stated_unit(name) for name in ("Time (ms)", "position_mm", "Temp, °F", "temp_min")]
    ['ms', 'mm', '°F', None]
    """
    if len(header := header.strip()) > 200:
        return None
    if zone := _ZONE.search(header):
        return zone[0]
    # Remarks, such as a serial number, and indices are bracketed too.
    for found in reversed(list(_BRACKETED.finditer(header))):
        text = (found[1] or found[2] or "").strip()
        if _looks_like_unit(text):
            return text
    name = _BRACKETED.sub("", header).strip()
    if (found_after := _SET_OFF.search(name)) and _looks_like_unit(
        text := found_after[1] or found_after[2]
    ):
        return text
    if not (suffix := _SUFFIX.fullmatch(name)):
        return None
    stem, unit = suffix[1], spelled(suffix[2])
    if unit in _PLAIN_SUFFIXES:
        return unit
    for quantity, units in _SUFFIXES_OF.items():
        if unit in units and re.search(quantity, stem):
            return unit.upper() if unit in ("c", "f") else unit
    return None


def with_stated_units(config: StreamConfig, stated: Mapping[str, str]) -> StreamConfig:
    """The stream with the units that a log states for its fields. Its own keys win."""
    stated = {name: text for name, each in stated.items() if (text := _unbracketed(each))}
    keys: dict[str, object] = {}
    changes = []
    if config.time in stated:
        for key, value in _time_keys(config, config.time, stated[config.time]).items():
            keys[key] = value
            if value not in ("s", "UTC", "GMT"):
                changes.append(f"{config.time!r} from {value}")
    model, units = config.model, dict(config.units)
    for name, wanted in config.model.wanted_units().items():
        text = stated.get(name, "")
        if not text or name in units or (wanted.unit and same_unit(text, wanted.unit)):
            continue
        if text.lower() in ("min", "max") or not is_unit(text):
            log.warning("%r: %r is not a known unit, so its numbers stay as they are", name, text)
            continue
        relabelled = labelled(model, {name: text})
        try:
            converted = conversions(relabelled, {name: text})
        except UnknownUnit:  # The model's label is the user's own word.
            log.warning("%r is in %s, but is labelled %r", name, text, wanted.unit)
            continue
        except ValueError as error:
            raise UserError(
                f"the log's unit for {error}. If the log is wrong, set "
                f'units = {{ "{name}" = "{wanted.unit}" }}'
            ) from None
        model, units[name] = relabelled, text
        if converted:
            changes.append(f"{name!r} from {text} to {wanted.unit}")
    if units != config.units:
        keys |= {"model": model, "units": units}
    if changes:
        log.warning("converting %s, as the log states", " and ".join(changes))
    return config.model_copy(update=keys) if keys else config


def _unbracketed(text: str) -> str:
    text = text.strip()
    return text[1:-1].strip() if text[:1] + text[-1:] in ("()", "[]") else text


def _looks_like_unit(text: str) -> bool:
    if text.lower() in _TIME_UNITS:
        return True
    is_short = len(text) <= LONGEST_UNIT and text.count(" ") < 2
    return is_short and bool(re.fullmatch(r"(?:1/|[°º%℃℉]|[^\W\d])[^:=#\"']*", text))


def _time_keys(config: StreamConfig, name: str, text: str) -> dict[str, str]:
    if unit := _TIME_UNITS.get(spelled(text).lower()):
        return {} if config.time_unit else {"time_unit": unit}
    if _ZONE.fullmatch(text) or ("/" in text and _is_zone(text)):
        return {} if config.timezone else {"timezone": text}
    if config.time_unit or config.timezone or _DATE_PATTERN.fullmatch(text):
        return {}
    if not re.fullmatch("[A-Z]{2,5}", text) and is_unit(text):  # A zone, such as PT, is no unit.
        raise UserError(
            f"the log gives the time {name!r} in {text!r}, which is not a unit from nanoseconds "
            "to days; choose another time, or set time_unit"
        )
    log.warning("%r: %r is not a known unit or zone; set time_unit or timezone", name, text)
    return {}


def _is_zone(text: str) -> bool:
    try:
        find_zone(text)
    except ValueError:
        return False
    return True
