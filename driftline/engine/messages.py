"""The estimates and events that the service publishes."""

from typing import Any

import orjson

from driftline.models.base import Estimate, Report

EstimateMessage = dict[str, Any]
EventMessage = dict[str, Any]


def to_json(messages: EstimateMessage | list[EstimateMessage]) -> bytes:
    """Encode estimates; a number that is not finite becomes null."""
    return orjson.dumps(messages, option=orjson.OPT_SERIALIZE_NUMPY)


def as_fields(estimates: dict[str, Estimate]) -> dict[str, dict[str, Any]]:
    return {
        name: {"value": value, "stderr": stderr, "low": low, "high": high, "unit": unit}
        for name, (value, stderr, low, high, unit) in estimates.items()
    }


def report_fields(report: Report) -> dict[str, Any]:
    """What an estimate message takes from a report, but for the status."""
    return {
        "fit": report.fit,
        "notes": [{"code": code, "text": text} for code, text in report.notes],
        "estimates": as_fields(report.estimates),
    }
