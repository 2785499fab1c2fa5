"""A linear state-space model given by its matrices."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from driftline.estimators.kalman.state_space import StateSpace
from driftline.kernels import arrays
from driftline.models.base import Log, Tuning
from driftline.models.expressions.trees import Expression, Node, Signal, parse, parse_signal
from driftline.models.filtering.plan import FilterSettings, Readout, System
from driftline.models.values import Matrix, Rows

Variances = Annotated[Any, Field(description="A covariance, which may hold inf, or 'stationary'")]


class StateSpaceSettings(FilterSettings):
    """x[k] = transition·x[k-1] + control·u[k] + noise_input·w;  y[k] = observation·x[k] + v"""

    kind: Literal["state_space"] = Field(
        default="state_space", description="Runs a Kalman filter on the matrices that you give."
    )
    states: list[Annotated[str, Field(min_length=1)]] = Field(
        min_length=1, description="The names of the states x, each of which becomes an estimate."
    )
    observations: list[Signal] = Field(
        min_length=1,
        max_length=256,
        description="The signals of the measurements y. A missing one is skipped, and a leading "
        "`=` makes one an expression.",
    )
    inputs: list[Signal] = Field(
        default_factory=list,
        max_length=256,
        description="The signals of the inputs u, which drive the step that ends at their sample. "
        "A missing one keeps its last value, and a leading `=` makes one an "
        "expression.",
    )
    units: dict[str, str] = Field(
        default_factory=dict,
        description="The unit of each state or observation, by name, which labels its estimate.",
    )
    transition: Matrix = Field(
        description="The matrix that takes the state from one step to the next, or to its rate of "
        "change per second if the model is continuous."
    )
    observation: Rows[Expression] = Field(
        description="The matrix that takes the state to the measurements. Its entries may be "
        "expressions, which lets the states be drifting regression parameters."
    )
    process_noise: Matrix = Field(
        description="The covariance of the disturbance w, or its spectral density if the model is "
        "continuous. A number means that multiple of the identity, and a list means "
        "a diagonal."
    )
    observation_noise: Matrix = Field(
        description="The covariance of the measurement noise v. A number means that multiple of "
        "the identity, and a list means a diagonal."
    )
    noise_input: Matrix | None = Field(
        default=None,
        description="The matrix through which the disturbance w enters the state. The default is "
        "the identity.",
    )
    control: Matrix | None = Field(
        default=None, description="The matrix through which the inputs u enter the state."
    )
    cross_covariance: Matrix | None = Field(
        default=None,
        description="The covariance between the next step's disturbance w and this step's "
        "measurement noise v. The model must be discrete.",
    )
    continuous: bool = Field(
        default=False,
        description="Whether the matrices describe a differential equation in seconds, which is "
        "then integrated over each sample's own interval.",
    )
    mean: Matrix | None = Field(
        default=None, description="The expected state before the first sample. The default is zero."
    )
    covariance: Variances = Field(
        default=None,
        description="The covariance of the state before the first sample, or `stationary` for the "
        "long-run covariance of a stable model. By default the start is diffuse, "
        "which means wholly unknown.",
    )

    def system(self) -> System:
        n = len(self.states)
        for key, names in (("states", self.states), ("observations", self.observations)):
            if len(set(names)) < len(names):
                raise ValueError(f"{key} must not repeat a name")
        if strangers := self.units.keys() - {*self.states, *self.observations}:
            raise ValueError(f"units names {min(strangers)!r}, which is no state or observation")
        if (self.control is None) != (not self.inputs):
            raise ValueError("inputs and control go together; give both or neither")
        fixed, varying = self._observation()
        model = StateSpace(
            arrays.matrix("transition", self.transition, n, n),
            fixed,
            self.process_noise,
            self.observation_noise,
            self.noise_input,
            arrays.matrix("control", self.control, n, len(self.inputs)) if self.inputs else None,
            cross_covariance=self.cross_covariance,
            continuous=self.continuous,
        )
        return System(
            model,
            [parse_signal(text) for text in self.observations],
            {
                name: Readout(np.eye(n)[i], self.units.get(name))
                for i, name in enumerate(self.states)
            },
            {f"{name.lstrip('=')}_forecast": self.units.get(name) for name in self.observations},
            [parse_signal(text) for text in self.inputs],
            varying,
            self.mean,
            self.covariance,
        )

    def _observation(self) -> tuple[Any, dict[tuple[int, int], Node]]:
        m, n = len(self.observations), len(self.states)
        shape = [len(row) for row in self.observation]
        if shape != [n] * m and not (n == 1 and shape == [m]):
            raise ValueError(f"observation must have {m} row(s), each with {n} entries like states")
        fixed, varying = np.zeros((m, n)), {}
        for index, text in enumerate(cell for row in self.observation for cell in row):
            match node := parse(text):
                case Node("constant", value=value):
                    fixed[divmod(index, n)] = value
                case Node("negate", (Node("constant", value=value),)):
                    fixed[divmod(index, n)] = -value
                case _:
                    varying[divmod(index, n)] = node
        return fixed, varying

    def tune(self, logs: Sequence[Log], progress: Callable[[float], None]) -> Tuning:
        from driftline.models.filtering.noise_search import tune_noise_levels

        return tune_noise_levels(self._filter_plan, logs, progress)
