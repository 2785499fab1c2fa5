"""A stream's `model` table as TOML, one key a line, so that it can be pasted anywhere."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tomli_w

from driftline.service.errors import printable

_WIDTH = 100


def with_keys(table: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """The table with these keys replaced. None removes a key."""
    return {key: _plain(value) for key, value in {**table, **keys}.items() if value is not None}


def format_model(stream: str, table: Mapping[str, Any], notes: Sequence[str]) -> str:
    lines = [f"# {printable(note)}" for note in notes]
    path = f"streams.{_key(stream)}.model"
    lines.append(f"[{path}]")
    subtables = []
    for key, value in table.items():
        line = f"{_key(key)} = {_inline(value)}"
        if len(line) > _WIDTH and isinstance(value, dict):
            subtables.append(f"\n[{path}.{_key(key)}]")
            subtables += [f"{_key(k)} = {_inline(v)}" for k, v in value.items()]
            continue
        if len(line) > _WIDTH and isinstance(value, list):
            line = f"{_key(key)} = [\n" + "".join(f"    {_inline(v)},\n" for v in value) + "]"
        lines.append(line)
    # A configuration refuses these unless they are escaped, since word processors slip them in.
    text = "\n".join(lines + subtables) + "\n"
    return "".join(f"\\u{ord(c):04x}" if c.isspace() and not c.isascii() else c for c in text)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return with_keys(value, {})
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _inline(value: Any) -> str:
    # tomli_w does the quoting. Its own layout would give each cell of a matrix a line.
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_inline(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
