"""Lines of values with semicolons, tabs, commas or spaces between them, such as 500,21.5"""

import csv
import re

from driftline.engine.payloads.fields import shown
from driftline.engine.payloads.formats.base import Format, Payload, Rows
from driftline.engine.payloads.limits import (
    MOST_ROW_CHARACTERS,
    MOST_VALUES_IN_A_ROW,
    check_batch_length,
    check_limit,
)
from driftline.errors import BadMessage, Reason

_NUMBER = re.compile(r"[-+]?(?:\d++(?:[.,]\d*+)?|\.\d++)(?:[eE][-+]?\d++)?")
_QUOTED = re.compile(r'"[^"]*+"')


def _separator(line: str, payload: Payload) -> str:
    marks = ";\t" if payload.keys.decimal == "," else ";\t,"
    unquoted = _QUOTED.sub("", line).strip(" \r").rstrip(";")
    return next((mark for mark in marks if mark in unquoted), " ")


def _recognises(payload: Payload) -> bool:
    """Words, and a number with its unit, are a bare value."""
    if payload.keys.columns:
        return True
    line = payload.trimmed[:1024].decode(errors="replace").partition("\n")[0]
    separator = _separator(line, payload)
    cells = line.split(separator.strip(" ") or None)
    numbers = [bool(_NUMBER.fullmatch(cell.strip())) for cell in cells]
    return len(cells) > 1 and (all(numbers) if separator == " " else any(numbers))


def _parse(payload: Payload) -> Rows:
    text = payload.text()
    if payload.raw.lstrip(b" ").startswith(b"\t"):  # Trimming took an empty first value.
        text = "\t" * payload.raw[: payload.raw.find(payload.trimmed)].count(b"\t") + text
    check_batch_length(text.count("\n") + 1)
    lines = [line.strip(" \r").removesuffix(";") for line in text.split("\n") if line.strip()]
    if not lines:
        raise BadMessage(Reason.BAD_PAYLOAD, "the payload is empty")
    check_limit(max(map(len, lines)), MOST_ROW_CHARACTERS, "a line", "characters")
    separator = _separator(lines[0], payload)
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise BadMessage(Reason.BAD_PAYLOAD, f"{error} in {shown(text)}") from None
    check_limit(max(map(len, rows)), MOST_VALUES_IN_A_ROW, "a line", "values")
    return Rows([[cell.strip() for cell in row] for row in rows])


SEPARATED = Format[Payload](recognises=_recognises, parse=_parse)
