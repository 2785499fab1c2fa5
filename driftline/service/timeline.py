"""Telling new samples from repeats, stragglers, wild times and clock restarts."""

import math
import struct
from array import array
from collections.abc import Sequence
from enum import Enum, auto
from zlib import crc32

import numpy as np

from driftline.estimators.arrays import Array

# More than the 20 unacknowledged messages that Mosquitto sends again after a reconnection.
_REMEMBERED = 32
_JUMP_AHEAD_SECONDS = 86_400.0
_JUMP_BACK_SECONDS = 60.0
_JUMP_STEPS = 10


class Verdict(Enum):
    NEXT = auto()
    DUPLICATE = auto()
    LATE = auto()
    JUMP = auto()
    """A wild time or a new clock: only the following sample can tell which."""


class Timeline:
    """The recent past of one device's own clock, in a fixed amount of memory."""

    __slots__ = ("_cursor", "_earlier_step", "_fingerprints", "_step", "latest")

    def __init__(self) -> None:
        self.latest = -math.inf
        self._step = 0.0
        self._earlier_step = 0.0
        self._fingerprints = array("I", [0]) * _REMEMBERED
        self._cursor = 0

    def admit(self, time: float, values: Sequence[float]) -> Verdict:
        """Judge a sample, and record it if it is the next one."""
        fingerprint = _fingerprint(time, values)
        step = time - self.latest
        if step > 0:
            if step == math.inf:  # The first sample.
                step = 0.0
            elif step > _JUMP_AHEAD_SECONDS and step > _JUMP_STEPS * self._step:
                return Verdict.JUMP
            self._earlier_step, self._step, self.latest = self._step, step, time
        elif fingerprint in self._fingerprints:
            return Verdict.DUPLICATE
        elif step < 0:
            return Verdict.JUMP if self._is_far_back(time) else Verdict.LATE
        self._fingerprints[self._cursor] = fingerprint
        self._cursor = (self._cursor + 1) % _REMEMBERED
        return Verdict.NEXT

    def admit_all(self, times: Array, values: Array) -> bool:
        """Record a batch as `admit` would if it plainly runs forward; else change nothing."""
        steps = np.diff(times, prepend=self.latest)
        if self.latest == -math.inf and math.isfinite(times[0]):
            steps = steps[1:]
        if not ((steps > 0) & (steps <= _JUMP_AHEAD_SECONDS)).all():
            return False
        skipped = len(times) - _REMEMBERED
        if skipped > 0:  # Only the tail leaves a trace.
            self.latest = float(times[skipped - 1])
            self._cursor = (self._cursor + skipped) % _REMEMBERED
        tail = slice(-_REMEMBERED, None)
        for time, row in zip(times[tail].tolist(), values[tail].tolist(), strict=True):
            self.admit(time, row)
        return True

    def restart(self) -> None:
        """Follow a new clock from the next sample on."""
        self.latest = -math.inf
        self._step = self._earlier_step = 0.0

    def expect_step(self, step: float) -> None:
        """Take steps of this size as usual, so that a device may report less than once a day."""
        self._step = step

    def _is_far_back(self, time: float) -> bool:
        back = self.latest - time
        # The smaller of two steps, since the latest may itself have been a wild one.
        if back <= _JUMP_STEPS * min(self._step, self._earlier_step):
            return False
        counts_from_boot = time < self.latest / 2
        undoes_latest_step = back <= self._step or not self._step  # Or doubts the only sample.
        return back > _JUMP_BACK_SECONDS or counts_from_boot or undoes_latest_step


def _fingerprint(time: float, values: Sequence[float]) -> int:
    # Unlike hash(), this is the same for every NaN and in every process.
    return crc32(struct.pack(f"<{len(values) + 1}d", time, *values))
