"""The base of the kinds that are linear in their parameters."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field

from driftline.estimators.arrays import Array
from driftline.estimators.core.kernels import RegressionKernel
from driftline.estimators.rls import RLS, OnChange, Robust
from driftline.models.base import Estimate, Report, Status
from driftline.models.compiled import CompiledSettings, Plan
from driftline.models.expressions import Node, constant
from driftline.models.program import Program
from driftline.models.uncertainty import Fit

MOST_PARAMETERS = 256


@dataclass(frozen=True)
class Equations:
    """target = Σ parameter · term, once for each output."""

    parameters: Sequence[str]
    rows: Sequence[tuple[Node, Sequence[Node]]]
    weight: Node = field(default_factory=lambda: constant(1))
    held: Sequence[Node] = ()
    bandwidth_hz: float | None = None


class LinearSettings(CompiledSettings):
    window: int | None = Field(default=None, ge=1, le=1_000_000)
    min_forgetting: float | None = Field(default=None, gt=0, le=1)
    robust: Robust = "spikes"
    on_change: OnChange = "report"
    change_threshold: float = Field(default=18.0, gt=0)

    @abstractmethod
    def _equations(self) -> Equations: ...

    @abstractmethod
    def _estimates(self, fit: Fit, interval: float) -> dict[str, Estimate]:
        """What to publish, given the fit and the typical seconds between samples."""

    def _make_plan(self) -> "LinearPlan":
        return LinearPlan(self)

    @property
    def signals(self) -> tuple[str, ...]:
        assert isinstance(self._plan, LinearPlan)
        return self._plan.program.signals


class LinearPlan(Plan):
    def __init__(self, settings: LinearSettings) -> None:
        equations = settings._equations()
        size = len(equations.parameters)
        if size > MOST_PARAMETERS:
            raise ValueError(f"a model may have {MOST_PARAMETERS} parameters, not {size}")
        cells = [cell for target, terms in equations.rows for cell in (*terms, target)]
        self.program = program = Program(cells, [equations.weight], equations.held)
        if not program.signals:
            raise ValueError("the model uses no signal")
        if equations.bandwidth_hz and not program.channels:
            raise ValueError("bandwidth_hz is only used with d() or d2(); remove it")
        self._read_estimates = settings._estimates
        self._rls = RLS(
            size,
            settings.forgetting,
            half_life=settings.half_life,
            window=settings.window and settings.window * len(equations.rows),
            min_forgetting=settings.min_forgetting,
            robust=settings.robust,
            on_change=settings.on_change,
            change_threshold=settings.change_threshold,
        )
        self._kernel = RegressionKernel(
            program,
            [program.results[start : start + size + 1] for start in range(0, len(cells), size + 1)],
            program.raw_results[0],
            equations.bandwidth_hz or 0.0,
            settings._clock(),
            self._rls._kernel_config(),
        )
        layout: dict[str, Any] = {
            "terms": [str(cell) for cell in cells],
            "window": settings.window,
        }
        super().__init__(settings.kind, self._kernel, layout)
        self.fresh[self._kernel.rls_offset :] = self._rls._state

    def report(self, state: Array) -> Report:
        header = self._kernel.header(state)
        rls = self._rls._over(state[self._kernel.rls_offset :])
        covariance, freedom = rls._scaled_uncertainty()
        share = header["share"]
        fit = Fit(rls.theta, covariance / share, freedom * share)
        status: Status = "tracking" if rls.excited else "unexcited"
        if fit.freedom < 1 or (not rls.identified and rls.samples * share < 10 * rls.size):
            status = "warming_up"
        return Report(status, self._read_estimates(fit, header["interval"]))
