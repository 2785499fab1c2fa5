"""A file of Influx line protocol, whose series may follow one another."""

import re
from collections.abc import Callable, Iterator, Sequence

from driftline.config.stream import StreamConfig
from driftline.engine.payloads.fields import ABSENT, compile_getter, to_number
from driftline.engine.payloads.formats.base import Payload
from driftline.engine.payloads.formats.influx import INFLUX
from driftline.engine.payloads.times import TimeFormat
from driftline.errors import BadMessage, Reason, UserError, suggest
from driftline.recordings.logs.blending import OneSource
from driftline.recordings.logs.order import Reading
from driftline.recordings.logs.source import LogText

_NAME = r"(?:[^\\\s,=]++|\\.)++"
START = re.compile(rf"{_NAME}(?:,{_NAME}={_NAME})*+ {_NAME}=")
"""The measurement, the tags and the first field's name."""

_STAMP = re.compile(r" -?\d{1,19}\s*$")


def is_line_protocol(text: LogText) -> bool:
    lines = [line for line in text.first_lines(100) if line.strip() and line[0] != "#"]
    # Without a stamp, "plant/a x=1" is a topic and its payload.
    fitting = sum(
        bool(START.match(line) and (_STAMP.search(line[-30:]) or "/" not in line.split()[0]))
        for line in lines
    )
    return not text.is_csv and fitting > len(lines) / 2


def has_stamps(text: LogText) -> bool:
    return any(START.match(line) and _STAMP.search(line[-30:]) for line in text.first_lines(100))


def data_lines(text: LogText) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.lines(), 1):
        if line.strip() and line[0] != "#":
            yield number, text.legible(line)


def read_points(
    text: LogText,
    config: StreamConfig,
    fields: Sequence[str],
    time: str,
    reject: Callable[[Reason, str], None],
) -> Iterator[Reading]:
    """A line's stamp is the field `time`, unless the line has a field of that name."""
    getters = {name: compile_getter(name) for name in (*fields, time)}
    signals, sources = config.model.signals, OneSource()
    clock = TimeFormat(config.time_unit, config.timezone)
    heard: set[str] = set()
    listed: set[str] = set()
    for number, line in data_lines(text):
        try:
            points = INFLUX.parse(Payload(line.encode()))
        except BadMessage as error:
            reject(error.reason, f"line {number}: {error}")
            continue
        for stamp, record in points:
            values = next((each for each in record.values() if type(each) is dict), {})
            if len(listed) < 100:
                listed.update(values)
            cells = {
                name: cell for name, get in getters.items() if (cell := get(record)) is not ABSENT
            }
            if not (own := tuple(name for name in signals if name in cells)):
                continue
            heard.update(own)
            cells |= {name: to_number(cells[name]) for name in own}
            seconds = clock.read(cells.setdefault(time, stamp))
            device = str(cells.get(config.device)) if config.device else None
            tags = {k: v for k, v in record.items() if type(v) is str and k not in values}
            for name in own:
                sources.check(device, name, seconds, {**tags}, number)
            yield Reading(device, own, seconds, cells)
    for name in signals:
        if name not in heard and listed:
            raise UserError(f"no line has the field {name!r}; {suggest(name, sorted(listed))}")
