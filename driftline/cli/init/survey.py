"""What `driftline init` finds in a log or on a topic."""

import asyncio
import math
import re
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import typer

from driftline.cli.support.common import run_until_stopped
from driftline.config.access import MqttConfig
from driftline.config.formats import FormatConfig
from driftline.config.sparkplug import Address, Names, is_sparkplug, subscription
from driftline.config.topics import PREFIX, compile_filter
from driftline.engine.payloads.decoder import field_paths
from driftline.engine.payloads.fields import to_number
from driftline.engine.payloads.hints import suggest_keys
from driftline.engine.payloads.value_records import ValueRecords
from driftline.errors import BadMessage, UserError
from driftline.recordings.logs.captures import Message
from driftline.recordings.logs.numbers import is_number, split_unit, unit_of_cells
from driftline.recordings.logs.source import LogFormat, log_name
from driftline.recordings.preview import Preview, preview_log

_MOST_RECORDS = 2000
_MOST_FIELDS = 500
_MOST_BYTES = 32 << 20
_BARE_VALUE = re.compile(rb'\s*"?[\w.+-]+"?\s*')
_HEXADECIMAL = re.compile(r"[0-9a-fA-F]{1,13}")
_NOTHING_STATED = LogFormat()


class Row(NamedTuple):
    values: dict[str, Any]
    topic: str | None
    arrival: float | None


class Survey:
    """The fields of the first rows or messages, each with its values."""

    def __init__(self, topic_filter: str | None, stated: LogFormat = _NOTHING_STATED) -> None:
        self.filter = topic_filter
        self.stated = stated
        self.rows: list[Row] = []
        self.messages: list[Message] = []
        self.table = Preview()  # what a table's layout says
        self.fields: dict[str, list[Any]] = {}
        self.units: dict[str, str] = {}  # those that follow the numbers, or head a column
        self.signal_topics: dict[str, str] = {}  # if each field has a topic of its own
        self.keys: dict[str, Any] = {}  # what the payloads seem to need
        self.remarks: list[str] = []  # on the guesses, for the user
        self._bytes = 0

    @property
    def is_sparkplug(self) -> bool:
        return is_sparkplug(self.filter or "")

    def add(
        self, record: dict[str, Any], topic: str | None = None, arrival: float | None = None
    ) -> None:
        self.rows.append(row := Row({}, topic, arrival))
        for name, value in record.items():
            if name.strip() and (name in self.fields or len(self.fields) < _MOST_FIELDS):
                values = self.fields.setdefault(name, [])
                if value is not None and value != "":
                    values.append(value)
                    row.values[name] = value

    def hear(self, topic: str | None, payload: bytes, arrival: float | None = None) -> None:
        has_room = len(self.messages) < _MOST_RECORDS and self._bytes < _MOST_BYTES
        if has_room and not (topic or "").startswith(f"{PREFIX}/"):
            self.messages.append(Message(topic, payload, arrival))
            self._bytes += len(payload)

    def settle(self, named: Collection[str] = ()) -> None:
        """Sort the messages heard into fields. `named` are the signals that the user asked for."""
        if topics := {each.topic for each in self.messages if each.topic is not None}:
            self.filter = self.filter or _common_filter(topics)
        wanted = [each for each in self.messages if self._is_wanted(each.topic)]
        if not wanted:
            return
        self.keys = suggest_keys(each.payload for each in wanted[:200])
        if self.stated.decimal:
            self.keys["decimal"] = self.stated.decimal
        keys = FormatConfig(decimal=self.keys.get("decimal", "."))
        heard = [Row(self._fields_of(each.payload, keys), *each[::2]) for each in wanted]
        bare = [_is_bare(m.payload, row.values) for m, row in zip(wanted, heard, strict=True)]
        # Beside real payloads, a bare word is an availability message.
        whole = [row for row, is_bare in zip(heard, bare, strict=True) if not is_bare]
        by_topic = (self.filter or "/").removesuffix("/state")[-1:] in "+#"
        by_topic = by_topic and all(row.topic for row in heard) and not self.is_sparkplug
        # An object with one value may be a device's or a signal's, so the user's names decide.
        records = ValueRecords(keys)
        asked = bool(named) and not any(name in row.values for row in whole for name in named)
        if by_topic and (
            not whole or (asked and all(records.is_only_a_value(row.values) for row in whole))
        ):
            for values, topic, arrival in heard:
                if (layout := records.layout(values)).value:
                    own = {self._signal_on(str(topic)): values[layout.value[0]]}
                    self.add(own | {key: values[key] for key in layout.time[:1]}, topic, arrival)
        else:
            for row in whole or heard:
                self.add(*row)
        self._read_texts()

    def runs(self, name: str, device: str | None) -> list[list[Row]]:
        """Each sender's rows that have the field."""
        runs: dict[tuple[str | None, str], list[Row]] = {}
        for row in self.rows:
            if name in row.values:
                runs.setdefault((row.topic, str(row.values.get(device or ""))), []).append(row)
        return list(runs.values())

    def varies(self, name: str) -> bool:
        """Whether the field changes, or has too few values to say that it does not."""
        values = self.fields[name]
        return len(values) < 10 or any(value != values[0] for value in values)

    def is_numeric(self, name: str) -> bool:
        if name in self.keys.get("hexadecimal", ()):
            return True
        values = self.fields[name]
        numbers = sum(
            is_number(value) if isinstance(value, str) else not math.isnan(to_number(value))
            for value in values
        )
        return numbers > 0 and numbers >= len(values) / 2

    def is_switch(self, name: str) -> bool:
        """Whether the field holds words such as ON and OFF, which are read as 1 and 0."""
        found = self.numbers(name)
        mostly = len(found) >= max(len(self.fields[name]) / 2, 1)
        return mostly and set(found) <= {0, 1} and not self.is_numeric(name)

    def numbers(self, name: str) -> list[float]:
        """The field's values, well enough to judge their size: a comma is taken for a point."""
        return [number for number in map(rough_number, self.fields[name]) if not math.isnan(number)]

    def describe(self) -> Iterator[str]:
        yield f"fields in {len(self.rows)} rows or messages:"
        width = min(max(map(len, self.fields), default=0), 40)
        for name, values in self.fields.items():
            examples = ", ".join(islice(dict.fromkeys(str(each)[:36] for each in values), 3))
            yield f"  {name:{width}}  {'number' if self.is_numeric(name) else 'text':6}  {examples}"

    def _is_wanted(self, topic: str | None) -> bool:
        if topic is None or self.filter is None:
            return True
        if not self.is_sparkplug:
            return bool(compile_filter(self.filter).fullmatch(topic))
        address = Address.of(topic)
        return bool(address and Names(self.filter).of(address.node, address.device) is not None)

    def _fields_of(self, payload: bytes, keys: FormatConfig) -> dict[str, Any]:
        with suppress(BadMessage):
            if not self.is_sparkplug or payload.lstrip().startswith(b"{"):
                return field_paths(payload, keys)
            from driftline.engine.sparkplug.metrics import metric_values  # It loads protobuf.

            return dict(islice(metric_values(payload).items(), _MOST_FIELDS))
        return {}

    def _read_texts(self) -> None:
        """Make numbers of the texts that have a unit, or are hexadecimal."""
        suggested = self.keys.pop("hexadecimal", ())
        for name, values in self.fields.items():
            texts = [value for value in values if isinstance(value, str)]
            if name in suggested and all(map(_HEXADECIMAL.fullmatch, texts)):
                self.keys.setdefault("hexadecimal", []).append(name)
            elif unit := unit_of_cells(texts):
                self.units[name] = unit
                values[:] = [(split_unit(str(value)) or [value])[0] for value in values]

    def _signal_on(self, topic: str) -> str:
        """Name a signal after its topic's last level. An earlier "+" still names the device."""
        levels = topic.split("/")
        last = len(topic.removesuffix("/state").split("/")) - 1
        for index, level in enumerate((self.filter or "").split("/")[:last]):
            levels[index] = "+" if level == "+" else levels[index]
        name, own = levels[last] or topic, "/".join(levels)
        if self.signal_topics.setdefault(name, own) != own:
            self.signal_topics[name := own] = own
        return name


def survey_log(path: Path, topic: str | None, stated: LogFormat, named: Collection[str]) -> Survey:
    survey = Survey(topic, stated)
    survey.table = preview_log(path, stated)
    survey.units |= survey.table.units
    for row in survey.table.rows:
        survey.add(row)
    for message in survey.table.messages:
        survey.hear(*message)
    survey.settle(named)
    if not survey.fields:
        raise UserError(f"{log_name(path)}: found no fields" + (f" for {topic}" if topic else ""))
    return survey


def survey_broker(
    access: MqttConfig, topic: str, seconds: float, stated: LogFormat, named: Collection[str]
) -> Survey:
    from driftline.service.mqtt.client import connect

    survey = Survey(topic, stated)

    async def listen(stop: asyncio.Event) -> None:
        async with connect(access) as connection:
            await connection.subscribe(
                [subscription(topic) if survey.is_sparkplug else topic],
                0,
                lambda name, body, _: survey.hear(name, body, time.time()),
            )
            typer.echo(f"listening for {seconds:g} s; Ctrl-C ends it sooner", err=True)
            await asyncio.wait([stopped := asyncio.create_task(stop.wait())], timeout=seconds)
            stopped.cancel()

    run_until_stopped(listen)
    survey.settle(named)
    if not survey.rows:
        raise UserError(f"nothing arrived on {topic}; check the topic, or raise --duration")
    if not survey.fields and survey.is_sparkplug:
        raise UserError(
            f"no birth named the metrics on {topic}; reconnect the edge node while init listens"
        )
    if not survey.fields:
        raise UserError(f"the messages on {topic} are in no format that Driftline reads")
    return survey


def rough_number(value: Any) -> float:
    return to_number(value.replace(",", ".") if isinstance(value, str) else value)


def _is_bare(payload: bytes, fields: dict[str, Any]) -> bool:
    is_unnamed = list(fields) == ["value"] and b"value" not in payload
    return is_unnamed or bool(_BARE_VALUE.fullmatch(payload))


def _common_filter(topics: set[str]) -> str:
    """The narrowest filter that matches them all."""
    split = [topic.split("/") for topic in topics]
    levels = [
        same[0] if len(set(same)) == 1 and not re.search("[+#\0]", same[0]) else "+"
        for same in zip(*split, strict=False)
    ]
    return "/".join(levels + ["#"] * (len(set(map(len, split))) > 1)) or "#"
