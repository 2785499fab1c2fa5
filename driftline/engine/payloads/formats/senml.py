"""SenML packs in JSON (RFC 8428)."""

import math
from typing import Any

from driftline.engine.payloads.fields import Record, to_number
from driftline.engine.payloads.formats.base import Format, Points
from driftline.engine.payloads.times import InSeconds
from driftline.errors import BadMessage, Reason

_RELATIVE_BELOW = 2**28  # Smaller times count from now.
_VERSION = 10
_VALUE_LABELS = ("v", "vb", "vs", "s", "vd")
_BASE_LABELS = ("bn", "bt", "bv", "bs")
_FOREIGN_LABELS = frozenset(("q", "quality", "ts", "timestamp"))  # Other records use n and v too.
_LONGEST_NAME = 256  # A base name is copied into every record.


class _Pack(Points):
    def time(self, stamp: float, arrival: float) -> InSeconds:
        return InSeconds(stamp + arrival if stamp < _RELATIVE_BELOW else stamp)


def _is_pack(records: list[Record]) -> bool:
    first = records[0]
    if "bn" not in first and not _FOREIGN_LABELS.isdisjoint(first):
        return False
    return type(first.get("bn", first.get("n"))) is str and any(
        label in record for record in records[:2] for label in _VALUE_LABELS
    )


def _parse(pack: list[Record]) -> Points:
    """Each value's time, and a record with its base name and the value under both its names."""
    base: dict[str, Any] = {"bn": "", "bt": 0, "bv": 0, "bs": 0}
    points = _Pack()
    for entry in pack:
        if entry.get("bver", _VERSION) not in range(_VERSION + 1) or any(
            label.endswith("_") for label in entry
        ):
            raise BadMessage(Reason.BAD_PAYLOAD, "the SenML pack needs an unknown extension")
        for label in _BASE_LABELS:
            if label in entry:
                base[label] = entry[label] if label == "bn" else to_number(entry[label])
        prefix, name = base["bn"], entry.get("n", "")
        if type(prefix) is not str or type(name) is not str or len(prefix) > _LONGEST_NAME:
            detail = f"a SenML name must be text, and a base name {_LONGEST_NAME} long at most"
            raise BadMessage(Reason.BAD_PAYLOAD, detail)
        label = next((label for label in _VALUE_LABELS if label in entry), "")
        if not label:
            continue
        value = entry[label]
        if label in ("v", "s"):
            value = to_number(value) + base[f"b{label}"]
            value = value if math.isfinite(value) else None
        record = {"bn": prefix, prefix + name: value, name or "v": value}
        points.append((base["bt"] + to_number(entry.get("t", 0)), record))
    if not points:
        raise BadMessage(Reason.BAD_SHAPE, "the SenML pack holds no value")
    return points


SENML = Format[list[Record]](recognises=_is_pack, parse=_parse)
