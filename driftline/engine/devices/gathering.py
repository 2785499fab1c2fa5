"""Joins messages that each carry some of a reading's signals."""

import math

from driftline.engine.devices.pairing import Reading, Rules, to_indices, to_mask

_JITTER_SECONDS = 2e-4
_DOUBTS_ON_ARRIVAL = 3  # A backlog is cut into packets anywhere, so one long gap proves nothing.
_HABIT = 3  # whole readings in a row that began with the same signal


class Gatherer:
    """A reading ends when it is whole, when a signal comes again, or when the window has passed.

    No value is ever overwritten, so a stream of any rate loses nothing.
    """

    __slots__ = (
        *("doubted", "doubts", "first", "habit", "heard", "last", "lead", "leader", "opener"),
        *("owed", "values"),
    )

    def __init__(self) -> None:
        self.values: list[float] = []  # Empty between readings.
        self.first = self.last = -math.inf
        self.heard = self.opener = 0  # The signals of this reading, and of its first message.
        self.lead = math.inf  # The silence before it.
        self.doubted, self.doubts = False, 0
        self.leader = self.habit = 0
        self.owed = 0  # What the last reading lacked, against the device's habit.

    def take(
        self, time: float, carried: int, values: list[float], rules: Rules, *, delayed: bool
    ) -> list[Reading]:
        """`values` includes the held ones. With `delayed`, the gap before it means nothing."""
        done = []
        if self.values and (self.heard & carried or not (delayed or self._is_near(time, rules))):
            done = self.close(rules)
        if not self.values:
            self.first, self.lead, self.opener = time, time - self.last, carried
        self.values, self.last = values, time
        self.heard |= carried
        if self.heard in (rules.everything, self.owed):
            done += self.close(rules)
        return done

    def close(self, rules: Rules) -> list[Reading]:
        if not self.values:
            return []
        self.owed = 0
        if self.heard == rules.everything:
            self.habit = min(self.habit + 1, _HABIT) if self.opener == self.leader else 1
            self.leader = self.opener
        else:
            # The rest may head a backlog, all of which would be out of step if it began a reading.
            if self.habit == _HABIT and self.opener == self.leader and not rules.timed:
                self.owed = rules.everything & ~self.heard
            self.habit = 0
        self.doubts = self.doubts + 1 if self.doubted else 0
        done = [(self.last, self.values)]
        self.values, self.heard, self.doubted = [], 0, False
        return done

    def _is_near(self, time: float, rules: Rules) -> bool:
        if time - self.first > rules.window:
            return False
        # A fast stream is out of step if the gaps within readings exceed those between them.
        if time - self.last > 2 * self.lead + _JITTER_SECONDS:
            self.doubted = not rules.timed and self.doubts + 1 < _DOUBTS_ON_ARRIVAL
            if not self.doubted:
                self.habit = 0
                return False
        return True

    def to_lists(self) -> list[list[float]]:
        masks = self.heard, self.opener, self.leader, self.owed
        numbers = [self.first, self.last, self.lead, self.doubted, self.doubts, self.habit]
        return [numbers, self.values, *map(to_indices, masks)]

    def restore(self, lists: list[list[float]]) -> None:
        (self.first, self.last, self.lead, doubted, doubts, habit), self.values, *masks = lists
        self.doubted, self.doubts, self.habit = bool(doubted), int(doubts), int(habit)
        self.heard, self.opener, self.leader, self.owed = map(to_mask, masks)
