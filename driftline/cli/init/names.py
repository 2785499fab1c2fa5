"""Which field plays which role, going by its name."""

import re
from collections.abc import Sequence
from itertools import chain

_SYNONYMS = {
    "voltage": ("volts", "volt"),
    "current": ("amps",),
    "speed": ("omega",),
    "position": ("pos", "displacement"),
    "temperature": ("temp",),
    "value": ("temperature", "temp", "level"),
    "target": ("y",),
    "output": ("y",),
    "input": ("u",),
}
_INDOORS = ("indoor", "indoors", "inside", "room", "interior", "int")
_OUTDOORS = ("outside", "outdoor", "outdoors", "exterior", "ext")
_STORES = ("tank", "cistern", "silo", "hopper", "pellet", "pellets", "fill", "oil", "water", "fuel")
# These roles take only the spellings here, the likeliest first.
_OF_KIND = {
    ("room", "temperature"): (*_INDOORS, "temperature", "temp"),
    ("room", "outside"): _OUTDOORS,
    ("room", "heating"): ("heating", "heater", "valve", "boiler", "radiator", "heat", "hea"),
    ("room", "sun"): ("sun", "sunshine", "irradiance", "sol"),
    ("process", "input"): ("op", "mv", "duty", "pwm", "heater", "valve", "input", "u"),
    ("process", "output"): ("pv", "output", "y", "temperature", "temp"),
    ("level", "value"): ("level", "value", "volume", "litres", "liters", "weight", *_STORES),
}
# A word that makes a field something else: "outside_humidity" is not the temperature outside.
_SETTINGS = {"setpoint", "set", "sp", "target", "mode", "battery"}
_NOT_AIR = {"humidity", "hum", "rh", "pressure", "co2", "dew", "lux", "wind", *_SETTINGS}
_HEATERS = _OF_KIND["room", "heating"]
_UNLESS = {
    ("room", "temperature"): {*_NOT_AIR, *_OUTDOORS, *_HEATERS, "flow", "return", "water", "cpu"},
    ("room", "outside"): _NOT_AIR,
    ("room", "heating"): {*_NOT_AIR, "temperature", "temp", "t", "energy", "kwh", "wh", "index"},
    ("process", "input"): {*_SETTINGS, "temperature", "temp"},
    ("process", "output"): _SETTINGS,
    ("level", "value"): {"temperature", "temp", "pressure", "signal", "flow"},
}


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def own_name(field: str) -> str:
    """Without the path or the data set's name that comes before it."""
    return re.split(r"[.:](?![^(\[]*[)\]])", field)[-1] or field


def is_a_role(field: str) -> bool:
    """Whether the name says that the field is something measured."""
    spellings = {*_SYNONYMS, *chain(*_SYNONYMS.values(), *_OF_KIND.values()), "force"}
    return field == "x" or not spellings.isdisjoint(words(own_name(field)))


def named(role: str, fields: Sequence[str], kind: str = "") -> str | None:
    """The field whose name is the role, or else the shortest that has it as a word."""
    usual = ("".join(words(role)), *_SYNONYMS.get(role, ()))
    fields = [f for f in fields if _UNLESS.get((kind, role), set()).isdisjoint(words(f))]
    for spelling in _OF_KIND.get((kind, role), usual):
        fits = [f for f in fields if spelling in words(f) or spelling == "".join(words(f))]
        if fits:
            return min(fits, key=len)
    return None


def is_a_store(field: str) -> bool:
    """A sound or a signal has a level too, so only a plain one or a store's counts."""
    own = set(words(field.rpartition(".")[2]))
    return own == {"level"} or ("level" in own and not own.isdisjoint(_STORES))
