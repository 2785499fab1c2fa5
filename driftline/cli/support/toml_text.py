"""TOML keys and values on one line each, as `init` and `fit` write them."""

import re
from typing import Any

import tomli_w


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else toml_value(name)


def toml_value(value: Any) -> str:
    # The layout of tomli_w would give each cell of a matrix a line.
    if isinstance(value, dict):
        return "{ " + ", ".join(toml_pair(*item) for item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    text = tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
    return "".join(map(_visible, text))


def toml_pair(name: str, value: Any) -> str:
    return f"{toml_key(name)} = {toml_value(value)}"


def _visible(character: str) -> str:
    """A configuration refuses what cannot be seen, unless it is escaped."""
    if character.isprintable():
        return character
    code = ord(character)
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
