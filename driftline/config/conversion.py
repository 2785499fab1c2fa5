"""From one unit to another, as a scale and an offset. Pint is slow to load, so it comes last."""

import math
import re
import unicodedata
from functools import cache, lru_cache
from typing import Any, NamedTuple

LONGEST_UNIT = 40

# Spellings that Pint lacks, or takes for something else: "pct" would be a picocarat.
_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "°C": "°c degc deg_c celsius degreec degreesc degreescelsius oc",
        "°F": "°f degf deg_f fahrenheit degreef degreesf degreesfahrenheit",
        "K": "°k degk kelvin",
        "%": "pct percent %rh rh%",
        "V": "v volt volts vdc",
        "A": "a amp amps ampere amperes adc",
        "W": "w watt watts",
        "N": "n newton newtons",
        "kW": "kw",
        "Hz": "hz",
        "rpm": "rpm r/min rev/min u/min 1/min min-1 min^-1",
        "rps": "r/s rev/s",
        "rad/s": "rad_s rad/sec",
        "turn": "rev",
        "thou": "mil mils",
    }.items()
    for spelling in spellings.split()
} | {"mv": "mV", "ma": "mA"}
_CASE_MATTERS = {"MV", "MA", "ADC"}
_DEGREES = {"C": "°C", "F": "°F"}
_COMMON = {*_SPELLINGS.values(), *_DEGREES, "m", "mm", "cm", "g", "kg", "L", "bar", "Pa", "kPa"}

# Pint evaluates arithmetic, such as 9**9**9, so it gets only names with powers of one digit.
_NAME = r"(?:°?[^\W\d]++|[°%‰])"
_POWER = r"(?:\^|\*\*)?(-?[1-9])"
_PRODUCT = rf"{_NAME}(?:{_POWER})?(?:[ *]{_NAME}(?:{_POWER})?)*"
_UNIT = re.compile(rf"(?:1|{_PRODUCT})(?:/(?:{_PRODUCT}|\({_PRODUCT}\)))*")


class UnknownUnit(ValueError):
    """Text that is no unit, as against a unit of the wrong dimension."""


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0


UNCHANGED = Conversion()


def spelled(text: str) -> str:
    """The usual spelling of a unit.

    >>> spelled("deg F"), spelled("℃"), spelled("RPM"), spelled("N·m")
    ('°F', '°C', 'rpm', 'N*m')
    """
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text.strip())).replace("−", "-")
    text = re.sub(r" ?/ ?", "/", re.sub(" ?[·⋅] ?", "*", text))
    if text in _CASE_MATTERS:
        return text
    return _SPELLINGS.get(text.lower().replace(" ", ""), text)


def is_unit(text: str) -> bool:
    try:
        return len(text) <= LONGEST_UNIT and (spelled(text) in _COMMON or _parse(text) is not None)
    except UnknownUnit:
        return False


def same_unit(one: str, other: str) -> bool:
    """Whether they are spellings of one unit, as far as that can be told without Pint."""
    one, other = spelled(one), spelled(other)
    return _DEGREES.get(one, one) == _DEGREES.get(other, other)


@lru_cache(256)
def conversion(source: str, target: str) -> Conversion:
    """Raises ValueError, which is an UnknownUnit if either is no unit."""
    if same_unit(source, target):
        return UNCHANGED
    # A lone C or F is a temperature, unless the other unit is a charge or a capacitance.
    degrees = [_DEGREES.get(spelled(text), text) for text in (source, target)]
    for pair in (degrees, [source, target]):
        if found := _between(*map(_parse, pair)):
            return found
    raise ValueError(f"{source!r} cannot be converted to {target!r}")


def _between(source: Any, target: Any) -> Conversion | None:
    registry = _registry()
    (size, root), (target_size, target_root) = map(registry.get_root_units, (source, target))
    scale = float(size / target_size)
    if root != target_root:
        # To Pint a hertz is one radian a second. To anyone with a shaft it is one turn.
        turning = registry.parse_units("rad/s")
        if target_root == turning and str(source).endswith("hertz"):
            return Conversion(scale * math.tau)
        if root == turning and str(target).endswith("hertz"):
            return Conversion(scale / math.tau)
        return None
    try:
        offset, at_100 = (float(registry.convert(x, source, target)) for x in (0.0, 100.0))
    except (ArithmeticError, TypeError, ValueError):
        return None
    if not (0 < scale < math.inf and math.isclose(at_100, offset + 100 * scale, rel_tol=1e-9)):
        return None  # Decibels are no straight line.
    # Without Pint's rounding errors, which may differ between its versions.
    return Conversion(float(f"{scale:.15g}"), float(f"{offset:.13g}"))


def _parse(text: str) -> Any:
    unknown = UnknownUnit(
        f'unknown unit {text[:LONGEST_UNIT]!r}; write one such as "mm", "°F", "rpm" or "m/s^2"'
    )
    if len(text) > LONGEST_UNIT or not _UNIT.fullmatch(unit := spelled(text)):
        raise unknown
    unit = re.sub(rf"(?<=[^\W\d]){_POWER}", r"**\1", unit)
    try:
        return _registry().parse_units(unit)
    except Exception:  # Its parser raises all sorts, even AssertionError.
        raise unknown from None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
