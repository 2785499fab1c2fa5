"""The base of the kinds that fit a first- or second-order response; see core/response.h."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import Field

from driftline.estimators.arrays import Array
from driftline.estimators.core.kernels import ResponseKernel
from driftline.estimators.rls import RLS, Robust
from driftline.models.base import Estimate, Report, Status
from driftline.models.compiled import ForgettingSettings, Plan
from driftline.models.uncertainty import Fit, estimate

SIGNIFICANT = 6.0  # standard errors; a ratio to anything less sure has no useful interval
_PATIENCE = 200  # samples with nothing to show before a stream counts as unexcited


@dataclass(frozen=True)
class Structure:
    order: int
    forced: bool = False
    centred: bool = True
    constraints: tuple[Sequence[Sequence[float]], Sequence[float]] | None = None


class Response(NamedTuple):
    """A fit, with what is needed to read it."""

    fit: Fit
    header: dict[str, Any]

    def output(self, unit: str | None) -> Estimate:
        """The model's output at the latest sample, freed of sensor noise."""
        *row, known = self.header["filtered"]
        value = float(self.fit.theta @ row) + known + self.header["output_origin"]
        return estimate(value, self.fit.variance(row), self.fit.freedom, unit)


class ResponseSettings(ForgettingSettings):
    robust: Robust = "spikes"
    change_threshold: float = Field(default=18.0, gt=0)

    @abstractmethod
    def _structure(self) -> Structure: ...

    @abstractmethod
    def _estimates(self, response: Response) -> dict[str, Estimate]: ...

    def _make_plan(self) -> "ResponsePlan":
        return ResponsePlan(self)


class ResponsePlan(Plan):
    def __init__(self, settings: ResponseSettings) -> None:
        structure = settings._structure()
        self._read_estimates = settings._estimates
        self._rls = RLS(
            2 * structure.order + 1 + 2 * structure.forced,
            robust=settings.robust,
            on_change="report",
            change_threshold=settings.change_threshold,
            constraints=structure.constraints,
        )
        self._kernel = ResponseKernel(
            {
                "order": structure.order,
                "forced": structure.forced,
                "centred": structure.centred,
                "follow_changes": True,
                "clock": settings._clock(),
                "rls": self._rls._kernel_config() | {"nuisance": structure.order},
            }
        )
        layout = {"signals": settings.signals, "known values": structure.constraints}
        super().__init__(settings.kind, self._kernel, layout)
        self.fresh[self._kernel.rls_offset :] = self._rls._state

    def report(self, state: Array) -> Report:
        header = self._kernel.header(state)
        rls = self._rls._over(state[self._kernel.rls_offset :])
        covariance, freedom = rls._scaled_uncertainty()
        fit = Fit(rls.theta, covariance * (1 + header["colour"]), freedom)
        estimates = self._read_estimates(Response(fit, header))
        status: Status = "tracking"
        if any(estimate.value is None for estimate in estimates.values()):
            status = "warming_up" if rls._part("sums")[0] < _PATIENCE else "unexcited"
        elif rls._header()["held"]:
            status = "unexcited"
        own = rls._header()
        diagnostics = self.diagnostics(
            state, own["samples"] > rls.size, own["monitor"]["power"], own["outliers"]
        )
        return Report(status, estimates, diagnostics)
