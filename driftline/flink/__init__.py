"""The service's streams on Apache Flink. Needs the `flink` extra; see docs/scaling.md."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from driftline.flink.operator import REJECTED, STATE, estimate

__all__ = ["REJECTED", "STATE", "estimate"]


def __getattr__(name: str) -> object:
    # Only the operator needs PyFlink.
    if name in __all__:
        from driftline.flink import operator

        return getattr(operator, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
