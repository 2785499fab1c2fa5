"""What births have said of each node and device: the alias table, and its stored form."""

from dataclasses import dataclass, field
from typing import Any, Self

import orjson

from driftline.engine.payloads.limits import check_batch_length
from driftline.engine.sparkplug.metrics import birth_number, members, name_of
from driftline.errors import BadMessage, Reason

VERSION = 1
MOST_ENTRIES = 1_000_000  # births, names and aliases, in one stream


@dataclass(slots=True)
class Birth:
    """It is empty for a sender whose data was heard, but not its birth."""

    timestamp: int = 0
    number: int | None = None
    types: dict[str, int] = field(default_factory=dict)
    names: dict[int, str | None] = field(default_factory=dict)
    """By alias. None where the birth gave one alias to two metrics."""

    @classmethod
    def of(cls, payload: Any) -> Self:
        birth = cls(payload.timestamp, birth_number(payload))
        for metric in payload.metrics:
            if not (name := name_of(metric)):
                continue
            if metric.HasField("alias"):
                is_own = birth.names.get(metric.alias, name) == name
                birth.names[metric.alias] = name if is_own else None
            for each, member in members(name, metric):
                birth.types[each] = member.datatype
                check_batch_length(len(birth.types))
        return birth

    @property
    def size(self) -> int:
        return 1 + len(self.types) + len(self.names)

    def to_bytes(self) -> bytes:
        return orjson.dumps(
            [VERSION, self.timestamp, self.number, self.types, [*self.names.items()]]
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError."""
        version, *fields = orjson.loads(data)
        if version > VERSION:
            raise ValueError(f"it has version {version}; this Driftline reads up to {VERSION}")
        timestamp, number, types, names = fields
        return cls(timestamp, number, types, dict(names))


class Births:
    """By node, then by device, where "" is the node itself.

    Aliases should be unique within a node. Keeping them by device also serves a node that breaks
    that rule.
    """

    def __init__(self) -> None:
        self._nodes: dict[str, dict[str, Birth]] = {}
        self._size = 0
        self._changed: set[tuple[str, str]] | None = None  # Kept only for a store.

    def __contains__(self, node: str) -> bool:
        return node in self._nodes

    def get(self, node: str, device: str) -> Birth | None:
        return self._nodes.get(node, {}).get(device)

    def of_node(self, node: str) -> dict[str, Birth]:
        return dict(self._nodes.get(node, {}))

    def put(self, node: str, device: str, birth: Birth) -> None:
        self.remove(node, device)
        if self._size + birth.size > MOST_ENTRIES:
            detail = f"a stream keeps {MOST_ENTRIES} names and aliases; narrow its topic"
            raise BadMessage(Reason.TOO_LARGE, detail)
        self._nodes.setdefault(node, {})[device] = birth
        self._size += birth.size
        if self._changed is not None:
            self._changed.add((node, device))

    def remove(self, node: str, device: str) -> None:
        if birth := self._nodes.get(node, {}).pop(device, None):
            self._size -= birth.size
            if not self._nodes[node]:
                del self._nodes[node]
            if self._changed is not None:
                self._changed.add((node, device))

    def restore(self, stored: dict[str, bytes]) -> list[str]:
        """Take what `take_changes` gave, and note changes from now on. Returns what was amiss."""
        faults = []
        for key, data in stored.items():
            node, _, device = key.rpartition("/")
            try:
                self.put(node, device, Birth.from_bytes(data))
            except (ValueError, TypeError, BadMessage) as error:
                faults.append(f"the stored birth of {key!r} was not used: {error}")
        self._changed = set()
        return faults

    def take_changes(self) -> dict[str, bytes]:
        """Each birth that has changed since the last call. One that has ended is empty."""
        if not self._changed:
            return {}
        changed, self._changed = self._changed, set()
        births = {"/".join(key): self.get(*key) for key in changed}
        return {key: birth.to_bytes() if birth else b"" for key, birth in births.items()}
