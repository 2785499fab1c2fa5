"""The settings of the kinds that are linear in their parameters."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

from pydantic import BaseModel, Field

from driftline.estimators.least_squares.rls import OnChange, Robust
from driftline.models.base import Log, Model, Report, Settings, Tuning
from driftline.models.compiled import CompiledModel, ForgettingSettings
from driftline.models.expressions.trees import Expression
from driftline.models.linear.forgetting_search import choose_forgetting
from driftline.models.linear.plan import LinearPlan
from driftline.models.linear.terms import Equations
from driftline.models.values import Number


class Table(BaseModel):
    model_config = Settings.model_config


class Constraint(Table):
    """Σ weight · parameter = equals"""

    weights: dict[str, Number] = Field(min_length=1)
    equals: Number


class Bounds(Table):
    min: Number | None = None
    max: Number | None = None


class Regimes(Table):
    """One local estimator for each cluster of the signals."""

    signals: list[Expression] = Field(min_length=1, max_length=16)
    count: int = Field(ge=2, le=32)


class LinearSettings(ForgettingSettings):
    window: int | None = Field(default=None, ge=1, le=1_000_000)
    min_forgetting: float | None = Field(default=None, gt=0, le=1)
    robust: Robust = "spikes"
    on_change: OnChange = "report"
    change_threshold: float = Field(default=18.0, gt=0)
    fixed: dict[str, Number] = Field(default_factory=dict)
    constraints: list[Constraint] = Field(default_factory=list)
    bounds: dict[str, Bounds] = Field(default_factory=dict)
    regimes: Regimes | None = None

    @abstractmethod
    def _equations(self) -> Equations: ...

    def _make_plan(self) -> LinearPlan:
        return LinearPlan(self)

    @property
    def signals(self) -> tuple[str, ...]:
        assert isinstance(self._plan, LinearPlan)
        return self._plan.program.signals

    def tune(self, logs: Sequence[Log], progress: Callable[[float], None]) -> Tuning:
        return choose_forgetting(self, logs, progress)

    def fuse(self, models: Sequence[Model]) -> Report:
        assert isinstance(self._plan, LinearPlan)
        return self._plan.fuse([m._state for m in models if isinstance(m, CompiledModel)])
