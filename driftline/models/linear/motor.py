"""What the motor kinds share."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, model_validator

from driftline.models.expressions.trees import constant
from driftline.models.linear.kind import LinearKind

WARMING = constant(0)  # the place of a term that the kernel fills in

_FORGETTING = 0.9997
_MIN_FORGETTING = 0.98


class MotorSettings(LinearKind):
    """Windings warm and iron saturates, so a motor forgets unless it is told how to remember."""

    bandwidth_hz: float | None = Field(
        default=None,
        gt=0,
        description="The cut-off, in Hz, of the filter behind the current's derivative. The "
        "default is a thirtieth of the sample rate.",
    )
    held_voltage: bool = Field(
        default=True,
        description="Whether a sample's voltage is applied until the next sample, as a drive "
        "does. Set it to false for a smooth, measured voltage. The wrong choice "
        "shifts the inductance by the resistance times half a sample interval.",
    )

    @model_validator(mode="before")
    @classmethod
    def _forgets_by_default(cls, keys: Any) -> Any:
        if isinstance(keys, Mapping) and not keys.keys() & {"forgetting", "half_life", "window"}:
            return {"forgetting": _FORGETTING, "min_forgetting": _MIN_FORGETTING, **keys}
        return keys
