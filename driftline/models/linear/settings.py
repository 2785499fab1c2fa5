"""The settings of the kinds that are linear in their parameters."""

from abc import abstractmethod
from typing import Literal

from pydantic import BaseModel, Field

from driftline.estimators.least_squares.core import OnChange, Robust
from driftline.models.base import Settings
from driftline.models.compiled import ForgettingSettings
from driftline.models.expressions.trees import Expression
from driftline.models.linear.terms import LinearForm
from driftline.models.values import Number


class Table(BaseModel):
    model_config = Settings.model_config


class Constraint(Table):
    """Σ weight · parameter = equals"""

    weights: dict[str, Number] = Field(
        min_length=1,
        description="The factor on each parameter in the sum, by the parameter's name.",
    )
    equals: Number = Field(
        description="The value that the weighted sum of the parameters must have."
    )


class Bounds(Table):
    min: Number | None = Field(
        default=None, description="The lowest value that the parameter may take, in its own unit."
    )
    max: Number | None = Field(
        default=None, description="The highest value that the parameter may take, in its own unit."
    )


class Regimes(Table):
    """One local estimator for each cluster of the signals."""

    signals: list[Expression] = Field(
        min_length=1,
        max_length=16,
        description="The expressions whose values are clustered. Distance is Euclidean, so scale "
        "them to count alike.",
    )
    count: int = Field(ge=2, le=32, description="The number of regimes.")


class LinearSettings(ForgettingSettings):
    window: int | None = Field(
        default=None,
        ge=1,
        le=1_000_000,
        description="The number of most recent samples to fit exactly. Give it instead of "
        "`forgetting` or `half_life`.",
    )
    min_forgetting: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="The lowest value to which large errors may bring the forgetting factor, so "
        "that the fit follows a change sooner.",
    )
    robust: Robust = Field(
        default="spikes",
        description="How outliers are treated: `spikes` sets isolated ones aside, `huber` and "
        "`bisquare` give large errors less weight, and `off` takes every sample. Use "
        "`off` if the signals have real pulses of one sample.",
    )
    on_change: OnChange = Field(
        default="report",
        description="What to do when the plant changes: `report` publishes an event, `reopen` "
        "also learns afresh, and `ignore` does neither.",
    )
    change_threshold: float = Field(
        default=18.0,
        gt=0,
        description="The evidence, as a log-likelihood ratio, that is needed to declare a change "
        "of the plant. A higher value gives fewer false alarms and later detection.",
    )
    windup_protection: bool = Field(
        default=True,
        description="Whether a fit that forgets keeps what it has learned about a parameter whose "
        "signal dies away. With `false` it forgets everything alike.",
    )
    intervals: Literal["robust", "classical"] = Field(
        default="robust",
        description="What the standard errors assume: `robust` ones also hold when the noise is "
        "uneven or coloured, and `classical` ones take it to be even and white, which needs less "
        "code in an exported library. A state stored under one is not read under the other.",
    )
    fixed: dict[str, Number] = Field(
        default_factory=dict,
        description="The values of the parameters that are known, by name. They are not fitted.",
    )
    constraints: list[Constraint] = Field(
        default_factory=list,
        description="Linear equations that the parameters must satisfy exactly.",
    )
    bounds: dict[str, Bounds] = Field(
        default_factory=dict, description="The range in which each parameter must stay, by name."
    )
    regimes: Regimes | None = Field(
        default=None,
        description="Clusters the samples by operating point, and fits separate parameters in "
        "each cluster.",
    )

    @abstractmethod
    def linear_form(self) -> LinearForm: ...
