"""A stream's `model` table as TOML, one key a line, so that it can be pasted anywhere."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from driftline.cli.support.toml_text import toml_key, toml_pair, toml_value
from driftline.errors import printable

_WIDTH = 100


def with_keys(table: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """The table with these keys replaced. None removes a key."""
    return {key: _plain(value) for key, value in {**table, **keys}.items() if value is not None}


def format_model(stream: str, table: Mapping[str, Any], notes: Sequence[str]) -> str:
    lines = [f"# {printable(note)}".rstrip() for note in notes]
    path = f"streams.{toml_key(stream)}.model"
    lines.append(f"[{path}]")
    subtables = []
    for key, value in table.items():
        line = toml_pair(key, value)
        if len(line) > _WIDTH and isinstance(value, dict):
            subtables.append(f"\n[{path}.{toml_key(key)}]")
            subtables += [toml_pair(k, v) for k, v in value.items()]
            continue
        if len(line) > _WIDTH and isinstance(value, list):
            line = (
                f"{toml_key(key)} = [\n" + "".join(f"    {toml_value(v)},\n" for v in value) + "]"
            )
        lines.append(line)
    return "\n".join(lines + subtables) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return with_keys(value, {})
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value
