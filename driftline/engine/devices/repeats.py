"""Makes one reading of a burst of whole messages: a radio's copies, or a cache that fills up."""

import math

from driftline.engine.devices.pairing import Reading, Rules, to_indices, to_mask
from driftline.kernels.arrays import Array

_MOST_MESSAGES = 8
_SILENCE_PER_SPAN = 8
_SAMPLING_GAP = 0.015  # Closer messages are taken for fast sampling, until the device is trusted.
_BACKLOG_GAP = 0.002

# Trust that a device's bursts are single readings. At _OPEN, where it starts, exact copies are
# dropped. Above it, a burst's first message waits too, if more of the reading could follow.
_LEAST, _OPEN, _MOST = -16, 4, 16
_GAIN, _LOSS = 3, 8


def _changes(old: list[float], new: list[float]) -> int:
    mask = 0
    for index, (was, now) in enumerate(zip(old, new, strict=False)):
        if was != now and (was == was or now == now):
            mask |= 1 << index
    return mask


class Repeats:
    """A burst is one reading if it is short, silence surrounds it, and no signal changes twice.

    Messages that wait are let go one by one as soon as their burst proves to be anything else.
    """

    __slots__ = ("before", "changed", "count", "first", "last", "trust", "values", "waiting")

    def __init__(self) -> None:
        self.first = self.last = -math.inf
        self.count = 0  # Of this burst's messages; 0 while samples simply run on.
        self.trust = _OPEN
        self.changed = 0
        # The latest message, and the one before a burst, which is compared only if a second comes.
        self.values: list[float] = []
        self.before = self.values
        self.waiting: tuple[Reading, ...] = ()

    def take(self, time: float, values: list[float], rules: Rules) -> list[Reading]:
        gap = time - self.last
        if gap <= rules.window:
            done = self._extend(time, values, rules) if self.count else [(time, values)]
            self.last = time
            return done
        before = self.values
        done = self._end(gap, rules) if self.waiting or self.count > 1 else []
        if self.count == 1 and self.trust > (_OPEN if rules.timed else 0):
            self.trust -= 1  # It came alone.
        self.first = self.last = time
        self.count, self.changed, self.before, self.values = 1, 0, before, values
        if (self.trust > _OPEN or rules.stated) and _changes(before, values) != rules.everything:
            self.waiting = ((time, values),)
        else:
            done.append((time, values))
        return done

    def close(self, rules: Rules) -> list[Reading]:
        """The device has fallen silent."""
        return self._end(math.inf, rules) if self.waiting else []

    def restart(self) -> None:
        """The next time is on a new clock. Close first."""
        self.last = -math.inf

    def passes(self, times: Array, values: Array, rules: Rules, *, spaced: bool) -> bool:
        """Take rows as `take` would, if none can be touched. All or none of them are `spaced`."""
        if not spaced:
            if not self.count:
                self.last = float(times[-1])
            return not self.count
        if self.count > 1 or self.waiting or self.trust > _OPEN or rules.stated:
            return False
        for time, row in zip(times[-2:].tolist(), values[-2:].tolist(), strict=True):
            self.take(time, row, rules)
        return True

    def _extend(self, time: float, values: list[float], rules: Rules) -> list[Reading]:
        trusted, reading = self.trust > _OPEN or rules.stated, (time, values)
        closest = (0.0 if rules.timed else _BACKLOG_GAP) if trusted else _SAMPLING_GAP
        if time - self.last < closest:
            return [*self._run_on(loss=0), reading]
        earlier = self.changed | _changes(self.before, self.values)
        changed = _changes(self.values, values)
        if (
            changed & earlier
            or (changed == rules.everything and not trusted)
            or time - self.first > rules.window
            or self.count >= _MOST_MESSAGES
            or any(now != now and was == was for was, now in zip(self.values, values, strict=True))
        ):
            return [*self._run_on(_LOSS), reading]
        gone = self.count - len(self.waiting)  # To the model, which cannot give them back.
        self.count += 1
        self.changed, self.before, self.values = earlier | changed, [], values
        if not gone or (gone == 1 and not changed and (trusted or self.trust == _OPEN)):
            self.waiting += (reading,)
            return []
        done, self.waiting = [*self.waiting, reading], ()
        return done

    def _end(self, silence: float, rules: Rules) -> list[Reading]:
        done = list(self.waiting)
        if self.count > 1:
            needed = min(_SILENCE_PER_SPAN * (self.last - self.first), rules.patience)
            if silence < needed and not rules.stated:
                return self._run_on(_LOSS)
            done = [(self.first, self.values)] if len(done) == self.count else []
            self.trust = min(self.trust + (_GAIN if self.trust >= 0 else 1), _MOST)
            self.count = 0
        self.waiting = ()
        return done

    def _run_on(self, loss: int) -> list[Reading]:
        done, self.waiting = list(self.waiting), ()
        self.trust = max(self.trust - loss, _LEAST)
        self.count = self.changed = 0
        self.values = self.before = []
        return done

    def to_lists(self) -> list[list[float]]:
        numbers = [self.first, self.last, self.count, self.trust]
        changed = to_indices(self.changed | _changes(self.before, self.values))
        return [numbers, self.values, changed, *([time, *row] for time, row in self.waiting)]

    def restore(self, lists: list[list[float]]) -> None:
        (self.first, self.last, count, trust), self.values, changed, *waiting = lists
        self.count, self.trust, self.changed = int(count), int(trust), to_mask(changed)
        self.waiting = tuple((row[0], row[1:]) for row in waiting)
