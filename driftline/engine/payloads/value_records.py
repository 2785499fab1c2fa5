"""Records that hold one value, with perhaps its name, its time and its quality.

Senders differ only in their words for those four, so one table of keys reads them all.
"""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from driftline.config.formats import FormatConfig
from driftline.engine.payloads.fields import ABSENT, Record, shown
from driftline.engine.payloads.quality import QUALITY_KEYS, STATUS_KEYS, is_good
from driftline.errors import BadMessage, Reason

# In lower case without underscores, the preferred one first.
_USUAL_KEYS = {
    "name": "name tagname tag displayname resourcename metric variable key n nodeid tagid id",
    "value": "value val v doublevalue floatvalue booleanvalue reading body state",
    "time": "sourcetimestamp timestamp ts time t servertimestamp",
    "quality": " ".join((*QUALITY_KEYS, *STATUS_KEYS)),
    "null": "isnull",
    "owner": "device deviceid devicename asset assetid machine applicationuri",
    "other": "lc seq type datatype alias unit sourcepicoseconds serverpicoseconds",
}
_ROLES = {
    word: (role, rank)
    for role, words in _USUAL_KEYS.items()
    for rank, word in enumerate(words.split())
}
_MOST_KEYS = 64  # A wider object is no such record.
_MOST_LAYOUTS = 256
_LONGEST_KEY = 256


def _word(key: str) -> str:
    return key.lower().replace("_", "")


class Layout(NamedTuple):
    """The keys of a record that have each role, and those that have none."""

    name: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    quality: tuple[str, ...] = ()
    null: tuple[str, ...] = ()
    owner: tuple[str, ...] = ()
    other: tuple[str, ...] = ()
    unknown: tuple[str, ...] = ()


class ValueRecords:
    """Reads such records. A key among `signals` is a measurement, and so never a flag."""

    def __init__(
        self,
        keys: FormatConfig,
        signals: Collection[str] = (),
        on_notice: Callable[[str], None] | None = None,
    ) -> None:
        self._stated: dict[str, str] = {role: key for role, key in keys.record_keys.items()}  # noqa: C416
        self._good = {str(flag).lower() for flag in keys.good_quality}
        self._signals = signals
        self._on_notice = on_notice
        self._layouts: dict[tuple[str, ...], Layout] = {}

    def role(self, key: str) -> tuple[str, int]:
        """What a key is for, and its rank among the keys for that."""
        for role, stated in self._stated.items():
            if key == stated:
                return role, 0
        role, rank = _ROLES.get(_word(key), ("unknown", 0))
        if role in self._stated or (role == "quality" and key in self._signals):
            return "other", 0
        return role, rank

    def layout(self, record: Record) -> Layout:
        if len(record) > _MOST_KEYS:
            return Layout()
        keys = tuple(record)
        if (layout := self._layouts.get(keys)) is None:
            roles: dict[str, tuple[str, ...]] = {}
            for (role, _), key in sorted((self.role(key), key) for key in keys):
                roles[role] = (*roles.get(role, ()), key)
            layout = Layout(**roles)
            if len(self._layouts) < _MOST_LAYOUTS and all(len(k) <= _LONGEST_KEY for k in keys):
                self._layouts[keys] = layout
        return layout

    def names(self, record: Record) -> list[str]:
        """Each name that picks this record."""
        found = (record[key] for key in self.layout(record).name)
        return [str(name) for name in found if type(name) in (str, int)]

    def label(self, record: Record, *, in_array: bool) -> tuple[str, str] | None:
        """The key and text of the record's name. A message's own "id" may only number it."""
        layout = self.layout(record)
        for key in layout.name:
            is_name = in_array or (layout.value and (layout.quality or _word(key) != "id"))
            if is_name and type(record[key]) is str and record[key]:
                return key, record[key]
        return None

    def is_only_a_value(self, record: Record) -> bool:
        """Beside other numbers, a key such as "v" may be a version or a voltage."""
        layout = self.layout(record)
        if not layout.value:
            return False
        return (
            _word(layout.value[0]) == "value"
            or "value" in self._stated
            or not any(
                type(record[key]) in (int, float) and key not in self._signals
                for key in (*layout.unknown, *layout.value[1:])
            )
        )

    def read(self, record: Record, *, strict: bool = True) -> tuple[Any, Any]:
        """The value, or None if it is flagged, and the record's own time or ABSENT."""
        value: Any = record
        time, good = ABSENT, True
        for _ in range(3):  # OPC UA wraps a value in a variant, and that in its status and time.
            if type(value) is not dict:
                break
            layout = self.layout(value)
            good = good and self.is_good(value, strict=strict)
            time = value[layout.time[0]] if layout.time else time
            value = value[layout.value[0]] if layout.value else None
        return (value if good and type(value) is not dict else None), time

    def is_good(self, record: Record, *, strict: bool) -> bool:
        """A flag whose meaning is unknown is refused if `strict`, and else noticed once."""
        layout = self.layout(record)
        if layout.null and record[layout.null[0]] is True:
            return False
        flags = [(key, record[key]) for key in layout.quality]
        if type(properties := record.get("properties")) is dict and "quality" not in self._stated:
            flags += [(key, properties[key]) for key in self.layout(properties).quality]
        for key, flag in flags:
            if type(flag) is dict:  # Such as {"Symbol": "BadTimeout", "Code": 2148139008}.
                inner = {_word(name): item for name, item in flag.items()}
                flag = inner.get("code", inner.get("symbol", inner.get("value")))
            if self._good:
                return type(flag) not in (dict, list) and str(flag).lower() in self._good
            verdict = is_good(_word(key), flag)
            if verdict is False:
                return False
            if verdict is None:
                self._doubt(key, flag, strict or "quality" in self._stated)
        return True

    def examples(self, record: Record) -> list[tuple[str, Any]]:
        """The fields that a named record offers; none if it is not one."""
        layout = self.layout(record)
        label = self.label(record, in_array=True)
        if not (label and self.is_only_a_value(record)):
            return []
        value, keys = record[layout.value[0]], (*layout.time[:1], *layout.owner)
        found = [(key, record[key]) for key in keys if type(record[key]) not in (dict, list)]
        if type(value) is dict:
            inner = self.layout(value)
            if not inner.value:
                return []
            found += [(key, value[key]) for key in inner.time[:1]]
            value = value[inner.value[0]]
        return [(label[1], None if type(value) in (dict, list) else value), *found]

    def _doubt(self, key: str, flag: Any, strict: bool) -> None:
        detail = (
            f"{shown(key)} holds {shown(flag)}, which may mean good or bad; list the good values "
            'in good_quality = [...], or add record_keys = { quality = "" } if it is no quality'
        )
        if strict:
            raise BadMessage(Reason.BAD_PAYLOAD, detail)
        if self._on_notice:
            self._on_notice(detail)
            self._on_notice = None
