"""What `replay --plot` keeps of a log, in bounded memory."""

from array import array
from collections import deque
from itertools import islice
from math import nan

import numpy as np

from driftline.cli.replay.history import Moment, Sink
from driftline.kernels.arrays import Array
from driftline.models.uncertainty import unknown

MOST_DEVICES = 6
MOST_ESTIMATES = 16
MOST_POINTS = 8000
MOST_MARKS = 200


class Trace:
    """Every `stride`-th sample of one device. The stride doubles whenever the trace is full."""

    def __init__(self) -> None:
        # run, time, measured, predicted, then value, low and high of each estimate
        self.rows: list[array[float]] = []
        self.marks: deque[float] = deque(maxlen=MOST_MARKS)
        self.stride = 1
        self.samples = 0
        self.run = 0
        self.changes = 0
        self.changed = False
        self.due = False

    def columns(self) -> Array:
        """The rows' columns from the time on, with a NaN between runs to break the lines."""
        table = np.array(self.rows)
        breaks = np.flatnonzero(np.diff(table[:, 0])) + 1
        return np.insert(table[:, 1:], breaks, nan, axis=0).T


class TraceSink(Sink):
    def __init__(self) -> None:
        self.traces: dict[str, Trace] = {}
        self.units: dict[str, str | None] = {}
        self.more_devices = False
        self.more_estimates = False

    def wants(self, device: str, time: float, changes: int) -> bool:
        if device not in self.traces:
            if len(self.traces) == MOST_DEVICES:
                self.more_devices = True
                return False
            self.traces[device] = Trace()
        trace = self.traces[device]
        if len(trace.rows) == MOST_POINTS:
            trace.rows, trace.stride = trace.rows[::2], 2 * trace.stride
        trace.due = trace.samples % trace.stride == 0
        trace.samples += 1
        trace.changed, trace.changes = changes > trace.changes, changes
        return trace.due or trace.changed

    def add(self, device: str, moment: Moment) -> None:
        trace, diagnostics = self.traces[device], moment.diagnostics
        if not self.units:
            self.units = {n: e.unit for n, e in islice(moment.estimates.items(), MOST_ESTIMATES)}
            self.more_estimates = len(moment.estimates) > MOST_ESTIMATES
        if trace.changed:
            began = diagnostics.change_time
            trace.marks.append(moment.time if began is None else began)
        if trace.due:
            row = [trace.run, moment.time, diagnostics.measured, diagnostics.predicted]
            for name in self.units:
                estimate = moment.estimates.get(name) or unknown(None)
                row += [estimate.value, estimate.low, estimate.high]
            trace.rows.append(array("d", [nan if cell is None else cell for cell in row]))

    def interrupt(self, device: str) -> None:
        if device in self.traces:
            self.traces[device].run += 1
