"""One report for devices that share a plant's parameters, but each have their own states."""

import math
from collections.abc import Iterable
from dataclasses import replace

from driftline.estimators.steps import Steps
from driftline.models.equations.system import System
from driftline.models.fusion import pool_reports
from driftline.models.reports import Estimate, Report
from driftline.models.uncertainty import unknown


def fuse_plants(system: System, reports: Iterable[Report]) -> Steps[Report]:
    """What depends on a state or an input is unknown. What cannot change sign is fused as a
    logarithm: its error grows with its value, so a plain mean would favour the lowest."""
    signs = {name: system.graph.sign_of(node) for name, node in system.properties.items()}

    def shared(name: str, own: Estimate) -> Estimate:
        if name not in signs:
            return unknown(own.unit)
        return _logarithm(own) if signs[name] else own

    fused = yield from pool_reports(
        replace(report, estimates={n: shared(n, own) for n, own in report.estimates.items()})
        for report in reports
    )
    return replace(
        fused,
        estimates={
            name: _exponential(own, signs[name]) if signs.get(name) else own
            for name, own in fused.estimates.items()
        },
    )


def _logarithm(own: Estimate) -> Estimate:
    if not (own.value and own.low and own.high) or own.stderr is None:
        return unknown(own.unit)
    low, high = sorted(math.log(abs(limit)) for limit in (own.low, own.high))
    return Estimate(math.log(abs(own.value)), own.stderr / abs(own.value), low, high, own.unit)


def _exponential(own: Estimate, sign: int) -> Estimate:
    if own.value is None or own.stderr is None or own.low is None or own.high is None:
        return own
    try:
        size = math.exp(own.value)
        low, high = sorted(sign * math.exp(limit) for limit in (own.low, own.high))
    except OverflowError:
        return unknown(own.unit)
    return Estimate(sign * size, size * own.stderr, low, high, own.unit)
