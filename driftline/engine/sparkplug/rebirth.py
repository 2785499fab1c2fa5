"""Asking an edge node to send its births again, at a rate that no fault can raise."""

from collections.abc import Callable

from driftline.config.sparkplug import command_topic
from driftline.engine.sparkplug.metrics import rebirth_request

REST_SECONDS = 60.0
MOST_NODES = 1000  # that are asked within that time
_MOST_FOLLOWED = 200_000


class Rebirths:
    def __init__(self, send: Callable[[str, bytes], bool]) -> None:
        self._send = send
        self._asked: dict[str, float] = {}  # Oldest first.
        self._next: dict[str, int | None] = {}  # The seq that is due, or None once one is missed.

    def follow(self, node: str, seq: int, now: float, *, born: bool) -> None:
        """A missed message may have held a change, which nothing but a birth would tell again."""
        if node not in self._next and len(self._next) >= _MOST_FOLLOWED:
            return
        if born or self._next.get(node) == seq or self.request(node, now):
            self._next[node] = (seq + 1) % 256
        else:
            self._next[node] = None

    def request(self, node: str, now: float) -> bool:
        asked = self._asked
        while asked and abs(now - asked[oldest := next(iter(asked))]) >= REST_SECONDS:
            del asked[oldest]
        if node in asked or len(asked) >= MOST_NODES:
            return False
        if sent := self._send(command_topic(node), rebirth_request(now)):
            asked[node] = now
        return sent
