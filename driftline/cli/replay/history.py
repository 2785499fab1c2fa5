"""Turns a stream's samples into reports, for a CSV file or a plot."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from driftline.engine.observer import Observer
from driftline.estimators.quantiles import interval_factor
from driftline.models.base import Diagnostics, Estimate, Log, Model, Settings, Track
from driftline.models.notes import Notes, Verdict
from driftline.models.uncertainty import unknown


class Moment(NamedTuple):
    time: float
    status: str
    estimates: dict[str, Estimate]
    diagnostics: Diagnostics
    fit: Verdict = None
    notes: Notes = ()


class Sink(ABC):
    @abstractmethod
    def wants(self, device: str, time: float, changes: int) -> bool:
        """Asked once for each sample, since a report costs far more than an update."""

    @abstractmethod
    def add(self, device: str, moment: Moment) -> None: ...

    @abstractmethod
    def interrupt(self, device: str) -> None: ...


class History(Observer):
    """Gives each sink the moments that it wants, of every device or of `only` one."""

    def __init__(self, sinks: Sequence[Sink], only: str | None = None) -> None:
        self._sinks = sinks
        self._only = only

    def sample(
        self, device: str, model: Model, time: float, values: Sequence[float], usable: bool
    ) -> None:
        if self._only in (None, device) and (sinks := self._wanting(device, model, time)):
            moment = _moment(model, time, usable)
            for sink in sinks:
                sink.add(device, moment)

    def interrupt(self, device: str) -> None:
        for sink in self._sinks:
            sink.interrupt(device)

    def smooth(
        self,
        settings: Settings,
        device: str,
        logs: Sequence[Log],
        smoother: Callable[[Log], dict[str, Track]],
    ) -> None:
        """Smoothed estimates, beside the predictions of a filter that runs once more."""
        model, factor = settings.build(), interval_factor()
        units = {name: estimate.unit for name, estimate in model.report().estimates.items()}
        for log in logs:
            tracks = smoother(log)
            for row, time in enumerate(log.times.tolist()):
                usable = model.update(time, log.values[row].tolist())
                if sinks := self._wanting(device, model, time):
                    estimates = _smoothed(tracks, row, units, factor)
                    moment = _moment(model, time, usable)
                    for sink in sinks:
                        sink.add(device, moment._replace(status="smoothed", estimates=estimates))
            model.interrupt()
            self.interrupt(device)

    def _wanting(self, device: str, model: Model, time: float) -> list[Sink]:
        return [sink for sink in self._sinks if sink.wants(device, time, model.changes)]


def _moment(model: Model, time: float, usable: bool) -> Moment:
    report = model.report()
    diagnostics = report.diagnostics
    if not usable:  # These would be an earlier sample's.
        diagnostics = replace(diagnostics, measured=None, predicted=None)
    return Moment(time, report.status, report.estimates, diagnostics, report.fit, report.notes)


def _smoothed(
    tracks: Mapping[str, Track], row: int, units: Mapping[str, str | None], factor: float
) -> dict[str, Estimate]:
    estimates = {}
    for name, track in tracks.items():
        value, stderr, unit = float(track.values[row]), float(track.stderrs[row]), units.get(name)
        reach = factor * stderr
        known = math.isfinite(value + stderr)
        estimate = Estimate(value, stderr, value - reach, value + reach, unit)
        estimates[name] = estimate if known else unknown(unit)
    return estimates
