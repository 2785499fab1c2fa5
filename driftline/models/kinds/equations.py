"""Any plant, from its differential equations."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from driftline.estimators.steps import Steps
from driftline.models.base import Log, Model, Report, Track, Tuning
from driftline.models.compiled import ForgettingSettings
from driftline.models.equations.definition import Definition, Parameter
from driftline.models.equations.fusion import fuse_plants
from driftline.models.equations.offline import FittedPlant
from driftline.models.equations.plan import OPTIONS, EquationsPlan
from driftline.models.values import Number, OneOrList

_Name = Annotated[str, Field(min_length=1)]


def _names_as_table(value: Any) -> Any:
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        return {name: name for name in names}
    return value


def _number_as_guess(value: Any) -> Any:
    return value if isinstance(value, Mapping | Parameter) else {"guess": value}


class Equations(ForgettingSettings):
    """dx/dt = f(x, inputs, parameters) + disturbance, read by sensors with noise"""

    kind: Literal["equations"] = Field(
        default="equations",
        description="Learns the parameters and hidden states of a plant from its differential "
        "equations.",
    )
    equations: OneOrList[str] = Field(
        min_length=1,
        description="The plant's equations. One with `d(x)` or `d2(x)` makes x a state, and "
        "`name = expression` defines a quantity. Any name that is not otherwise known is an input.",
    )
    measured: Annotated[
        dict[_Name, _Name],
        BeforeValidator(_names_as_table, json_schema_input_type=str | list[str] | dict[str, str]),
    ] = Field(
        min_length=1,
        description="The states and quantities that have a sensor: a list of their names, or a "
        "table from each name to its signal.",
    )
    parameters: dict[
        _Name,
        Annotated[
            Parameter, BeforeValidator(_number_as_guess, json_schema_input_type=float | Parameter)
        ],
    ] = Field(
        default_factory=dict,
        description="The parameters to learn. A number is a guess with the right sign, within a "
        "factor of ten; a table says more.",
    )
    fixed: dict[_Name, Number] = Field(
        default_factory=dict, description="The values of known constants, by name."
    )
    initial: dict[_Name, Number] = Field(
        default_factory=dict,
        description="Rough starting values of hidden states. One that is left out starts where it "
        "would come to rest.",
    )
    inputs: dict[_Name, _Name] = Field(
        default_factory=dict,
        description="The signal of each input whose name in the equations is not the signal's.",
    )
    smooth_inputs: OneOrList[_Name] = Field(
        default_factory=list,
        alias="smooth",
        description="The inputs that vary smoothly between samples. The rest are held.",
    )
    units: dict[_Name, str] = Field(
        default_factory=dict, description="The unit to publish with an estimate, by its name."
    )
    time_until: dict[_Name, str] = Field(
        default_factory=dict,
        description="Conditions such as `T >= 21`, each under the name of an estimate: the seconds "
        "until it holds, if the inputs stay as they are.",
    )

    model_config = ForgettingSettings.model_config | {"serialize_by_alias": True}

    def _make_plan(self) -> EquationsPlan:
        definition = Definition(
            *(self.equations, self.measured, self.parameters, self.fixed, self.initial),
            *(self.inputs, self.smooth_inputs, self.units, self.time_until),
        )
        return EquationsPlan(self.kind, definition, self.clock(), OPTIONS)

    @model_validator(mode="after")
    def _compile(self) -> Self:
        equations = dict(enumerate(self.equations))
        self._compile_placing({"equations": equations, "time_until": self.time_until})
        return self

    @property
    def signals(self) -> tuple[str, ...]:
        assert isinstance(self.plan, EquationsPlan)
        return self.plan.system.signals

    def _fusing(self, models: Iterable[Model]) -> Steps[Report]:
        assert isinstance(self.plan, EquationsPlan)
        return fuse_plants(self.plan.system, (model.report() for model in models))

    def fit(self, logs: Sequence[Log], progress: Callable[[float], object] = bool) -> FittedPlant:
        """The maximum-likelihood answer. Calls `progress` with the share that is done."""
        assert isinstance(self.plan, EquationsPlan)
        return FittedPlant(self.plan, logs, progress)

    def tune(self, logs: Sequence[Log], progress: Callable[[float], None]) -> Tuning:
        plant = self.fit(logs)
        progress(plant.plan.kernel.parts(plant.state).loss)
        return Tuning({"parameters": plant.guesses})

    def smooth(self, log: Log) -> dict[str, Track]:
        return self.fit([log]).smooth(log)
