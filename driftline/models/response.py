"""The base of the kinds that fit a first- or second-order response."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from driftline.estimators.least_squares.core import Robust, rls_core
from driftline.estimators.least_squares.rls import RLS
from driftline.estimators.migration import from_v1
from driftline.kernels.arrays import Array
from driftline.kernels.binding import ResponseKernel
from driftline.models.base import Estimate, Report, Status
from driftline.models.compiled import ForgettingSettings, Plan
from driftline.models.uncertainty import Fit, estimate

SIGNIFICANT = 6.0  # standard errors; a ratio to anything less sure has no useful interval
RESONANT = 9.0  # the same for ω², which noise alone puts near 3
_PATIENCE = 200  # samples with nothing to show before a stream counts as unexcited


@dataclass(frozen=True)
class Structure:
    order: int
    forced: bool = False
    centred: bool = True
    crossings: bool = False
    bandwidth_hz: float | None = None
    constraints: tuple[Sequence[Sequence[float]], Sequence[float]] | None = None
    optional: Sequence[str] = ()  # estimates that may be unknown while the status is tracking


class Response(NamedTuple):
    """A fit, with what is needed to read it."""

    fit: Fit
    header: dict[str, Any]
    samples: float  # behind the fit
    noise_variance: float

    def output(self, unit: str | None) -> Estimate:
        """The model's output at the latest sample, freed of sensor noise."""
        *row, known = self.header["filtered"]
        value = float(self.fit.theta @ row) + known + self.header["output_origin"]
        return estimate(value, self.fit.variance(row), self.fit.freedom, unit)


class ResponseSettings(ForgettingSettings):
    robust: Robust = Field(
        default="spikes",
        description="How outliers are treated: `spikes` sets isolated ones aside, `huber` and "
        "`bisquare` give large errors less weight, and `off` takes every sample. Use "
        "`off` if the signals have real pulses of one sample.",
    )
    on_change: Literal["report", "reopen"] = Field(
        default="reopen",
        description="What to do when the plant changes: `report` publishes an event and keeps the "
        "old fit, and `reopen` publishes it and learns afresh.",
    )
    change_threshold: float = Field(
        default=18.0,
        gt=0,
        description="The evidence, as a log-likelihood ratio, that is needed to declare a change "
        "of the plant. A higher value gives fewer false alarms and later detection.",
    )

    @abstractmethod
    def _structure(self) -> Structure: ...

    @abstractmethod
    def _estimates(self, response: Response) -> dict[str, Estimate]: ...

    def _make_plan(self) -> "ResponsePlan":
        return ResponsePlan(self, self._structure(), self._estimates)


class ResponsePlan(Plan):
    def __init__(
        self,
        settings: ResponseSettings,
        structure: Structure,
        read_estimates: Callable[[Response], dict[str, Estimate]],
    ) -> None:
        self._structure = structure
        self._read_estimates = read_estimates
        rls = RLS(
            2 * structure.order + 1 + 2 * structure.forced,
            robust=settings.robust,
            on_change="report",
            change_threshold=settings.change_threshold,
            constraints=structure.constraints,
        )
        self._rls = rls_core(rls)
        self._kernel = ResponseKernel(
            {
                "order": structure.order,
                "forced": structure.forced,
                "centred": structure.centred,
                "follow_changes": settings.on_change == "reopen",
                "crossings": structure.crossings,
                "bandwidth": structure.bandwidth_hz or 0.0,
                "clock": settings.clock(),
                "rls": self._rls.options.kernel_config() | {"nuisance": structure.order},
            }
        )
        layout = {"signals": settings.signals, "known values": structure.constraints}
        super().__init__(settings.kind, self._kernel, layout)
        self.fresh[self._kernel.rls_offset :][: len(self._rls.array)] = self._rls.array

    def from_version_1(self, stored: Array) -> Array:
        config, start = self._rls.options.kernel_config(), self._kernel.rls_offset
        end = start + from_v1.rls_size(config)
        return np.concatenate(
            [stored[:start], from_v1.rls(config, stored[start:end]), stored[end:]]
        )

    def report(self, state: Array) -> Report:
        header = self._kernel.header(state) | self._kernel.watch(state)._asdict()
        rls = self._rls.over(state[self._kernel.rls_offset :])
        covariance, freedom = rls.covariance()
        samples = float(rls.sums[0])
        fit = Fit(rls.theta(), covariance * (1 + header["colour"]), freedom)
        estimates = self._read_estimates(Response(fit, header, samples, rls.error_variance))
        needed = (e for name, e in estimates.items() if name not in self._structure.optional)
        status: Status = "unexcited" if rls.guarded else "tracking"
        if any(estimate.value is None for estimate in needed):
            young = header["age"] <= _PATIENCE * header["clock"]["typical"]
            status = "warming_up" if young else "unexcited"
        ready = rls.samples > rls.options.size
        return Report(
            status,
            estimates,
            self.diagnostics(state, ready, rls.power, rls.outliers),
        )
