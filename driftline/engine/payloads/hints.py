"""The keys that a stream needs for some payloads, as far as the payloads themselves show."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from driftline.engine.payloads.blocks import interval_field, rate_field
from driftline.engine.payloads.fields import KEY_FIELD
from driftline.engine.payloads.formats.base import NO_KEYS, Rows
from driftline.engine.payloads.formats.registry import parse_payload
from driftline.engine.payloads.paths import document_paths, is_column
from driftline.engine.payloads.positions import may_be_one_number
from driftline.engine.payloads.value_records import ValueRecords
from driftline.errors import BadMessage

# Whole bytes, with both digits and letters.
_LIKELY_HEXADECIMAL = re.compile(r"(?=[0-9]*+[a-f])(?=[a-f]*+[0-9])(?:[0-9a-f]{2}){2,6}", re.I)


def suggest_keys(payloads: Iterable[bytes]) -> dict[str, Any]:
    """Guesses at `device`, `decimal`, `hexadecimal` and a block's keys, for a person to check.

    `hexadecimal` lists every such field, so keep only the signals.

    >>> suggest_keys([b'{"A": [{"level": 1}]}', b'{"B": [{"level": 2}]}'])
    {'device': '$key'}
    """
    documents, listings = [], []
    for payload in payloads:
        with suppress(BadMessage):
            listings.append(document_paths(document := parse_payload(payload)))
            documents.append(document)
    keys: dict[str, Any] = {}
    texts: dict[str, set[str]] = {}
    for listing in listings:
        for path, value in listing.items():
            if type(value) is str:
                texts.setdefault(path, set()).add(value)
    objects = [document for document in documents if type(document) is dict]
    role = ValueRecords(NO_KEYS).role
    if owners := [path for path in texts if role(path)[0] == "owner"]:
        keys["device"] = owners[0]
    elif len(texts.get(KEY_FIELD, ())) > 1 or (
        KEY_FIELD in texts and any(len(o) > 1 for o in objects)
    ):
        keys["device"] = KEY_FIELD
    rows = [document for document in documents if isinstance(document, Rows)]
    if rows and all(map(may_be_one_number, rows)):
        keys["decimal"] = ","
    for path, values in texts.items():
        if role(path)[0] == "unknown" and any(map(_LIKELY_HEXADECIMAL.fullmatch, values)):
            keys.setdefault("hexadecimal", []).append(path)
    for record in objects[:1]:
        if any(is_column(value) and role(key)[0] == "time" for key, value in record.items()):
            break
        if any(map(is_column, record.values())):
            if rate := rate_field(record):
                keys["block_rate"] = rate
            elif interval := interval_field(record):
                keys["block_interval"], keys["block_interval_unit"] = (
                    interval[0],
                    interval[1] or "s",
                )
    return keys
