"""Recent estimates for the live page, sampled on a timer within bounds on memory and CPU."""

import asyncio
import math
import time
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping

from driftline.engine.devices.device import Device
from driftline.models.base import Model
from driftline.models.notes import Notes, Verdict
from driftline.models.reports import Note

TOTAL_NUMBERS = 2_500_000  # 20 MB, shared equally by the devices.
MOST_POINTS = 400
MOST_VIEWED = 16
CPU_SHARE = 0.04
_SLICE_SECONDS = 0.001  # About the longest that a message waits for the sampler.
_SWEEP_SECONDS = 1.0
_VIEW_SECONDS = 0.25
_VIEW_LASTS = 5.0

COLUMNS = ("time", "change", "measured", "predicted")

Layout = tuple[tuple[str, str | None], ...]
"""Each quantity's name and unit."""

Truth = Callable[[Device], Mapping[str, float]]


class Trace:
    """One device's points, end to end: COLUMNS, then the `parts` of each quantity."""

    __slots__ = (
        "changes",
        "fit",
        "layout",
        "model",
        "notes",
        "numbers",
        "parts",
        "samples",
        "status",
    )

    def __init__(self, model: Model, parts: tuple[str, ...]) -> None:
        self.model = model
        self.parts = parts
        self.layout: Layout = ()
        self.numbers = array("d")
        self.samples = -1
        self.changes = 0
        self.status = "unread"
        self.fit: Verdict = None
        self.notes: Notes = ()

    @property
    def width(self) -> int:
        return len(COLUMNS) + len(self.parts) * len(self.layout)

    def column(self, name: str) -> list[float]:
        return self.numbers[COLUMNS.index(name) :: self.width].tolist()

    def quantity(self, index: int) -> dict[str, list[float]]:
        first = len(COLUMNS) + len(self.parts) * index
        return {
            part: self.numbers[first + offset :: self.width].tolist()
            for offset, part in enumerate(self.parts)
        }

    def keep(self, points: int) -> None:
        if (excess := len(self.numbers) - points * self.width) > 0:
            self.numbers = self.numbers[excess:]  # A copy, since `del` may keep the memory.


class History:
    """Visits every device in turn, and those being viewed in between."""

    def __init__(self, devices: Callable[[], Iterable[Device]], total: int = TOTAL_NUMBERS) -> None:
        self.truth: Truth | None = None
        self.traces: dict[Device, Trace] = {}
        self._devices = devices
        self._total = self._share = total
        self._viewed_until: dict[Device, float] = {}
        self._layouts: dict[str, Layout] = {}

    def status(self, device: Device, now: float) -> str:
        """As of the device's latest point, so it costs no report."""
        if device.is_stale(now):
            return "stale"
        trace = self.traces.get(device)
        return trace.status if trace else "unread"

    def fit(self, device: Device) -> Verdict:
        """As of the device's latest point."""
        trace = self.traces.get(device)
        return trace.fit if trace else None

    def view(self, device: Device) -> Trace:
        """A device's trace, which for a few seconds is sampled first and kept at full length."""
        is_new = self._viewed_until.pop(device, None) is None
        self._viewed_until[device] = time.monotonic() + _VIEW_LASTS
        if len(self._viewed_until) > MOST_VIEWED:
            self._stop_viewing(next(iter(self._viewed_until)))
        if is_new or device not in self.traces:
            self._visit(device)
        return self.traces[device]

    async def run(self) -> None:
        work: Iterator[None] = iter(())
        viewed: list[Device] = []
        next_sweep = next_view = 0.0
        sweeping = False
        while True:
            started, cpu = time.monotonic(), time.thread_time()
            deadline = started + _SLICE_SECONDS
            if not viewed and started >= next_view:
                viewed, next_view = self._viewed(started), started + _VIEW_SECONDS
            # Half a slice at most, so that viewers cannot starve the other devices.
            while viewed and time.monotonic() < started + _SLICE_SECONDS / 2:
                if (device := viewed.pop()) in self._viewed_until:
                    self._visit(device)
            if not sweeping and started >= next_sweep:
                work, sweeping, next_sweep = self.sweep(), True, started + _SWEEP_SECONDS
            for _ in work:
                if time.monotonic() > deadline:
                    break
            else:
                sweeping = False
            rest = (time.thread_time() - cpu) * (1 / CPU_SHARE - 1)
            await asyncio.sleep(rest if sweeping or viewed else max(rest, _VIEW_SECONDS))

    def sweep(self) -> Iterator[None]:
        """Visit each device once, pausing after each."""
        devices = list(self._devices())
        self._share = self._total // max(len(devices), 1)
        # The old traces shrink to their share before any grows, which keeps the total.
        unseen = set(self.traces)
        for device in devices:
            unseen.discard(device)
            self._trim(device)
            yield
        # Each is let go in its turn, since a reload may leave us the last to hold a whole fleet.
        while unseen:  # Evicted, or replaced by a reload.
            self.traces.pop(device := unseen.pop(), None)
            self._viewed_until.pop(device, None)
            yield
        devices.reverse()
        while devices:
            if (device := devices.pop()) not in self._viewed_until:
                self._visit(device)
            yield

    def _viewed(self, now: float) -> list[Device]:
        for device in [each for each, until in self._viewed_until.items() if until < now]:
            self._stop_viewing(device)
        return list(self._viewed_until)

    def _stop_viewing(self, device: Device) -> None:
        del self._viewed_until[device]
        self._trim(device)

    def _trim(self, device: Device) -> None:
        if trace := self.traces.get(device):
            is_viewed = device in self._viewed_until
            trace.keep(MOST_POINTS if is_viewed else min(MOST_POINTS, self._share // trace.width))

    def _visit(self, device: Device) -> None:
        trace = self.traces.get(device)
        if trace is None or trace.model is not device.model:  # A reset builds a new model.
            parts = ("value", "low", "high", "truth") if self.truth else ("value", "low", "high")
            trace = self.traces[device] = Trace(device.model, parts)
        lost_its_points = not trace.numbers and device in self._viewed_until
        if trace.samples == device.samples and not lost_its_points:
            return
        trace.samples = device.samples
        try:
            self._add_point(device, trace)
        except Exception:  # A model may come from another package. The publisher reports why.
            trace.status, trace.fit, trace.notes = "failed", None, ()
        self._trim(device)

    def _add_point(self, device: Device, trace: Trace) -> None:
        report = device.model.report()
        layout = tuple((name, estimate.unit) for name, estimate in report.estimates.items())
        if layout != self._layouts.get(device.stream.name):
            self._layouts[device.stream.name] = layout
        if layout != trace.layout:
            trace.layout, trace.numbers = self._layouts[device.stream.name], array("d")
        trace.status, trace.fit = report.status, report.fit
        trace.notes = tuple(Note(str(code), str(text)) for code, text in report.notes)
        if not math.isfinite(device.time):
            return
        if trace.numbers and device.time < trace.numbers[-trace.width]:  # On a new clock.
            trace.numbers = array("d")
        diagnostics, change = report.diagnostics, None
        if device.model.changes > trace.changes:
            change = diagnostics.change_time
            if change is None and trace.numbers:
                change = device.time
        trace.changes = device.model.changes
        point = [device.time, change, diagnostics.measured, diagnostics.predicted]
        truth = self.truth(device) if self.truth else None
        for name, estimate in report.estimates.items():
            point += (estimate.value, estimate.low, estimate.high)
            if truth is not None:
                point.append(truth.get(name))
        trace.numbers += array("d", [math.nan if each is None else each for each in point])
