"""Writes docs/reference/api.md from the docstrings: python -m tools.api_reference

It follows the `__all__` of each public module, so the page does not change when a file moves.
Names that lack a docstring are listed on standard error.
"""

import ast
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from functools import cache, cached_property
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import MagicMock

from pydantic import BaseModel

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "reference" / "api.md"
MODULES = (
    "driftline",
    "driftline.timeseries",
    "driftline.embedded",
    "driftline.client",
    "driftline.service",
    "driftline.models",
    "driftline.simulators",
    "driftline.flink",
)
INTRODUCTION = """\
# Python API

This page lists every public name. `python -m tools.api_reference` makes it from the docstrings, so
edit those and not this file. The pages listed in the [README](../../README.md#documentation)
explain how the parts are used together."""
WIDTH = 100


def is_ours(value: object) -> bool:
    return (inspect.isclass(value) or inspect.isroutine(value)) and (
        getattr(value, "__module__", None) or ""
    ).partition(".")[0] == "driftline"


@cache
def constant_docstrings() -> dict[str, str]:
    """The strings that follow top-level assignments, which Python does not keep."""
    found = {}
    for path in sorted((ROOT / "driftline").rglob("*.py")):
        for first, second in pairwise(ast.parse(path.read_bytes()).body):
            match first, second:
                case (
                    ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(ast.Name(id=name)),
                    ast.Expr(ast.Constant(str(text))),
                ):
                    found[name] = inspect.cleandoc(text)
    return found


def own_docstring(name: str, value: Any) -> str:
    """Neither inherited from another library nor made up by a dataclass."""
    text = inspect.cleandoc(value.__doc__ or "")
    return "" if text.startswith(f"{name}(") else text


def members(cls: type) -> Iterator[tuple[str, Any, str]]:
    """The name, value and docstring of each public method and property, inherited ones included."""
    bases = [vars(base) for base in cls.__mro__ if is_ours(base)]
    for name in sorted({name for base in bases for name in base if not name.startswith("_")}):
        versions = [base[name] for base in bases if name in base]
        is_property = isinstance(versions[0], property | cached_property)
        if is_property or (inspect.isroutine(versions[0]) and not hasattr(BaseModel, name)):
            text = next(filter(None, (own_docstring(name, each) for each in versions)), "")
            yield name, None if is_property else getattr(cls, name), text


def signature(name: str, value: Any) -> str:
    """Without annotations, whose expanded text depends on the versions of Python and NumPy."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(value).parameters.values()
        if each.name != "self"
    ]
    prefix = "await " if inspect.iscoroutinefunction(value) else ""
    return f"{prefix}{name}{inspect.Signature(parameters)}"


def as_text(prose: str) -> str:
    """Escape what Markdown would take for emphasis or HTML, outside backticks."""
    return re.sub(r"(`[^`]*`)|([*<])", lambda found: found[1] or rf"\{found[2]}", prose)


def as_markdown(docstring: str) -> Iterator[str]:
    """The paragraphs of a docstring in Google's style."""
    for paragraph in re.split(r"\n\n+(?=\S)", docstring) if docstring else ():
        title, _, rest = paragraph.partition("\n")
        body = textwrap.dedent(rest)
        if title.startswith(">>>"):
            yield f"```pycon\n{paragraph}\n```"
        elif title in ("Example:", "Examples:"):
            yield f"```pycon\n{body}\n```"
        elif title in ("Args:", "Attributes:", "Raises:"):
            yield title.replace("Args", "Arguments")
            entries = (" ".join(each.split()).partition(": ") for each in re.split(r"\n\b", body))
            yield "\n".join(f"- `{names}`: {as_text(text)}" for names, _, text in entries)
        elif re.fullmatch(r"\w+:", title):
            yield f"{title} {as_text(body)}"
        else:
            prose, *equations = re.split(r"(\n\n {4}.*)", paragraph, maxsplit=1, flags=re.DOTALL)
            yield as_text(prose) + "".join(equations)


def entry(name: str, value: Any, missing: list[str]) -> Iterator[str]:
    """The paragraphs for one exported name. What has no docstring is added to `missing`."""
    yield f"### `{name}`"
    text = own_docstring(name, value) if is_ours(value) else constant_docstrings().get(name, "")
    if not text:
        missing.append(name)
    if is_ours(value) and has_own_call(value):
        call = textwrap.fill(signature(name, value), WIDTH, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    yield from as_markdown(text)
    if inspect.isclass(value) and is_ours(value):
        items = []
        for member, method, text in members(value):
            if not text:
                missing.append(f"{name}.{member}")
            label = signature(member, method) if method else member
            details = textwrap.indent("\n\n".join(as_markdown(text)), "  ").lstrip()
            items.append(f"- `{label}`" + (f": {details}" if details else ""))
        if items:
            yield "Members:\n\n" + "\n".join(items)


def has_own_call(value: Any) -> bool:
    """Interfaces are not called, and the arguments of a config table are in keys.md."""
    return not inspect.isclass(value) or not (
        inspect.isabstract(value)
        or getattr(value, "_is_protocol", False)
        or issubclass(value, BaseModel)
    )


def render(missing: list[str]) -> str:
    paragraphs = [INTRODUCTION]
    paragraphs.append("\n".join(f"- [`{each}`](#{each.replace('.', '')})" for each in MODULES))
    for module in map(import_module, MODULES):
        paragraphs += [f"## `{module.__name__}`", *as_markdown(inspect.getdoc(module) or "")]
        for name in sorted(module.__all__, key=str.lower):
            paragraphs += entry(name, getattr(module, name), missing)
    return "\n\n".join(paragraphs) + "\n"


class _AnyModule(ModuleType):
    """Has every name: as a class if ours derive from it, and otherwise as a mock."""

    def __getattr__(self, name: str) -> Any:
        return type(name, (), {}) if name.endswith("Function") else MagicMock()


def stand_in_for_pyflink() -> None:
    """PyFlink needs an environment of its own, and only our docstrings are read here."""
    for path in (ROOT / "driftline" / "flink").glob("*.py"):
        for name in re.findall(r"^from (pyflink\S*) import", path.read_text("utf-8"), re.MULTILINE):
            sys.modules[name] = _AnyModule(name)


def main(destination: str | Path = PAGE) -> None:
    stand_in_for_pyflink()
    missing: list[str] = []
    Path(destination).write_text(render(missing), encoding="utf-8")
    if missing:
        print("No docstring:", ", ".join(missing), file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
