"""Which keys a table of the configuration may hold, however deeply it is nested."""

from collections.abc import Iterator, Sequence
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

from driftline.models.base import Settings
from driftline.models.registry import find_kind

_WRAPPERS = (Annotated, Union, UnionType)


def keys_at(annotation: Any, value: Any, path: Sequence[int | str]) -> list[str]:
    """The keys of the table at a pydantic error's `path` within `value`; none if unsure."""
    return list(dict.fromkeys(_walk(annotation, value, path)))


def _walk(annotation: Any, value: Any, path: Sequence[int | str]) -> Iterator[str]:
    options = list(_alternatives(annotation, value))
    if path and not _holds(value, path[0]):
        # This step is pydantic's label for one member of a union, and not a key.
        options = [option for option in options if _is_labelled(option, path[0])] or options
        for option in options:
            yield from _walk(option, value, path[1:])
        return
    for option in options:
        if path:
            for inner in _children(option, path[0]):
                yield from _walk(inner, value[path[0]], path[1:])
        else:
            yield from _fields(option)


def _alternatives(annotation: Any, value: Any) -> Iterator[Any]:
    """The plain types behind unions, `Annotated` and a model's `kind`."""
    if annotation is Settings and isinstance(value, dict):
        yield find_kind(value.get("kind"))
    elif get_origin(annotation) in _WRAPPERS:
        for member in get_args(annotation):
            yield from _alternatives(member, value)
    else:
        yield annotation


def _holds(value: Any, step: int | str) -> bool:
    return step in value if isinstance(value, dict) else isinstance(step, int)


def _is_labelled(option: Any, label: int | str) -> bool:
    tags = (tag for field in _fields(option).values() for tag in get_args(field))
    return label == getattr(option, "__name__", None) or label in tags


def _children(option: Any, step: int | str) -> Sequence[Any]:
    if fields := _fields(option):
        return [fields.get(str(step))]
    return get_args(option)  # Of a list or a dict. The type of a dict's keys leads nowhere.


def _fields(option: Any) -> dict[str, Any]:
    if isinstance(option, type) and issubclass(option, BaseModel):
        return {f.alias or name: f.annotation for name, f in option.model_fields.items()}
    return {}
