"""From the names of fields to a stream: its time, its device and its model."""

import re
from typing import Any

from driftline.cli.init.battery import Label, battery_keys
from driftline.cli.init.bookkeeping import is_bookkeeping
from driftline.cli.init.clock import clocks, guess_time, time_keys
from driftline.cli.init.heating import heating_unit
from driftline.cli.init.names import is_a_store, named, words
from driftline.cli.init.survey import Survey
from driftline.cli.init.units import in_volts, unit_keys
from driftline.errors import UserError, suggest
from driftline.models.registry import is_built_in
from driftline.recordings.logs.blending import IDENTIFIES

_DEVICE_NAMES = ("device", "device id", "dev id", "sensor id", "sensor", "node", "id")
_ROLES = {
    "pmsm": ("v_d", "v_q", "i_d", "i_q", "speed"),
    "dc_motor": ("voltage", "current", "speed"),
    "spring_mass_damper": ("force", "position"),
    "arx": ("output", "input"),
    "regression": ("target",),
    "time_series": ("value",),
    "thermometer": ("temperature",),
    "oscillator": ("position",),
}
_EVERYDAY_ROLES = {
    "process": ("input", "output"),
    "room": ("temperature", "outside", "heating", "sun"),
    "battery": ("voltage", "current"),
    "level": ("value",),
}
_OPTIONAL = {("arx", "input"), ("room", "sun")}
_SWITCHED = ("room", "process")  # Their inputs may be ON and OFF, and be sent only on a change.
_DAY = 86_400
_HELD_SECONDS = 600
_BLOCK_KEYS = ("block_rate", "block_interval", "block_interval_unit")
_NO_LABEL = Label()
# A temperature or a position alone does not say that it settles or swings.
_NEVER_GUESSED = ("thermometer", "oscillator")
_MECHANICAL = ("pmsm", "dc_motor", "spring_mass_damper")


def guess_stream(
    survey: Survey,
    topic: str,
    kind: str | None,
    roles: dict[str, str],
    time: str | None,
    device: str | None,
    label: Label = _NO_LABEL,
) -> dict[str, Any]:
    """A stream's table. What the user has given is kept, and None is guessed."""
    for field in filter(None, (time, device, *roles.values())):
        if field not in survey.fields:
            raise UserError(f"there is no field {field!r}; {suggest(field, survey.fields)}")
    free = [f for f in survey.fields if f not in (*roles.values(), *survey.signal_topics)]
    d_current = named("i_q", free) and named("i_d", free)  # Beside Iq, Id is no identifier.
    free = [name for name in free if name != d_current]
    times = clocks(survey, free)
    # Sparkplug's topics name the devices, and its metrics carry their own times.
    is_framed = survey.is_sparkplug and not survey.messages[0].payload.startswith(b"{")
    if device is None and not is_framed:
        device = _guess_device(survey, [name for name in free if name != time])
    if time is None and not is_framed:
        time = guess_time(survey, [name for name in times if name != device], device)
    numeric = [name for name in survey.fields if survey.is_numeric(name)]
    taken = (time, device, *times, *roles.values(), *map(survey.keys.get, _BLOCK_KEYS))
    signals = [
        name
        for name in numeric
        if name not in taken and (name == d_current or not is_bookkeeping(survey, name, device))
    ]
    signals.sort(key=lambda name: not survey.varies(name))
    switches = [name for name in survey.fields if survey.is_switch(name)]
    for field in set(roles.values()).difference(numeric, switches):
        raise UserError(f"the field {field!r} holds no numbers")
    if not signals and not roles:
        raise UserError("found no field of numbers to estimate from; name one with --signal")
    with_switches = signals + [name for name in switches if name not in roles.values()]
    if not (kind or roles) and label == _NO_LABEL and (voltage := _loaded_voltage(survey, signals)):
        roles = {"target": voltage}
        signals.remove(voltage)
    if label != _NO_LABEL:
        if kind not in (None, "battery"):
            raise UserError(f"--capacity, --chemistry and --cells are for battery, not {kind}")
        kind = "battery"
    kind = kind or _guess_everyday(signals, with_switches, roles) or _guess_kind(signals, roles)
    model, used = _model(kind, with_switches if kind in _SWITCHED else signals, roles)
    if kind == "room":
        model["heating_unit"] = heating_unit(
            f"{used['heating']} {survey.units.get(used['heating'], '')}",
            survey.numbers(used["heating"]),
        )
    if kind == "battery":
        model |= battery_keys(label, in_volts(survey, used["voltage"]))
    stream: dict[str, Any] = {"topic": topic}
    if survey.signal_topics:
        stream = {"topics": {name: survey.signal_topics[name] for name in used.values()}}
    if survey.signal_topics and kind in _SWITCHED:
        stream["max_age"] = _DAY
    elif not (survey.signal_topics or is_framed) and _come_apart(survey, set(used.values())):
        stream["max_age"] = _DAY if kind in _SWITCHED else _HELD_SECONDS
    if time:
        stream |= time_keys(survey, time, device)
    if device:
        stream["device"] = device
    stream |= _payload_keys(survey, time, list(used.values()))
    return stream | unit_keys(survey, stream | {"model": model}) | {"model": model}


def _payload_keys(survey: Survey, time: str | None, signals: list[str]) -> dict[str, Any]:
    keys = {key: survey.keys[key] for key in _BLOCK_KEYS if time and key in survey.keys}
    if survey.keys.get("decimal") == ",":
        keys["decimal"] = ","
    if hexadecimal := [name for name in signals if name in survey.keys.get("hexadecimal", ())]:
        keys["hexadecimal"] = hexadecimal
    if keys:
        survey.remarks.append(f"guessed from how the payloads look, so check: {', '.join(keys)}")
    return keys


def _come_apart(survey: Survey, signals: set[str]) -> bool:
    """Whether messages often leave out some of the signals, which must then be held."""
    counts = [count for row in survey.rows if (count := len(signals & row.values.keys()))]
    return bool(survey.messages) and sum(c < len(signals) for c in counts) > len(counts) / 4


def _loaded_voltage(survey: Survey, signals: list[str]) -> str | None:
    """A voltage with only a changing current beside it is taken for a source under load."""
    voltage, current = named("voltage", signals), named("current", signals)
    if current and set(signals) == {voltage, current} and len(set(survey.numbers(current))) > 2:
        return voltage
    return None


def _guess_device(survey: Survey, fields: list[str]) -> str | None:
    if survey.keys.get("device") in fields:
        return str(survey.keys["device"])
    for wanted in _DEVICE_NAMES:
        for name in fields:
            values = list(map(str, survey.fields[name]))
            # A message's own id never repeats, and a field called "sensor" may be its reading.
            repeats = len(set(values)) <= len(values) / 2
            labels = "id" in wanted or wanted == "device" or not survey.is_numeric(name)
            matches = " ".join(words(name)) == wanted
            if matches and values and labels and (repeats or wanted.startswith("device")):
                return name
    for name in fields:  # Such as a host, which matters only if there are several.
        if IDENTIFIES.fullmatch(" ".join(words(name))) and not survey.is_numeric(name):
            values = list(map(str, survey.fields[name]))
            if 1 < len(set(values)) <= len(values) / 2 and name not in ("measurement", "name"):
                return name
    return None


def _guess_everyday(
    signals: list[str], with_switches: list[str], given: dict[str, str]
) -> str | None:
    """Only names that leave little doubt. A voltage and a current need not be a battery."""

    def has(kind: str, *roles: str) -> bool:
        fits = is_built_in(kind) and given.keys() <= set(_EVERYDAY_ROLES[kind])
        return fits and all(role in given or named(role, with_switches, kind) for role in roles)

    if any(all(named(role, signals) for role in _ROLES[kind]) for kind in _MECHANICAL):
        return None
    if has("room", "temperature", "outside", "heating"):
        return "room"
    if has("room") and given.keys() - {"temperature"}:  # No other kind has those roles.
        return "room"
    if given or named("y", signals):
        return None
    # Beside "op" or "mv", "pv" is a controller's process value, and no solar panel.
    if has("process") and {"pv"} < {name.lower() for name in signals} & {"pv", "op", "mv"}:
        return "process"
    return "level" if has("level") and is_a_store(named("value", signals, "level") or "") else None


def _guess_kind(signals: list[str], given: dict[str, str]) -> str:
    for kind, roles in _ROLES.items():
        if kind in _NEVER_GUESSED and given.keys() != set(roles):
            continue
        fits = given.keys() <= set(roles) or (kind == "regression" and "target" in given)
        enough = kind != "regression" or len(signals) + len(given) > 1
        if fits and enough and all(role in given or named(role, signals) for role in roles):
            return kind
    fitting = [kind for kind, roles in _ROLES.items() if given and given.keys() <= set(roles)]
    return fitting[0] if fitting else "time_series"


def _model(
    kind: str, signals: list[str], given: dict[str, str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The model's table, and the field that it reads in each role."""
    if kind == "equations":
        raise UserError("init cannot guess a plant's equations; start from examples/house.toml")
    known = {name: each for name, each in (_ROLES | _EVERYDAY_ROLES).items() if is_built_in(name)}
    if kind not in known:
        raise UserError(f"init cannot write the kind {kind!r}; it writes {', '.join(known)}")
    roles = known[kind]
    if kind != "regression" and (strangers := given.keys() - roles):
        raise UserError(f"{kind} has no role {min(strangers)!r}; {suggest(min(strangers), roles)}")
    chosen, free = dict(given), list(signals)
    for role in roles:
        if role not in chosen and (field := named(role, free, kind)):
            chosen[role] = field
            free.remove(field)
    if roles[0] not in chosen and free and (len(free) == len(roles) == 1 or kind == "time_series"):
        chosen[roles[0]] = free.pop(0)
    if missing := [role for role in roles if role not in chosen and (kind, role) not in _OPTIONAL]:
        flags = " ".join(f"--signal {role}=FIELD" for role in missing)
        raise UserError(f"cannot tell which fields {kind} should read; add {flags}")
    if kind == "regression":
        target = chosen.pop("target")
        terms = chosen or {_parameter(index, name, free): name for index, name in enumerate(free)}
        expressions = {key: _in_expression(name) for key, name in terms.items()}
        expressions.setdefault("offset", "1")
        model = {"kind": kind, "target": _in_expression(target), "terms": expressions}
        return model, {name: name for name in (target, *terms.values())}
    # After "=" comes an expression, so a name that starts with one goes in backticks.
    table: dict[str, Any] = {
        role: f"={_in_expression(name)}" if name.startswith("=") else name
        for role, name in chosen.items()
    }
    if kind == "time_series":
        table["components"] = {"level": {"type": "level"}, "noise": {"type": "irregular"}}
    return {"kind": kind, **table}, chosen


def _parameter(index: int, field: str, fields: list[str]) -> str:
    names = ["_".join(words(each)) for each in fields]
    name = names[index]
    return name if name not in ("", "offset") and names.count(name) == 1 else f"term-{index + 1}"


def _in_expression(name: str) -> str:
    if "`" in name:
        raise UserError(f"an expression cannot hold the field {name!r}; rename it without the `")
    return name if re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) and name != "pi" else f"`{name}`"
