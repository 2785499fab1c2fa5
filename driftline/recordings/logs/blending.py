"""Noticing that what a stream reads as one series comes from two sources."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

from driftline.errors import UserError
from driftline.recordings.logs.header import plain

Labels = dict[str, str | None]

IDENTIFIES = re.compile(
    r"(?:device|dev|sensor|node|host|machine|asset|station|site|location|room|serial|measurement"
    r"|entity|field|metric|series|signal|variable|parameter|tag|topic|channel)(?: ?(?:id|name))?"
    r"|id|name"
)
"""The labels whose change always means another source."""

_MOST_SERIES = 500_000


@dataclass(slots=True)
class _Seen:
    labels: Labels
    time: float
    step: float = 0.0
    rows: int = 0
    changes: int = 0


class OneSource:
    """Another label may be a state, such as "heating", so its change must show in the times."""

    def __init__(self) -> None:
        self._seen: dict[Hashable, _Seen] = {}

    def check(
        self, device: str | None, signal: str, time: float, labels: Labels, line: int
    ) -> None:
        if (seen := self._seen.get((device, signal))) is None:
            if len(self._seen) < _MOST_SERIES:
                self._seen[device, signal] = _Seen(labels, time)
            return
        step, seen.time = time - seen.time, time
        seen.rows += 1
        if labels == seen.labels:
            seen.step = step or seen.step
            return
        seen.changes += 1
        changed = [
            name for name in seen.labels | labels if labels.get(name) != seen.labels.get(name)
        ]
        naming = [name for name in changed if IDENTIFIES.fullmatch(plain(name))]
        takes_turns = seen.changes >= max(8, 0.75 * seen.rows)
        if naming or step == 0 or step * seen.step < 0 or takes_turns:
            name = (naming or changed)[-1]
            raise UserError(
                f"line {line}: {signal!r} comes from both {name} = {seen.labels.get(name)!r:.60} "
                f'and {labels.get(name)!r:.60}; set device = "{name}" to keep them apart, or give '
                "one series' own name as the signal"
            )
        seen.labels = labels
