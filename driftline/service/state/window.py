"""Learning when a broker is waiting for our acknowledgements.

A broker does not say how many unacknowledged messages it allows, and a full window looks just like
silent sensors. So after a silence we acknowledge, as a trial. If more comes at once, the broker was
waiting. If not, the next trial takes twice the silence, so that slow sensors cause few commits.
"""

import math

_LEAST_PATIENCE_SECONDS = 0.02
_GAPS_OF_PATIENCE = 4
_GAP_MEMORY = 0.5
_AT_ONCE = 0.25  # Of the silence before a trial.
_TRUST_SECONDS = 60.0  # Chance can pass for a window, so a size is tried again after this long.


class Window:
    """Of one connection. Times are seconds on any steady clock."""

    def __init__(self, most_patience: float, now: float) -> None:
        self.size: int | None = None
        self._trusted_until = now
        self._most_patience = most_patience
        self._patience = 0.0
        self._heard = now
        self._gap = 0.0  # A running mean of the seconds between messages.
        self._widest = 0
        self._trial: tuple[float, int] | None = None  # Its deadline, and the messages it freed.
        self._suspected = False

    def arrived(self, count: int, outstanding: int, now: float) -> None:
        """`count` more messages have come, so that `outstanding` are unacknowledged."""
        gap, self._heard = min(now - self._heard, self._most_patience), now
        self._gap = (_GAP_MEMORY * self._gap + (1 - _GAP_MEMORY) * gap) * _GAP_MEMORY ** (count - 1)
        if self._trial:
            deadline, freed = self._trial
            self._judge(now <= deadline, freed, now)
        if outstanding > self._widest:
            self._widest = outstanding
            self._renew_patience()
        if self.size and outstanding > self.size:
            self.size = None
        elif outstanding == self.size and now > self._trusted_until:
            self.size = None
            self._renew_patience()

    def acknowledged(self, count: int, now: float) -> None:
        silence = now - self._heard
        if count and silence >= self._patience:
            self._trial = now + _AT_ONCE * silence, count

    def due(self, outstanding: int) -> float:
        """When to commit for the broker's sake, unless more arrives first."""
        if not outstanding:
            return math.inf
        return self._heard if outstanding == self.size else self._heard + self._patience

    def _judge(self, was_waiting: bool, freed: int, now: float) -> None:
        self._trial = None
        # A steady sensor can pass one trial by chance, but not the longer one that follows.
        if was_waiting and self._suspected:
            self.size, self._trusted_until, self._suspected = freed, now + _TRUST_SECONDS, False
            self._renew_patience()
        else:
            self._suspected = was_waiting
            self._patience = min(2 * self._patience, self._most_patience)

    def _renew_patience(self) -> None:
        patience = max(_GAPS_OF_PATIENCE * self._gap, _LEAST_PATIENCE_SECONDS)
        self._patience = min(patience, self._most_patience)
