"""Whole samples from messages that each carry only some of the signals."""

import math


class HeldValues:
    """Each signal's last value, and when it came. In a message, +inf marks a signal left out."""

    __slots__ = ("times", "values")

    def __init__(self, signals: int) -> None:
        self.values = [math.nan] * signals
        self.times = [-math.inf] * signals

    def merge(self, time: float, given: list[float], max_age: float) -> list[float]:
        for index, value in enumerate(given):
            if value != math.inf:
                self.values[index], self.times[index] = value, time
        # A value from the future belongs to a clock that has since restarted.
        ages = (time - then for then in self.times)
        return [
            v if 0 <= age <= max_age else math.nan for v, age in zip(self.values, ages, strict=True)
        ]
