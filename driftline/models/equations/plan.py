"""Makes a kernel of a plant's definition, and reads its states."""

import math
from collections.abc import Mapping
from typing import Any

from driftline.estimators.quantiles import interval_factor
from driftline.kernels.arrays import Array
from driftline.kernels.binding import EquationsKernel
from driftline.kernels.records import ClockConfig, EquationsOptions, EquationsReading
from driftline.models.compiled import Plan
from driftline.models.equations.compiler import compile_system
from driftline.models.equations.definition import Definition
from driftline.models.equations.forecast import paths, times_until
from driftline.models.equations.symptoms import symptoms
from driftline.models.equations.system import System
from driftline.models.notes import verdict
from driftline.models.reports import Estimate, Path, Report, Status
from driftline.models.uncertainty import estimate, unknown

OPTIONS: EquationsOptions = {
    "screens": True,
    "keeps_fit": False,
    "change_threshold": 18.0,
    "capacity": 1152,  # the search's last stage begins at seven eighths of these, about a thousand
    "challengers": 2,
    "budget": 8_000_000,  # of the kernel's cost a sample: about 5 ms
}

LEAST_FREEDOM = 8  # innovations beyond the unknowns, before anything is reported
LONGEST_REACH = 50  # e-folds from a value to the end of its interval
_PATIENCE = 200  # samples with parameters unknown, before a stream counts as unexcited


class EquationsPlan(Plan):
    kernel: EquationsKernel

    def __init__(
        self,
        kind: str,
        definition: Definition,
        clock: ClockConfig,
        options: EquationsOptions,
        layout: Mapping[str, Any] | None = None,
    ) -> None:
        self.system = system = System(definition)
        self.plant = compile_system(system)
        self.clock, self.options = clock, options
        self.names = list(system.published)
        self._signs = [system.graph.sign_of(node) for node in system.published.values()]
        self.shown = list(definition.refinements.shown or self.names)
        self.needed = list(definition.parameters or definition.measured)  # to be tracking
        layout = layout or {
            "equations": [f"{each.left}={each.right}" for each in system.statements],
            "measured": list(definition.measured),
            "parameters": [
                [name, each.guess, each.spread, each.drifts]
                for name, each in definition.parameters.items()
            ],
            "fixed": dict(definition.fixed),
            "signals": system.signals,
        }
        super().__init__(kind, EquationsKernel(self.plant, clock, options), layout)

    def estimates(self, state: Array) -> dict[str, Estimate]:
        return self._estimates_of(self.kernel.read(state))

    def _estimates_of(self, reading: EquationsReading) -> dict[str, Estimate]:
        values, variances, freedom, _ = reading
        found = {}
        for name, sign, value, variance in zip(
            self.names, self._signs, values.tolist(), variances.tolist(), strict=False
        ):
            unit = self.system.definition.units.get(name)
            if freedom < LEAST_FREEDOM:
                found[name] = unknown(unit)
            elif sign and value:
                found[name] = _on_a_log_scale(value, variance, freedom, unit)
            else:
                found[name] = estimate(value, variance, freedom, unit)
        for name, parameter in self.system.definition.parameters.items():
            found[name] = _within(found[name], *parameter.limits)
        for name, limits in self.system.definition.refinements.ranges.items():
            found[name] = _within(found[name], *limits)
        return found

    def foresees(self, estimates: Mapping[str, Estimate]) -> bool:
        """Whether enough is known for a forecast."""
        return True

    def paths(self, state: Array) -> list[Path]:
        state = self.kernel.present(state)
        known = self.system.conditions and self.foresees(self.estimates(state))
        return paths(self.system, self.kernel, state) if known else []

    def report(self, state: Array) -> Report:
        state = self.kernel.present(state)
        parts, estimates = self.kernel.parts(state), self.estimates(state)
        status: Status = "tracking"
        if missing := [name for name in self.needed if estimates[name].value is None]:
            young = parts.samples < _PATIENCE or 0 < parts.innovations < _PATIENCE
            status = "warming_up" if young else "unexcited"
        waits = dict.fromkeys(self.system.conditions, unknown("s"))
        if self.foresees(estimates):
            waits = times_until(self.system, self.kernel, state)
        estimates = {name: estimates[name] for name in self.shown} | waits
        diagnostics = self.diagnostics(state, parts.fitted, parts.power, parts.outliers)
        found = symptoms(self.system, parts, missing if status == "unexcited" else [])
        return Report(status, estimates, diagnostics, verdict(found, parts.innovations), found)


def _on_a_log_scale(value: float, variance: float, freedom: float, unit: str | None) -> Estimate:
    """A quantity that cannot change sign is as likely to be twice its estimate as half."""
    stderr = math.sqrt(variance)
    reach = interval_factor(freedom=freedom) * stderr / abs(value)
    if not (reach < LONGEST_REACH and abs(value) < 1e200):  # beyond that the limits would overflow
        return unknown(unit)
    low, high = sorted([value * math.exp(-reach), value * math.exp(reach)])
    return Estimate(value, stderr, low, high, unit)


def _within(found: Estimate, lowest: float, highest: float) -> Estimate:
    if found.value is None or found.low is None or found.high is None:
        return found
    value, low, high = (min(max(x, lowest), highest) for x in (found.value, found.low, found.high))
    return found._replace(value=value, low=low, high=high)
