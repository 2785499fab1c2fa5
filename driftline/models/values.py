"""Field types that the settings of several kinds share."""

from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import BeforeValidator, Field, PlainValidator

from driftline.kernels import arrays

_Cell = TypeVar("_Cell")
_Numbers: TypeAlias = float | list[float] | list[list[float]]


def _numbers(value: Any) -> Any:
    array = arrays.finite("it", value)
    if array.ndim > 2:
        raise ValueError("expected a number, a list of numbers, or a list of rows")
    return array.tolist()


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_rows(value: Any) -> Any:
    rows = _as_list(value.tolist() if hasattr(value, "tolist") else value)
    return rows if any(isinstance(row, list | tuple) for row in rows) else [rows]


Number: TypeAlias = Annotated[float, Field(strict=True, ge=-arrays.LARGEST, le=arrays.LARGEST)]
Matrix: TypeAlias = Annotated[Any, PlainValidator(_numbers, json_schema_input_type=_Numbers)]
OneOrList: TypeAlias = Annotated[list[_Cell], BeforeValidator(_as_list, json_schema_input_type=Any)]
Rows: TypeAlias = Annotated[
    list[list[_Cell]], BeforeValidator(_as_rows, json_schema_input_type=Any)
]
