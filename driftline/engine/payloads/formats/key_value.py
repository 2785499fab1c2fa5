"""Pairs such as temp=21.5,hum=40, with commas, semicolons, ampersands or spaces between them."""

import re

from driftline.engine.payloads.fields import Record, shown
from driftline.engine.payloads.formats.base import Format, Payload
from driftline.engine.payloads.limits import MOST_ROW_CHARACTERS, MOST_VALUES_IN_A_ROW, check_limit
from driftline.errors import BadMessage, Reason

# Line protocol has a comma or a space before its first "=".
_OPENING = re.compile(rb'[^\s,;&="\\#]{1,128}+ *+=')
_QUOTED = r'"[^"]*+"|'
# A mark separates only if a key follows it, so the comma of 21,5 stays in its value.
_MARK = re.compile(_QUOTED + r'([,;&|\t\n])(?= {0,8}+(?:[^\W\d][^,;&|\t\n="]{0,127}+|\d{1,9}+)=)')
_SPACE = re.compile(_QUOTED + r'( )(?=[^\s="]{1,128}+ ?=)')


def _split(text: str, separator: re.Pattern[str]) -> list[str]:
    cuts = [match.start() for match in separator.finditer(text) if match[1]]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _parse(payload: Payload) -> Record:
    text = payload.text()
    check_limit(len(text), MOST_ROW_CHARACTERS, "a key=value payload", "characters")
    pairs = [
        pair
        for part in _split(text, _MARK)
        for pair in (_split(part.strip(), _SPACE) if part.count("=") > 1 else [part])
    ]
    check_limit(len(pairs), MOST_VALUES_IN_A_ROW, "a key=value payload", "pairs")
    record: Record = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise BadMessage(Reason.BAD_PAYLOAD, f"not key=value: {shown(pair)}")
        if key in record:
            detail = f"{shown(key)} comes twice in {shown(text)}; send one sample in a message"
            raise BadMessage(Reason.BAD_PAYLOAD, detail)
        record[key] = value.rstrip(",;&| \t\r\n").strip('"')
    return record


KEY_VALUE = Format[Payload](lambda payload: bool(_OPENING.match(payload.trimmed)), _parse)
