"""A device's samples that wait for older ones, which a broker may yet send again."""

import math
from bisect import bisect_right
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple, Self

from driftline.engine.arrival import recorded_arrival
from driftline.engine.sample import Sample

UNEVEN = 1.5  # A lost sample doubles a step. Jitter is taken to do less than this.


class Held(NamedTuple):
    key: float
    """Its sequence number, or else its time."""
    turn: int
    """Its place in the order of arrival."""
    arrival: float
    sample: Sample
    is_last: bool
    """Whether it ends its message."""


class Skipped(NamedTuple):
    """The keys between which a device stopped waiting, and what would have kept it waiting."""

    start: float
    end: float
    advice: str


class Backlog:
    __slots__ = ("held", "turns")

    def __init__(self) -> None:
        self.held: list[Held] = []
        self.turns = 0

    def add(self, key: float, sample: Sample, arrival: float, is_last: bool) -> float:
        """Return the seconds by which the next newer sample overtook this one."""
        at = bisect_right(self.held, key, key=attrgetter("key"))
        lead = arrival - self.held[at].arrival if at < len(self.held) else 0.0
        self.held.insert(at, Held(key, self.turns, arrival, sample, is_last))
        self.turns += 1
        return lead

    def is_one_run(self) -> bool:
        """Whether the samples join up evenly, as those of two different clocks would not."""
        steps = []
        for one, other in pairwise(self.held):
            a, b = one.sample, other.sample
            if other.key > one.key:
                steps.append(other.key - one.key)
            elif a.left_out == b.left_out and repr(a.values) != repr(b.values):  # NaN equals NaN.
                return False
        return not steps or max(steps) <= UNEVEN * min(steps)

    def to_lists(self) -> list[list[float]]:
        return [
            [key, turn, arrival, last, math.nan if it.time is None else it.time, *it.to_numbers()]
            for key, turn, arrival, it, last in self.held
        ]

    @classmethod
    def from_lists(cls, lists: list[list[float]], *, numbered: bool) -> Self:
        backlog = cls()
        for key, turn, arrival, last, time, *rest in lists:
            sample = Sample.from_numbers(None if time != time else time, rest, numbered=numbered)
            backlog.held.append(Held(key, int(turn), recorded_arrival(arrival), sample, bool(last)))
            backlog.turns = max(backlog.turns, int(turn) + 1)
        return backlog
