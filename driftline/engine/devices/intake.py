"""What a device's samples pass before its model: order, repeats and the clock."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from driftline.engine.devices.reorder import ReorderWindow, Waiting
from driftline.engine.devices.timeline import Timeline, Verdict
from driftline.engine.payloads.decoder import Batch
from driftline.errors import Reason
from driftline.kernels.arrays import Array

if TYPE_CHECKING:
    from driftline.engine.stream import Stream

_REFUSALS = {Verdict.LATE: Reason.LATE, Verdict.DUPLICATE: Reason.DUPLICATE}


class Intake(ABC):
    """Samples go through the reorder window, then the sequence, then the time, if each is in use.

    With a sequence, its number is the last of the values until they reach the model.
    """

    __slots__ = ("name", "reorder", "sequence", "stream", "ticks", "time", "timeline")

    def __init__(self, stream: "Stream", name: str) -> None:
        config = stream.config
        self.stream = stream
        self.name = name
        self.reorder = ReorderWindow() if config.reorder_window else None
        self.sequence = Timeline() if config.sequence else None
        self.timeline = Timeline() if config.time else None
        self.time = -math.inf  # Of the last sample that the model saw.
        self.ticks = 0  # Sample periods so far.

    @abstractmethod
    def _learn(self, time: float, values: list[float]) -> None: ...

    @abstractmethod
    def _learn_many(self, times: Array, values: Array) -> None: ...

    @abstractmethod
    def _interrupt(self) -> None: ...

    def take(self, time: float | None, values: list[float], arrival: float) -> None:
        if time != time or (self.sequence and not math.isfinite(values[-1])):
            self._reject(Reason.BAD_TIME)
        elif self.reorder:
            self._take_in_any_order(self.reorder, time, values, arrival)
        elif self.sequence:
            self._take_numbered(time, values, arrival)
        else:
            self._take_timed(time, values, arrival)

    def take_many(self, batch: Batch, arrival: float) -> None:
        """The same as `take` on each row."""
        times, values = batch
        if (
            self.reorder
            or self.sequence
            or (times is not None and not self._admit_all(times, values))
        ):
            each = [None] * len(values) if times is None else times.tolist()
            for time, row in zip(each, values.tolist(), strict=True):
                self.take(time, row, arrival)
            return
        if times is None:
            if period := self.stream.config.sample_period:
                times = (self.ticks + np.arange(len(values), dtype=np.float64)) * period
                self.ticks += len(values)
            else:
                times = np.full(len(values), max(arrival, self.time))
        self._learn_many(times, values)

    def release(self) -> None:
        """Stop waiting for stragglers."""
        if self.reorder:
            self._take_released(self.reorder.flush(), self.reorder.last_arrival)

    def resume_waiting(self, waiting: list[Waiting], arrival: float) -> None:
        """Take back a stored window, which the stream may no longer have."""
        if self.reorder:
            self.reorder.waiting, self.reorder.last_arrival = waiting, arrival
        else:
            self._take_released(waiting, arrival)

    def _admit_all(self, times: Array, values: Array) -> bool:
        timeline = self.timeline
        return timeline is None or (not timeline.held and timeline.admit_all(times, values))

    def _take_in_any_order(
        self, reorder: ReorderWindow, time: float | None, values: list[float], arrival: float
    ) -> None:
        order = self.sequence or self.timeline
        assert order is not None
        newest = reorder.waiting[-1][0] if reorder.waiting else order.latest
        if time is not None and not self.sequence:
            time = self._unfold(time, newest)
        key = values[-1] if self.sequence or time is None else time
        window = self.stream.config.reorder_window or 0.0
        # A wild time or a new clock has no place in the order. The timeline judges those.
        if (
            order.held
            or order.is_far(key)
            or (reorder.waiting and abs(key - newest) > 1000 * window)
        ):
            self.release()
            released = [(key, time, values)]
        elif key < order.latest:
            released = [(key, time, values)]
        else:
            released = reorder.push((key, time, values), window, arrival)
        self._take_released(released, arrival)

    def _take_released(self, released: list[Waiting], arrival: float) -> None:
        for _, time, values in released:
            (self._take_numbered if self.sequence else self._take_timed)(time, values, arrival)

    def _take_numbered(self, time: float | None, values: list[float], arrival: float) -> None:
        sequence = self.sequence
        assert sequence is not None
        before = sequence.latest

        def accept(number: float, row: list[float]) -> None:
            nonlocal before
            if 1 < number - before < math.inf:
                self.ticks += round(number - before) - 1  # The lost samples took their time too.
            before = number
            self._take_timed(None if time is None else row[0], row[1:], arrival)

        # A sequence restarts when it wraps, so that alone is no break in the samples.
        self._pass(sequence, values[-1], [time or 0.0, *values], 0.0, accept, breaks=False)

    def _take_timed(self, time: float | None, values: list[float], arrival: float) -> None:
        timeline = self.timeline
        if time is None or timeline is None:
            if period := self.stream.config.sample_period:
                self.ticks += 1
                self._learn((self.ticks - 1) * period, values)
            else:
                self._learn(max(arrival, self.time), values)  # The wall clock may be set back.
            return
        if time < timeline.latest:
            time = self._unfold(time, timeline.latest)
        self._pass(timeline, time, values, arrival, self._learn)

    def _unfold(self, time: float, latest: float) -> float:
        """A local time in the hour that autumn repeats, read as its second pass if that fits."""
        second = self.stream.decoder.later_time(time) if 0 < latest - time < 86_400 else time
        return second if abs(second - latest) < latest - time else time

    def _pass(
        self,
        timeline: Timeline,
        key: float,
        values: list[float],
        arrival: float,
        accept: Callable[[float, list[float]], None],
        breaks: bool = True,
    ) -> None:
        """A sample that jumps is held. Its clock is believed once a second one follows it."""
        verdict, held = timeline.admit(key, values, arrival), timeline.held
        if verdict is Verdict.NEXT:
            if held:
                timeline.held = None
                self._reject(Reason.TIME_JUMP)
            accept(key, values)
        elif verdict is not Verdict.JUMP:
            self._reject(_REFUSALS[verdict])
        elif held and held[0] < key and (held[0] < timeline.latest) == (key < timeline.latest):
            # A device that reports weekly seems to jump at its second sample, but has no break.
            if breaks and not 0.5 < (held[0] - timeline.latest) / (key - held[0]) < 1.5:
                self._interrupt()
            timeline.held = None
            timeline.restart()
            self._pass(timeline, *held, arrival, accept, breaks)
            timeline.expect_step(key - held[0])
            self._pass(timeline, key, values, arrival, accept, breaks)
        else:
            if held:
                self._reject(Reason.DUPLICATE if held == (key, values) else Reason.TIME_JUMP)
            timeline.held = key, values

    def _reject(self, reason: Reason, count: int = 1) -> None:
        self.stream.reject(self.name, reason, count=count)
