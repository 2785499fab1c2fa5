"""Reads a configuration file, with messages that say how to mend it."""

import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from driftline.service.config import Config
from driftline.service.config_keys import keys_at
from driftline.service.errors import UserError, suggest


def load_config(path: str | Path) -> Config:
    """Read a TOML file, or raise a UserError with one line per fault."""
    try:
        document = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UserError(f"{path}: not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path}: not valid TOML: {error}") from None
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
            if fault["msg"].startswith("Input should") and key != "mqtt.url":
                fix += f", not {fault['input']!r}"
    return f"{key}: {fix}" if key else fix
