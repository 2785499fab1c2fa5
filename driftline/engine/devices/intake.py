"""What a device's samples pass before its model: order, repeats and the clock."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np

from driftline.config.stream import StreamConfig
from driftline.engine.arrival import UNKNOWN_ARRIVAL, NominalArrival, recorded_arrival
from driftline.engine.devices.backlog import Backlog, Skipped
from driftline.engine.devices.reorder import ReorderWindow, Waiting
from driftline.engine.devices.timeline import Suspect, Timeline, Verdict
from driftline.engine.payloads.decoder import Decoder
from driftline.engine.sample import Batch, Sample
from driftline.errors import Reason
from driftline.kernels.arrays import Array

_REFUSALS = {Verdict.LATE: Reason.LATE, Verdict.DUPLICATE: Reason.DUPLICATE}
_NEXT = Verdict.NEXT  # Looking up an enum's member is slow, and every sample needs this one.
_SHORTEST_SLEEP = 5.0


class SampleSource(Protocol):
    """What an intake needs of its stream."""

    config: StreamConfig
    decoder: Decoder
    timed: bool
    dates_by_arrival: bool

    def explain_time(self, sample: Sample) -> str: ...

    def reject(self, device: str, reason: Reason, detail: str = "", *, count: int = 1) -> None: ...


class Intake(ABC):
    """Samples go through the reorder window, the sequence and then the time, if each is in use."""

    __slots__ = (
        *("last_arrival", "name", "reorder", "sequence", "stream", "ticks", "time", "timeline"),
        *("backlog", "skipped", "woke"),
    )

    def __init__(self, stream: SampleSource, name: str) -> None:
        config = stream.config
        self.stream = stream
        self.name = name
        self.reorder = ReorderWindow() if config.reorder_window else None
        self.sequence = Timeline() if config.sequence else None
        self.timeline = Timeline() if stream.timed else None
        self.time = -math.inf  # Of the last sample that the model saw.
        self.ticks = 0  # Sample periods so far.
        self.last_arrival = -math.inf  # Of the last accepted sample.
        self.woke = 0.0  # When a clock that restarts at each wake last did, on the wall clock.
        self.backlog: Backlog | None = None  # Never empty.
        self.skipped: Skipped | None = None

    @abstractmethod
    def _learn(self, time: float, sample: Sample) -> None: ...

    @abstractmethod
    def _learn_many(self, times: Array, batch: Batch) -> None: ...

    @abstractmethod
    def _interrupt(self) -> None: ...

    def take(self, sample: Sample, arrival: float) -> None:
        time, number = sample.time, sample.sequence
        if time != time or number != number:
            self.stream.reject(self.name, Reason.BAD_TIME, self.stream.explain_time(sample))
        elif self.reorder:
            self._take_in_any_order(self.reorder, sample, arrival)
        elif number is not None:
            self._take_numbered(sample, arrival)
        else:
            self._take_timed(sample, arrival)

    def take_many(self, batch: Batch, arrival: float) -> None:
        """The same as `take` on each row."""
        times, count = batch.times, len(batch.values)
        if self.reorder or self.sequence or self.woke or not self._admit_all(batch):
            for sample in batch.samples():
                self.take(sample, arrival)
            return
        if times is None:
            if period := self.stream.config.sample_period:
                times = (self.ticks + np.arange(count, dtype=np.float64)) * period
                self.ticks += count
            else:
                times = np.full(count, self.time_of(arrival))
        self._learn_many(times, batch)

    def time_of(self, arrival: float) -> float:
        """The time of a sample that has none. It never falls, though the wall clock may."""
        return self.time if self.time > arrival else float(arrival)

    @property
    def order(self) -> Timeline:
        """What samples are sorted by, in a stream that has a sequence or a time."""
        order = self.sequence or self.timeline
        assert order is not None
        return order

    @property
    def reached(self) -> float:
        """The highest key that was taken."""
        return self.reorder.newest(self.order.latest) if self.reorder else self.order.latest

    def key_of(self, sample: Sample) -> float | None:
        """A sample's place in the order, if it has one."""
        time, number = sample.time, sample.sequence
        if time != time or number != number or self.woke:
            return None
        if number is not None or time is None:
            return number
        return self._unfold(time, self.backlog.held[-1].key if self.backlog else self.reached)

    def starts_again(self, key: float, sample: Sample, newest: float) -> bool:
        """Whether a sample with an old key is from a reboot or a wrap, and not a repeat."""
        numbers = [sample.time or 0.0] if self.sequence else []
        numbers += sample.to_numbers()
        return self.order.would_restart(key, newest) and not self.order.has_seen(key, numbers)

    def release(self) -> None:
        """Stop waiting for stragglers."""
        if self.reorder:
            self._take_released(self.reorder.flush(), self.reorder.last_arrival)

    def _resume_waiting(self, waiting: list[Waiting], arrival: float) -> None:
        """Take back a stored window, which the stream may no longer have."""
        if self.reorder:
            self.reorder.waiting, self.reorder.last_arrival = waiting, arrival
        else:
            self._take_released(waiting, arrival)

    def _admit_all(self, batch: Batch) -> bool:
        timeline = self.timeline
        if timeline is None or batch.times is None:
            return True
        return not timeline.suspect and timeline.admit_all(batch.times, batch.to_numbers())

    def _take_in_any_order(self, reorder: ReorderWindow, sample: Sample, arrival: float) -> None:
        order = self.order
        newest = reorder.newest(order.latest)
        key = sample.sequence
        if key is None:
            assert sample.time is not None
            key = sample.time = self._unfold(sample.time, newest)
        window = self.stream.config.reorder_window or 0.0
        # A wild time or a new clock has no place in the order. The timeline judges those.
        if (
            order.suspect
            or order.is_far(key)
            or (reorder.waiting and abs(key - newest) > 1000 * window)
        ):
            self.release()
            released = [(key, sample)]
        elif key < order.latest:
            released = [(key, sample)]
        else:
            released = reorder.push((key, sample), window, arrival)
        self._take_released(released, arrival)

    def _take_released(self, released: list[Waiting], arrival: float) -> None:
        for _, sample in released:
            (self._take_numbered if self.sequence else self._take_timed)(sample, arrival)

    def _take_numbered(self, sample: Sample, arrival: float) -> None:
        sequence, number = self.sequence, sample.sequence
        assert sequence is not None and number is not None
        before = sequence.latest
        if sample.time == 0:
            sample.time = 0.0  # Never -0.0, whose fingerprint differs.
        numbers = [sample.time or 0.0, *sample.to_numbers()]
        verdict = sequence.admit(number, numbers)
        if verdict is _NEXT and not sequence.suspect:
            self._count_lost(number - before)
            self._take_timed(sample, arrival)
            return

        def accept(number: float, numbers: list[float]) -> None:
            nonlocal before
            self._count_lost(number - before)
            before = number
            time = numbers[0] if self.timeline else None
            self._take_timed(Sample.from_numbers(time, numbers[1:], numbered=True), arrival)

        # A sequence restarts when it wraps, so that alone is no break in the samples.
        self._resolve(sequence, verdict, number, numbers, UNKNOWN_ARRIVAL, accept, breaks=False)

    def _count_lost(self, step: float) -> None:
        if 1 < step < math.inf:
            self.ticks += round(step) - 1  # The lost samples took their time too.

    def _take_timed(self, sample: Sample, arrival: float) -> None:
        timeline, time = self.timeline, sample.time
        if time is None or timeline is None:
            if period := self.stream.config.sample_period:
                self.ticks += 1
                self._learn((self.ticks - 1) * period, sample)
            else:
                self._learn(self.time_of(arrival), sample)
            return
        plain = sample.sequence is None and not sample.left_out
        numbers = sample.values if plain else sample.to_numbers()
        if time <= timeline.latest or self.woke:
            time = self._across_sleep(timeline, time, numbers, arrival)
            time = self._unfold(time, timeline.latest)
        verdict = timeline.admit(time, numbers, arrival)
        if verdict is _NEXT and not timeline.suspect:
            self._learn(time, sample)
        else:
            self._resolve(timeline, verdict, time, numbers, arrival, self._learn_numbers)

    def _learn_numbers(self, time: float, numbers: list[float]) -> None:
        self._learn(time, Sample.from_numbers(time, numbers, numbered=bool(self.sequence)))

    def _across_sleep(
        self, timeline: Timeline, time: float, numbers: list[float], arrival: float
    ) -> float:
        """A clock that restarts at each wake misses the sleep, so arrival dates each wake."""
        if not (self.woke or timeline.is_young):
            return time
        if not isinstance(recorded_arrival(time), NominalArrival):  # It has learned the date.
            self.woke = 0.0
            return time
        dated = time + self.woke
        if isinstance(arrival, NominalArrival) or timeline.has_seen(dated, numbers):
            return dated
        if not self.woke:
            slept = arrival - self.last_arrival
            if not max(2 * timeline.latest, _SHORTEST_SLEEP) < slept < math.inf:
                return time
            self._interrupt()
            timeline.restart()
        elif dated > timeline.latest and arrival - dated < _SHORTEST_SLEEP:
            return dated
        self.stream.dates_by_arrival = True
        self.woke = max(arrival, timeline.latest) - time
        return max(time + self.woke, timeline.latest)

    def _unfold(self, time: float, latest: float) -> float:
        """A local time in the hour that autumn repeats, read as its second pass if that fits."""
        second = self.stream.decoder.later_time(time) if 0 < latest - time < 86_400 else time
        return second if abs(second - latest) < latest - time else time

    def _resolve(
        self,
        timeline: Timeline,
        verdict: Verdict,
        key: float,
        numbers: list[float],
        arrival: float,
        accept: Callable[[float, list[float]], None],
        breaks: bool = True,
    ) -> None:
        """A sample that jumps is a suspect. Its clock is believed once a second one follows it."""
        suspect, latest = timeline.suspect, timeline.latest
        if verdict is Verdict.NEXT:
            if suspect:
                timeline.suspect = None
                self._refuse(Reason.TIME_JUMP, timeline, suspect.time)
            accept(key, numbers)
        elif verdict is not Verdict.JUMP:
            self._refuse(_REFUSALS[verdict], timeline, key)
        elif suspect and suspect.time < key and (suspect.time < latest) == (key < latest):
            step = key - suspect.time
            # A device that reports weekly seems to jump at its second sample, but has no break.
            if breaks and not 0.5 < (suspect.time - latest) / step < 1.5:
                self._interrupt()
            timeline.suspect = None
            if suspect.time < latest and not self._was_skipped(timeline, suspect.time):
                self.skipped = None  # Its keys were those of the old clock.
            timeline.restart()
            timeline.admit(*suspect, arrival)  # A fresh timeline takes any sample.
            accept(*suspect)
            timeline.expect_step(step)
            verdict = timeline.admit(key, numbers, arrival)
            self._resolve(timeline, verdict, key, numbers, arrival, accept, breaks)
        else:
            if suspect:
                reason = Reason.DUPLICATE if suspect == (key, numbers) else Reason.TIME_JUMP
                self._refuse(reason, timeline, suspect.time)
            timeline.suspect = Suspect(key, numbers)

    def _was_skipped(self, timeline: Timeline, key: float) -> Skipped | None:
        skipped = self.skipped
        is_within = skipped and timeline is self.order and skipped.start < key < skipped.end
        return skipped if is_within else None

    def _refuse(self, reason: Reason, timeline: Timeline, key: float) -> None:
        if reason is not Reason.DUPLICATE and (skipped := self._was_skipped(timeline, key)):
            detail = "this old sample came after the wait that follows an outage, and is lost"
            self.stream.reject(self.name, Reason.LATE, f"{detail}; {skipped.advice}")
        else:
            self._reject(reason)

    def _reject(self, reason: Reason, count: int = 1) -> None:
        self.stream.reject(self.name, reason, count=count)
