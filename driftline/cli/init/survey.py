"""What `driftline init` finds in a log or on a topic."""

import asyncio
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import typer

from driftline.cli.support.common import run_until_stopped
from driftline.config.access import MqttConfig
from driftline.config.topics import PREFIX, compile_filter
from driftline.engine.payloads.decoder import field_paths
from driftline.engine.payloads.fields import to_number
from driftline.errors import BadMessage, UserError
from driftline.recordings.logs.numbers import is_number
from driftline.recordings.logs.source import LogFormat, log_name
from driftline.recordings.preview import preview_log

_MOST_RECORDS = 2000
_MOST_FIELDS = 500
_BARE_VALUE = re.compile(rb'\s*"?[\w.+-]+"?\s*')


class Survey:
    """The fields of the first rows or messages, each with its values."""

    def __init__(self, topic_filter: str | None) -> None:
        self.filter = topic_filter
        self.records = 0
        self.fields: dict[str, list[Any]] = {}
        self.signal_topics: dict[str, str] = {}  # if each field has a topic of its own
        self._messages: list[tuple[str, dict[str, Any], bool]] = []

    def add(self, record: dict[str, Any]) -> None:
        self.records += 1
        for name, value in record.items():
            if name.strip() and (name in self.fields or len(self.fields) < _MOST_FIELDS):
                values = self.fields.setdefault(name, [])
                if value is not None and value != "":
                    values.append(value)

    def hear(self, topic: str, payload: bytes) -> None:
        if len(self._messages) < _MOST_RECORDS and not topic.startswith(f"{PREFIX}/"):
            fields = dict(islice(_fields_of(payload).items(), _MOST_FIELDS))
            self._messages.append((topic, fields, bool(_BARE_VALUE.fullmatch(payload))))

    def settle(self) -> None:
        """Sort the messages heard into fields."""
        if not self._messages:
            return
        self.filter = self.filter or _common_filter({topic for topic, _, _ in self._messages})
        matches = compile_filter(self.filter).fullmatch
        heard = [message for message in self._messages if matches(message[0])]
        by_topic = self.filter.removesuffix("/state")[-1:] in "+#"
        if by_topic and all(bare for _, _, bare in heard):
            for topic, fields, _ in heard:
                self.add({self._signal_on(topic): value for value in fields.values()})
            return
        # Beside real payloads, a bare word is an availability message.
        for _, fields, _ in [message for message in heard if not message[2]] or heard:
            self.add(fields)

    def is_numeric(self, name: str) -> bool:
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
        values = (v.replace(",", ".") if isinstance(v, str) else v for v in self.fields[name])
        return [number for number in map(to_number, values) if not math.isnan(number)]

    def describe(self) -> Iterator[str]:
        yield f"fields in {self.records} rows or messages:"
        width = min(max(map(len, self.fields), default=0), 40)
        for name, values in self.fields.items():
            examples = ", ".join(islice(dict.fromkeys(str(each)[:36] for each in values), 3))
            yield f"  {name:{width}}  {'number' if self.is_numeric(name) else 'text':6}  {examples}"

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


def survey_log(path: Path, topic: str | None, stated: LogFormat) -> Survey:
    survey = Survey(topic)
    preview = preview_log(path, stated)
    for row in preview.rows:
        survey.add(row)
    for message in preview.messages:
        if message.topic is None:
            survey.add(_fields_of(message.payload))
        else:
            survey.hear(message.topic, message.payload)
    survey.settle()
    if not survey.fields:
        raise UserError(f"{log_name(path)}: found no fields" + (f" for {topic}" if topic else ""))
    return survey


def survey_broker(access: MqttConfig, topic: str, seconds: float) -> Survey:
    from driftline.service.mqtt.client import connect

    survey = Survey(topic)

    async def listen(stop: asyncio.Event) -> None:
        async with connect(access) as connection:
            await connection.subscribe([topic], 0, lambda name, body, _: survey.hear(name, body))
            typer.echo(f"listening for {seconds:g} s; Ctrl-C ends it sooner", err=True)
            await asyncio.wait([stopped := asyncio.create_task(stop.wait())], timeout=seconds)
            stopped.cancel()

    run_until_stopped(listen)
    survey.settle()
    if not survey.records:
        raise UserError(f"nothing arrived on {topic}; check the topic, or raise --duration")
    if not survey.fields:
        raise UserError(f"the messages on {topic} are in no format that Driftline reads")
    return survey


def _fields_of(payload: bytes) -> dict[str, Any]:
    try:
        return field_paths(payload)
    except BadMessage:
        return {}


def _common_filter(topics: set[str]) -> str:
    """The narrowest filter that matches them all."""
    split = [topic.split("/") for topic in topics]
    levels = [
        same[0] if len(set(same)) == 1 and not re.search("[+#\0]", same[0]) else "+"
        for same in zip(*split, strict=False)
    ]
    return "/".join(levels + ["#"] * (len(set(map(len, split))) > 1)) or "#"
