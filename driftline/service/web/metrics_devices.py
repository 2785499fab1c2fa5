"""The series of single devices."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import get_args
from urllib.parse import quote

from prometheus_client.core import Metric

from driftline.engine.devices.device import Device
from driftline.models.base import Status
from driftline.models.notes import CODES
from driftline.service.web.metrics_roster import is_silent

_HELP = {
    "device_info": "Always 1. `key` is the percent-encoded name, which is safe in any query.",
    "device_status": "1 for the device's status, 0 for the others.",
    "device_fit": "1 for the device's fit, 0 for the others.",
    "device_note": "1 for each code among the device's notes.",
    "device_frozen": "1 while the device is frozen.",
    "device_last_sample_age_seconds": "Time since a sample was last accepted.",
    "device_samples_total": "Samples learned from since the last reset.",
    "device_changes_total": "Changes of the plant detected since the last reset.",
    "device_outliers_total": "Samples set aside by the model since the last reset.",
    "device_innovation_power": "Recent mean squared standardised prediction error; ideally 1.",
    "estimate": "The estimate of a parameter.",
    "estimate_stderr": "Its standard error.",
    "estimate_low": "The lower end of its 95 % interval.",
    "estimate_high": "The upper end of its 95 % interval.",
}

Reading = tuple[str, dict[str, str], float | None]
"""A metric, its further labels, and its value if that is known."""


class DeviceSeries:
    """Gathers one scrape's samples, a device at a time."""

    def __init__(self) -> None:
        self.families = {
            name: Metric(
                f"driftline_{name.removesuffix('_total')}",
                text,
                "counter" if name.endswith("_total") else "gauge",
            )
            for name, text in _HELP.items()
        }

    def add(self, device: Device, now: float) -> None:
        identity = {"stream": device.stream.name, "device": device.name}
        self._add(identity, _of_device(device, now))
        # A model from another package may raise anything. The publisher counts and logs that.
        with suppress(Exception):
            self._add(identity, _of_model(device, now))

    def _add(self, identity: dict[str, str], readings: Iterator[Reading]) -> None:
        for name, labels, value in readings:
            if value is not None and math.isfinite(value):
                family = self.families[name]
                family.add_sample(f"driftline_{name}", identity | labels, float(value))


def _of_device(device: Device, now: float) -> Iterator[Reading]:
    yield "device_info", {"key": quote(device.name, safe="")}, 1
    yield "device_frozen", {}, device.frozen
    yield "device_last_sample_age_seconds", {}, max(now - device.last_arrival, 0.0)
    yield "device_samples_total", {}, device.samples
    yield "device_status", {"status": "stale"}, is_silent(device, now)


def _of_model(device: Device, now: float) -> Iterator[Reading]:
    yield "device_changes_total", {}, device.model.changes
    report = device.model.report()
    silent = is_silent(device, now)
    for status in get_args(Status):
        yield "device_status", {"status": status}, status == report.status and not silent
    for fit in ("good", "poor", "unknown"):
        yield "device_fit", {"fit": fit}, fit == (report.fit or "unknown")
    # A kind from another package could make up codes without end, and each would be a series.
    for code in sorted({note.code if note.code in CODES else "other" for note in report.notes}):
        yield "device_note", {"code": code}, 1
    yield "device_outliers_total", {}, report.diagnostics.outliers
    yield "device_innovation_power", {}, report.diagnostics.innovation_power
    for parameter, estimate in report.estimates.items():
        labels = {"parameter": str(parameter), "unit": str(estimate.unit or "")}
        yield "estimate", labels, estimate.value
        yield "estimate_stderr", labels, estimate.stderr
        yield "estimate_low", labels, estimate.low
        yield "estimate_high", labels, estimate.high
