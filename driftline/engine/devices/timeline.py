"""Telling new samples from repeats, stragglers, wild times and clock restarts."""

import math
import struct
from array import array
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple
from zlib import crc32

import numpy as np

from driftline.engine.arrival import UNKNOWN_ARRIVAL, NominalArrival
from driftline.kernels.arrays import Array

_REMEMBERED = 32  # latest samples
_LANDMARKS = 4  # first samples of a clock, which tell a log sent again from a reboot
_JUMP_AHEAD = 86_400.0
_JUMP_STEPS = 10
_LATEST_BOOT = 60.0  # how much longer than last time a device may take to send its first sample
_PATIENCE_SECONDS = 5.0
_NEVER = -math.inf  # one object for all devices

_NUMBERS = (
    "latest",
    "_step",
    "_earlier_step",
    "_first",
    "_last_landmark",
    "_gap_start",
    "_gap_end",
    "_echo",
    "_echo_start",
    "_echo_arrival",
)


class Verdict(Enum):
    NEXT = auto()
    DUPLICATE = auto()
    LATE = auto()
    JUMP = auto()
    """A wild time or a new clock: only the following sample can tell which."""


class Suspect(NamedTuple):
    """A sample whose time jumped, as `admit` was given it. The next one will decide about it."""

    time: float
    numbers: list[float]


class Timeline:
    """The past of one device's clock or sequence number, in a fixed amount of memory.

    A stretch that the clock has already covered is never learned again. An *echo* is a run of
    samples that moves forward through such a stretch.
    """

    __slots__ = (*_NUMBERS, "_count", "_fingerprints", "suspect")

    def __init__(self) -> None:
        self._fingerprints = array("I", [0]) * (_REMEMBERED + _LANDMARKS)
        self.suspect: Suspect | None = None
        self.restart()

    def restart(self) -> None:
        """Follow a new clock from the next sample on."""
        self.latest = self._first = self._last_landmark = _NEVER
        self._step = self._earlier_step = self._gap_start = self._gap_end = 0.0
        self._echo = self._echo_start = math.inf
        self._echo_arrival = 0.0
        self._count = 0

    def admit(
        self, time: float, values: Sequence[float], arrival: float = UNKNOWN_ARRIVAL
    ) -> Verdict:
        """Judge a sample, and record it if it is the next one."""
        # Unlike hash(), this is the same for every NaN and in every process.
        fingerprint = crc32(struct.pack(f"<{len(values) + 1}d", time, *values))
        step = time - self.latest
        if step > 0:
            if step > _JUMP_STEPS * self._step:
                if step == math.inf:
                    step, self._first = 0.0, time
                elif step > _JUMP_AHEAD:
                    return Verdict.JUMP
                else:
                    self._gap_start, self._gap_end = self.latest, time
            self._earlier_step, self._step, self.latest = self._step, step, time
        elif fingerprint in self._fingerprints:
            self._echo = time
            return Verdict.DUPLICATE
        elif step < 0:
            return Verdict.JUMP if self._is_new_clock(time, arrival) else Verdict.LATE
        count = self._count
        if count < _LANDMARKS:
            self._fingerprints[_REMEMBERED + count] = fingerprint
            self._last_landmark = time
        self._fingerprints[count % _REMEMBERED] = fingerprint
        self._count = count + 1
        self._echo = math.inf
        return Verdict.NEXT

    def admit_all(self, times: Array, values: Array) -> bool:
        """Record a batch as `admit` would if it plainly runs forward; else change nothing."""
        steps = times[1:] - times[:-1]
        lead = float(times[0]) - self.latest
        if not (0 < lead <= _JUMP_AHEAD or (lead == math.inf and self._count == 0)):
            return False
        if len(steps) and not (steps.min() > 0 and steps.max() <= _JUMP_AHEAD):
            return False
        # Only both ends leave fingerprints.
        head = min(max(_LANDMARKS - self._count, 2), len(times))
        tail = max(len(times) - _REMEMBERED, head)
        for time, row in zip(times[:head].tolist(), values[:head].tolist(), strict=True):
            self.admit(time, row)
        if len(times) == head:
            return True
        (gaps,) = (steps[head - 1 :] > _JUMP_STEPS * steps[head - 2 : -1]).nonzero()
        if len(gaps):
            self._gap_start, self._gap_end = times[head + gaps[-1] - 1 :][:2].tolist()
        self.latest = float(times[-1])
        self._earlier_step, self._step = steps[-2:].tolist()
        rows = np.empty((len(times) - tail, 1 + values.shape[1]), "<f8")
        rows[:, 0], rows[:, 1:] = times[tail:], values[tail:]
        packed, size = rows.tobytes(), rows.strides[0]
        self._count += tail - head
        for start in range(0, len(packed), size):
            self._fingerprints[self._count % _REMEMBERED] = crc32(packed[start : start + size])
            self._count += 1
        return True

    def expect_step(self, step: float) -> None:
        """Take steps of this size as usual, so that a device may report less than once a day."""
        self._step = step

    def has_seen(self, time: float, values: Sequence[float]) -> bool:
        return crc32(struct.pack(f"<{len(values) + 1}d", time, *values)) in self._fingerprints

    @property
    def is_young(self) -> bool:
        """Whether the clock has just started, and has dated only a few samples."""
        return self._count <= _LANDMARKS and 0 <= self.latest <= _LATEST_BOOT

    @property
    def steps(self) -> tuple[float, float]:
        """The last two steps, or the only one twice. They are 0 before the second sample."""
        return self._step, self._earlier_step or self._step

    def would_restart(self, time: float, latest: float) -> bool:
        """Whether an unseen time would look like a reboot once the clock had reached `latest`."""
        is_echo = time >= self._echo and time > self._last_landmark
        return not is_echo and self._may_be_boot(time, latest)

    def is_far(self, time: float) -> bool:
        """Whether a time is too far from the latest to be merely out of order."""
        latest = self.latest
        return self._count > 0 and (time > latest + _JUMP_AHEAD or self._may_be_boot(time, latest))

    def _may_be_boot(self, time: float, latest: float) -> bool:
        if time < self._first:
            return latest - time > _JUMP_STEPS * min(self._step, self._earlier_step)
        slack = min(_LATEST_BOOT, (latest - self._first) / 50)
        return time < latest / 2 and time <= max(self._first + slack, self._last_landmark)

    def _is_new_clock(self, time: float, arrival: float) -> bool:
        # The smaller of two steps, since the latest may itself have been a wild one.
        if self.latest - time <= _JUMP_STEPS * min(self._step, self._earlier_step):
            return time < self._first and time < self.latest / 2
        if self._gap_start < time < self._gap_end:
            return True  # Nothing was learned there: the step was wild, or this is a backlog.
        continues = time >= self._echo
        if self._may_be_boot(time, self.latest) and (not continues or time <= self._last_landmark):
            return True
        if not continues or self._echo_start > self._echo:
            self._echo_start, self._echo_arrival = time, arrival
        self._echo = time
        # What is sent again comes in a burst. A clock that was set back keeps its pace.
        waited = arrival - self._echo_arrival
        paced = 0.5 * waited < time - self._echo_start < 2 * waited
        return paced and waited >= _PATIENCE_SECONDS and not isinstance(arrival, NominalArrival)

    def to_numbers(self) -> list[float]:
        suspect = [self.suspect.time, *self.suspect.numbers] if self.suspect else []
        numbers = [getattr(self, name) for name in _NUMBERS]
        return [*numbers, self._count, *self._fingerprints, *suspect]

    def restore(self, numbers: Sequence[float]) -> None:
        start = len(_NUMBERS) + 1
        end = start + len(self._fingerprints)
        for name, number in zip(_NUMBERS, numbers, strict=False):
            setattr(self, name, number)
        self._count = int(numbers[start - 1])
        self._fingerprints = array("I", map(int, numbers[start:end]))
        rest = numbers[end:]
        self.suspect = Suspect(rest[0], list(rest[1:])) if rest else None
