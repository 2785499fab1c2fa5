"""A zero-order hold: whole samples from messages that each carry only some of the signals."""

import math

from driftline.engine.sample import Sample

_NEVER = -math.inf


class HeldValues:
    """Each signal's last value, and when it came."""

    __slots__ = ("times", "values")

    def __init__(self, signals: int) -> None:
        self.values = [math.nan] * signals
        self.times = [_NEVER] * signals

    def merge(self, time: float, sample: Sample, max_age: float) -> list[float]:
        left_out = sample.left_out
        for index, value in enumerate(sample.values):
            if index not in left_out:
                self.values[index], self.times[index] = value, time
        if max_age == math.inf:
            return self.values.copy()
        # A value from the future belongs to a clock that has since restarted.
        pairs = zip(self.values, self.times, strict=True)
        return [value if 0 <= time - then <= max_age else math.nan for value, then in pairs]

    def fill_unheard(self, time: float, sample: Sample) -> bool:
        """Take only the signals that have never come, if the sample has a number for one."""
        unheard = [
            index
            for index, then in enumerate(self.times)
            if then == _NEVER and index not in sample.left_out
        ]
        if not any(math.isfinite(sample.values[index]) for index in unheard):
            return False
        for index in unheard:
            self.values[index], self.times[index] = sample.values[index], time
        return True
