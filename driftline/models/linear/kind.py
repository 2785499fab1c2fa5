"""The base of the linear kinds, which joins their settings to the plan and to the tuning."""

from collections.abc import Callable, Iterable, Sequence

from driftline.estimators.steps import Steps
from driftline.models.base import Log, Model, Report, Tuning
from driftline.models.compiled import CompiledModel
from driftline.models.linear.forgetting_search import choose_forgetting
from driftline.models.linear.plan import LinearPlan
from driftline.models.linear.settings import LinearSettings


class LinearKind(LinearSettings):
    def _make_plan(self) -> LinearPlan:
        return LinearPlan(self)

    @property
    def signals(self) -> tuple[str, ...]:
        assert isinstance(self.plan, LinearPlan)
        return self.plan.program.signals

    def tune(self, logs: Sequence[Log], progress: Callable[[float], None]) -> Tuning:
        return choose_forgetting(self, logs, progress)

    def _fusing(self, models: Iterable[Model]) -> Steps[Report]:
        assert isinstance(self.plan, LinearPlan)
        return self.plan.fuse(m.state for m in models if isinstance(m, CompiledModel))
