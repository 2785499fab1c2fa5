"""Matching the units that sensors send with those that a kind wants."""

import zlib
from collections.abc import Mapping

from driftline.config.conversion import UNCHANGED, Conversion, UnknownUnit, conversion, is_unit
from driftline.models.base import Settings


def sides(entry: str) -> tuple[str, str]:
    """The sensor's unit and the one to convert it to, which are the same without an arrow."""
    source, arrow, target = entry.partition("->")
    return source.strip(), (target if arrow else source).strip()


def labelled(model: Settings, units: Mapping[str, str]) -> Settings:
    """A kind that takes any unit is labelled with the signal's, unless it converts to its own."""
    labels = {}
    for name, wanted in model.wanted_units().items() if units else ():
        if name not in units or not wanted.key or wanted.key in model.model_fields_set:
            continue
        _, unit = sides(units[name])
        if "->" in units[name] or not wanted.unit or not _converts(unit, wanted.unit):
            labels[wanted.key] = unit
    return model.model_copy(update=labels) if labels else model


def conversions(model: Settings, units: Mapping[str, str]) -> dict[str, Conversion]:
    """For each signal whose numbers change. Raises ValueError, which names the signal."""
    found = {}
    for name, entry in units.items():
        try:
            found[name] = _conversion(model, name, entry)
        except ValueError as error:
            raise type(error)(f"{name!r}: {error}") from None
    return {name: each for name, each in found.items() if each != UNCHANGED}


def mark_of(found: Mapping[str, Conversion]) -> int:
    """A checksum by which stored state tells that its conversions have changed; 0 for none."""
    terms = (f"{name}={scale:.9g},{offset:.9g};" for name, (scale, offset) in sorted(found.items()))
    return zlib.crc32("".join(terms).encode(errors="replace"))


def _conversion(model: Settings, name: str, entry: str) -> Conversion:
    source, target = sides(entry)
    for unit in (source, target):
        if not is_unit(unit):
            raise UnknownUnit(
                f'unknown unit {unit!r:.60}; write one such as "mm", "°F", "rpm" or "m/s^2"'
            )
    wanted = model.wanted_units().get(name)
    if not wanted or not wanted.unit:
        return conversion(source, target)
    owner = f"the model's {wanted.key} is" if wanted.key else f"{model.kind} takes it in"
    try:
        last_step = conversion(target, wanted.unit)
    except ValueError as error:
        raise type(error)(
            f"{owner} {wanted.unit!r}, and {target!r} cannot be converted to that"
        ) from None
    if last_step != UNCHANGED and "->" in entry:
        raise ValueError(f"{owner} {wanted.unit!r}, not {target!r}; write just {source!r}")
    if last_step != UNCHANGED and wanted.caution:
        raise ValueError(
            f"{wanted.caution}; if it is, give its unit as '{source} -> {wanted.unit}'"
        )
    return conversion(source, wanted.unit)


def _converts(source: str, target: str) -> bool:
    try:
        conversion(source, target)
    except ValueError:
        return False
    return True
