"""Puts samples that arrive a little out of order back in it."""

import math
from bisect import insort
from operator import itemgetter

from driftline.engine.sample import Sample

MOST_WAITING = 1000

Waiting = tuple[float, Sample]  # after the key to sort by: its sequence number, or else its time


class ReorderWindow:
    __slots__ = ("last_arrival", "waiting")

    def __init__(self) -> None:
        self.waiting: list[Waiting] = []
        self.last_arrival = -math.inf

    def newest(self, default: float) -> float:
        return self.waiting[-1][0] if self.waiting else default

    def push(self, sample: Waiting, window: float, arrival: float) -> list[Waiting]:
        """Take a sample, and release those that are now a whole window behind the newest."""
        waiting, self.last_arrival = self.waiting, arrival
        insort(waiting, sample, key=itemgetter(0))
        ready = max(len(waiting) - MOST_WAITING, 0)
        while waiting[-1][0] - waiting[ready][0] >= window:
            ready += 1
        released, self.waiting = waiting[:ready], waiting[ready:]
        return released

    def flush(self) -> list[Waiting]:
        released, self.waiting = self.waiting, []
        return released
