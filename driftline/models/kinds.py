"""Finds the settings class for a `kind`."""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, ValidationError
from pydantic_core import InitErrorDetails, PydanticCustomError

from driftline.models.arx import Arx
from driftline.models.base import Settings
from driftline.models.dc_motor import DcMotor
from driftline.models.oscillator import Oscillator
from driftline.models.pmsm import Pmsm
from driftline.models.regression import Regression
from driftline.models.spring_mass_damper import SpringMassDamper
from driftline.models.spring_scale import SpringScale
from driftline.models.state_space import StateSpaceSettings
from driftline.models.thermometer import Thermometer
from driftline.models.time_series import TimeSeriesSettings

KINDS: dict[str, type[Settings]] = {
    settings.model_fields["kind"].default: settings
    for settings in (
        Regression,
        Arx,
        SpringMassDamper,
        Thermometer,
        Oscillator,
        SpringScale,
        DcMotor,
        Pmsm,
        StateSpaceSettings,
        TimeSeriesSettings,
    )
}


def read_settings(table: Any) -> Settings:
    """Validate a `model` table as the kind that it names."""
    if isinstance(table, Settings):
        return table
    if not isinstance(table, Mapping):
        raise ValueError('must be a table with a kind, such as kind = "regression"')
    kind = table.get("kind")
    if isinstance(kind, str) and kind in KINDS:
        return KINDS[kind].model_validate(table)
    close = difflib.get_close_matches(str(kind), KINDS, n=1)
    fix = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(KINDS)}"
    problem = "is missing" if kind is None else f"unknown kind {kind!r}"
    error = PydanticCustomError("unknown_kind", "{message}", {"message": f"{problem}; {fix}"})
    details = InitErrorDetails(type=error, loc=("kind",), input=kind)
    raise ValidationError.from_exception_data("model", [details])


ModelSettings = Annotated[SerializeAsAny[Settings], BeforeValidator(read_settings)]
