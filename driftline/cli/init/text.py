"""The configuration that `driftline init` writes, and what it says afterwards."""

import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from driftline.cli.support.toml_text import toml_pair
from driftline.config.access import MqttConfig
from driftline.config.addresses import BrokerUrl
from driftline.config.file import validate_config
from driftline.config.sparkplug import is_sparkplug
from driftline.config.stream import StreamConfig
from driftline.config.text import parse_toml
from driftline.errors import UserError

PASSWORD_VARIABLE = "DRIFTLINE_MQTT_PASSWORD"

_COMMENTS = {
    "password_env": "The password is read from this environment variable.",
    "path": "What has been learned is kept here, across restarts.",
    "topic": 'What the sensors publish on. Each match of a "+" or "#" is a device of its own.',
    "topics": "Each signal has its own topic, and keeps its last value between messages.",
    "time": 'When it was taken. Dates with no zone are UTC, or add timezone = "Europe/Paris".',
    "time_unit": "The unit of that field.",
    "units": "What each signal is sent in. It is converted to the unit that the kind wants.",
    "decimal": "A guess: 20,06 is one number. If it is two, name them in columns = [...].",
    "hexadecimal": "A guess: these are sent as hexadecimal text.",
    "block_rate": "A guess: each message is a block of samples, and this is their rate in Hz.",
    "block_interval": "A guess: each message is a block of samples, which are this far apart.",
    "device": "Each value of this field is a device of its own.",
    "terms": "target = the sum of parameter * term. A term may be an expression, such as d(x).",
    "components": "A wandering level under sensor noise. `driftline fit` tunes both from a log.",
    "max_age": "A signal that is sent only when it changes keeps its value for this many seconds.",
    "heating_unit": 'Guessed from the values: "W", "kW", "%" for a valve, or "on" for on and off.',
    "capacity": "In Ah. The true capacity is estimated from this start.",
    "open_circuit": "The voltage at rest. This curve is only typical: your own is better.",
}
_KIND_COMMENTS = {
    "pmsm": "Unless `units` says otherwise, signals are in V, A and electrical rad/s.",
    "dc_motor": "Unless `units` says otherwise, signals are in V, A and rad/s.",
    "spring_mass_damper": "Unless `units` says otherwise, signals are in N and m.",
    "process": 'For a forecast, add time_until = { hot = "output >= 60" }',
    "room": 'In °C. For a forecast, add time_until = { warm = "temperature >= 20" }',
    "battery": "It takes V and A. The current must be positive when charging.",
    "level": 'For a forecast, add time_until = { low = "level <= 20" }',
}


def mqtt_table(broker: str, ca_file: Path | None) -> dict[str, Any]:
    """The [mqtt] table, which never holds a password."""
    try:
        url = BrokerUrl.parse(broker)
    except ValueError as error:
        raise UserError(f"--broker: {error}") from None
    table = {"url": str(url)}
    if url.username:
        table["username"] = url.username
    if url.password or (url.username and os.environ.get(PASSWORD_VARIABLE)):
        table["password_env"] = PASSWORD_VARIABLE
    if ca_file:
        table["ca_file"] = str(ca_file.absolute())
    return table


def mqtt_access(broker: str, table: dict[str, Any]) -> MqttConfig:
    """How to connect now, with the URL's password if it has one."""
    if BrokerUrl.parse(broker).password:
        table = {"url": broker, "ca_file": table.get("ca_file")}
    model = {"kind": "arx"}  # Any stream will do, to have [mqtt] checked as in a file.
    document = {"mqtt": table, "streams": {"any": {"topic": "any", "model": model}}}
    return validate_config(document, "--broker").mqtt


def stream_config(stream: dict[str, Any]) -> StreamConfig:
    name = stream["model"]["kind"]
    return validate_config({"streams": {name: stream}}, "nothing was written").streams[name]


def write_config(path: Path, mqtt: dict[str, Any], stream: dict[str, Any]) -> None:
    name = stream["model"]["kind"]
    lines = ["# Written by `driftline init` from what it saw: check its guesses."]
    if mqtt:
        lines += _table("mqtt", mqtt)
    else:
        lines += ["", "# With no [mqtt] url, `run` starts its own broker at 127.0.0.1:1883."]
    lines += _table("state", {"path": f"{path.stem}.state.db"})
    lines += _table(f"streams.{name}", {k: v for k, v in stream.items() if k != "model"})
    if "time" not in stream and not is_sparkplug(stream.get("topic", "")):
        lines.append(
            '# Samples are timed on arrival. Better: time = "FIELD" or sample_period = 0.1'
        )
    lines += _table(f"streams.{name}.model", stream["model"])
    if name in _KIND_COMMENTS:
        lines.append(f"# {_KIND_COMMENTS[name]}")
    data = ("\n".join(lines) + "\n").encode(errors="replace")
    validate_config(parse_toml(data), f"{path} was not written")
    try:
        with path.open("xb") as file:
            file.write(data)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None


def settings(path: Path, stream: dict[str, Any]) -> Iterator[str]:
    yield f"wrote {path}, with these settings (--kind, --signal, --time and --device change them):"
    for key, value in (stream | stream["model"]).items():
        if key not in ("model", "components", "open_circuit"):
            yield f"  {toml_pair(key, value)}"
    if "open_circuit" in stream["model"]:
        yield "the curve open_circuit is only typical of the chemistry: replace it if you can"


def next_steps(
    path: Path, mqtt: dict[str, Any], log: Path | None, options: dict[str, str | None]
) -> Iterator[str]:
    if "password_env" in mqtt:
        yield f"the file holds no password: set {PASSWORD_VARIABLE} before `driftline run`"
    given = [f"{option}={value}" for option, value in options.items() if value]
    command = ["replay", str(path), str(log), *given] if log else ["run", str(path)]
    yield f"next: driftline {shlex.join(command)}"


def _table(name: str, table: dict[str, Any]) -> list[str]:
    lines = ["", f"[{name}]"]
    for key, value in table.items():
        if key in _COMMENTS:
            lines.append(f"# {_COMMENTS[key]}")
        lines.append(toml_pair(key, value))
    return lines
