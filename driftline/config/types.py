"""What the tables of the configuration share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo


def accepted_by(parse: Callable[[str], object]) -> AfterValidator:
    def validate(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(validate)


def _beside_the_config(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    return Path((info.context or {}).get("directory", ""), path)


ConfigFile = Annotated[Path, AfterValidator(_beside_the_config)]
"""A path. If relative, it starts from the validation context's `directory`."""

Seconds = Annotated[float, Field(strict=True)]


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )
