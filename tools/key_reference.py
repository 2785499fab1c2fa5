"""Writes docs/reference/keys.md from the config's schema: python -m tools.key_reference"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from driftline.models.registry import BUILT_IN, find_kind
from driftline.service.schemas import config_schema

Schema = dict[str, Any]

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "keys.md"
INTRODUCTION = """\
# Config keys

This page lists every key of a [configuration file](../configuration.md): first the service's
tables, then the `model` table of each built-in kind. An unknown key is an error. A relative path
starts from the folder of the config file. A signal is a payload field, a dotted path such as
`ENERGY.Power[0]`, or a CSV column.

`python -m tools.key_reference` makes this page from the schema that `driftline schema` prints. To
change a description, edit the key's declaration in the source and run that command.
"""
_NOUNS = {"string": "text", "boolean": "true or false", "array": "list", "object": "table"}
_LIMITS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
_OVERFLOW_GUARD = 1e12  # A limit this large only keeps the arithmetic finite, so it is not shown.


def render() -> str:
    root = config_schema()
    definitions = root["$defs"]
    sections = [INTRODUCTION, "## The file\n", _table(root, {})]
    for path, table in _inner_tables(root, definitions):
        sections += [f"## `[{path}]`\n", _table(table, {})]
    for kind in BUILT_IN:
        settings = find_kind(kind)
        table = definitions[settings.__name__]
        keys = dict(table["properties"])
        sections += [f"## `{kind}`\n", keys.pop("kind")["description"] + "\n"]
        # The kind's own keys come before those that it shares with others.
        own = {key: keys[key] for key in settings.__annotations__ if key in keys}
        # A schema leaves out the defaults that a function makes.
        made = {
            key: field.get_default(call_default_factory=True)
            for key, field in settings.model_fields.items()
            if field.default_factory
        }
        sections.append(_table(table | {"properties": own | keys}, made))
        for path, inner in _inner_tables(table, definitions):
            sections += [f"### `{path}` of `{kind}`\n", _table(inner, {})]
    return "\n".join(sections)


def _inner_tables(table: Schema, definitions: Schema) -> Iterator[tuple[str, Schema]]:
    for key, value in table["properties"].items():
        for path, name in _references(key, value):
            yield path, definitions[name]
            for deeper, inner in _inner_tables(definitions[name], definitions):
                yield f"{path}.{deeper}", inner


def _references(path: str, value: Schema) -> Iterator[tuple[str, str]]:
    if "$ref" in value:
        yield path, value["$ref"].rpartition("/")[2]
    for option in value.get("anyOf", ()):
        yield from _references(path, option)
    for keyword, step in (("items", "[]"), ("additionalProperties", ".NAME")):
        if isinstance(value.get(keyword), dict):
            yield from _references(path + step, value[keyword])


def _table(table: Schema, made: dict[str, Any]) -> str:
    lines = ["| key | type | default | description |", "|---|---|---|---|"]
    for key, value in table["properties"].items():
        required = key in table.get("required", ())
        default = "required" if required else _default(value.get("default", made.get(key)))
        cells = f"`{key}`", _type(value), default, value["description"]
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def _default(value: Any) -> str:
    return "none" if value in (None, []) or isinstance(value, dict) else _literal(value)


def _literal(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return f"`{json.dumps(int(value) if whole else value, ensure_ascii=False)}`"


def _type(value: Schema) -> str:
    if "$ref" in value:
        return "table"
    if "enum" in value:
        return _either([_literal(each) for each in value["enum"]])
    if "anyOf" in value:
        return _either([_type(each) for each in value["anyOf"] if each.get("type") != "null"])
    if "type" not in value:
        return "value or list"
    if value.get("format") == "path":
        return "path"
    limits = (
        f"{sign} {value[keyword]:.10g}"
        for keyword, sign in _LIMITS.items()
        if keyword in value and abs(value[keyword]) < _OVERFLOW_GUARD
    )
    return f"{_NOUNS.get(value['type'], value['type'])} {' and '.join(limits)}".strip()


def _either(options: list[str]) -> str:
    *others, last = dict.fromkeys(options)
    return f"{', '.join(others)} or {last}" if others else last


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
