"""Reads a configuration file, with messages that say how to mend it."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from driftline.config.keys import keys_at
from driftline.config.root import Config
from driftline.config.text import parse_toml
from driftline.errors import UserError, suggest


def read_document(path: str | Path) -> dict[str, Any]:
    """The tables of a TOML file as they were written, with no defaults filled in."""
    try:
        return parse_toml(Path(path).read_bytes())
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def load_config(path: str | Path) -> Config:
    """Read a TOML file, or raise a UserError with one line per fault."""
    return validate_config(read_document(path), path)


def validate_config(document: dict[str, Any], path: str | Path) -> Config:
    try:
        return Config.model_validate(document, context={"directory": Path(path).absolute().parent})
    except ValidationError as error:
        faults = (f"{path}: {_describe(fault, document)}" for fault in error.errors())
        raise UserError("\n".join(faults)) from None


def _describe(fault: ErrorDetails, document: dict[str, Any]) -> str:
    key = ".".join(str(part) for part in fault["loc"] if part != "[key]")
    match fault["type"]:
        case "missing" | "too_short" if key == "streams":
            fix = "add a [streams.NAME] table with a topic and a model"
        case "missing":
            fix = "this key is required; add it"
        case "extra_forbidden":
            known = keys_at(Config, document, fault["loc"][:-1])
            fix = "unknown key; " + (
                suggest(str(fault["loc"][-1]), known) if known else "remove it"
            )
        case "model_type" | "dict_type":
            fix = f"expected a table, such as [{key}]"
        case _:
            fix = fault["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
            if fault["msg"].startswith("Input should") and not key.endswith(("mqtt.url", "_env")):
                fix += f", not {fault['input']!r}"
    return f"{key}: {fix}" if key else fix
