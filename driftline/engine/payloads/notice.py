"""Saying so when a configured field never appears."""

from collections.abc import Callable, Iterable
from typing import Any

from driftline.config.formats import FormatConfig
from driftline.engine.payloads.paths import document_paths
from driftline.errors import BadMessage, printable

FIRST_MESSAGES = 10
_MOST_LISTED = 40
_LONGEST_LISTED = 120


class FieldWatch:
    """Follows the first messages, until each field has appeared or one notice has gone out."""

    def __init__(
        self, fields: Iterable[str], on_notice: Callable[[str], None], keys: FormatConfig
    ) -> None:
        self._keys = keys
        self.unseen = list(dict.fromkeys(fields))
        self._on_notice = on_notice
        self._offered: dict[str, None] = {}
        self._messages = 0

    def saw(self, names: Iterable[str]) -> None:
        seen = set(names)
        self.unseen = [name for name in self.unseen if name not in seen]

    def finish_message(self, document: Any) -> None:
        if not self.unseen:
            return
        try:
            paths = document_paths(document, self._keys)
        except BadMessage:
            return
        self._offered |= dict.fromkeys(path[:_LONGEST_LISTED] for path in paths)
        self._messages += 1
        if self._messages < FIRST_MESSAGES:
            return
        unseen, self.unseen = ", ".join(map(repr, self.unseen)), []
        offered = ", ".join(map(repr, list(self._offered)[:_MOST_LISTED])) or "none"
        more = " and more" if len(self._offered) > _MOST_LISTED else ""
        self._offered.clear()
        line = f"the first {FIRST_MESSAGES} messages had no {unseen}; their fields are {offered}"
        self._on_notice(printable(line + more))
