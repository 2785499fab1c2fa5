"""The series of fused estimates. They have names of their own, so no query counts one twice."""

import math
from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client.core import Metric

from driftline.engine.messages import EstimateMessage
from driftline.models.base import Status
from driftline.models.notes import CODES
from driftline.service.fusing import Fusion
from driftline.service.web.metrics_devices import Reading

_HELP = {
    "devices": "Devices in the fused estimate.",
    "age_seconds": "Time since the fusion began.",
    "status": "1 for the fused estimate's status, 0 for the others.",
    "fit": "1 for the fused estimate's fit, 0 for the others.",
    "note": "1 for each code among the fused estimate's notes.",
    "estimate": "The fused estimate of a parameter.",
    "estimate_stderr": "Its standard error.",
    "estimate_low": "The lower end of its 95 % interval.",
    "estimate_high": "The upper end of its 95 % interval.",
}


def of_fusions(fusions: Mapping[str, Fusion], now: float) -> list[Metric]:
    families = {key: Metric(f"driftline_fused_{key}", text, "gauge") for key, text in _HELP.items()}
    for stream, (message, began, _) in fusions.items():
        for key, labels, value in _readings(message, now - began) if message else ():
            if isinstance(value, int | float) and math.isfinite(value):
                family = families[key]
                family.add_sample(family.name, {"stream": stream} | labels, float(value))
    return list(families.values())


def _readings(message: EstimateMessage, age: float) -> Iterator[Reading]:
    yield "devices", {}, message["devices"]
    yield "age_seconds", {}, max(age, 0.0)
    for status in (*get_args(Status), "stale"):
        yield "status", {"status": status}, status == message["status"]
    for fit in ("good", "poor", "unknown"):
        yield "fit", {"fit": fit}, fit == (message["fit"] or "unknown")
    codes = {note["code"] if note["code"] in CODES else "other" for note in message["notes"]}
    for code in sorted(codes):
        yield "note", {"code": code}, 1
    for parameter, estimate in message["estimates"].items():
        labels = {"parameter": str(parameter), "unit": str(estimate["unit"] or "")}
        yield "estimate", labels, estimate["value"]
        for part in ("stderr", "low", "high"):
            yield f"estimate_{part}", labels, estimate[part]
