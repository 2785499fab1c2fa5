"""The stored form of every estimator and model.

    "DRFL" | version u16 | header length u32 | header (JSON) | arrays | CRC-32 of all before it

The header names the kind, its options, and each array's shape. Arrays are little-endian float64.
Options never change while an estimator runs, so neither does the size.
"""

import json
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from driftline.estimators.envelope import Envelope, with_checksum
from driftline.kernels.arrays import Array

VERSION = 2
_ENVELOPE = Envelope(b"DRFL", VERSION, "I", foreign="data is not a Driftline state")


def prefix(kind: str, options: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]) -> bytes:
    """All that precedes the arrays, for those who store many states of one shape."""
    header = json.dumps({"kind": kind, "options": options, "arrays": shapes}).encode()
    return _ENVELOPE.header(len(header)) + header


def seal(start: bytes, *arrays: Array) -> bytes:
    body = b"".join([start, *(array.astype("<f8", copy=False).tobytes() for array in arrays)])
    return with_checksum(body)


def pack(kind: str, options: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
    shapes = {name: array.shape for name, array in arrays.items()}
    return seal(prefix(kind, options, shapes), *arrays.values())


def unpack(kind: str, data: bytes) -> tuple[dict[str, Any], dict[str, Array]]:
    (offset,), body = _ENVELOPE.open(data)
    header = json.loads(body[:offset])
    if header["kind"] != kind:
        raise ValueError(f"data holds the state of {header['kind']}, not of {kind}")
    arrays = {}
    for name, shape in header["arrays"].items():
        flat = np.frombuffer(body, "<f8", math.prod(shape), offset)
        arrays[name] = flat.reshape(shape).astype(np.float64)
        offset += flat.nbytes
    return header["options"], arrays


def version(data: bytes) -> int:
    """That of data which `unpack` has accepted."""
    return int.from_bytes(data[4:6], "little")


def require_size(stored: Array, shape: tuple[int, ...]) -> None:
    if stored.shape != shape:
        needed = math.prod(shape)
        raise ValueError(f"data holds {stored.size} numbers where its options need {needed}")


def overwrite(state: Array, stored: Array) -> None:
    require_size(stored, state.shape)
    state[...] = stored


class Storable:
    """Gives `copy` and `pickle` the same versioned bytes that `to_bytes` does."""

    __slots__ = ()

    @abstractmethod
    def to_bytes(self) -> bytes:
        """The options and everything learned, in a versioned format of constant size."""

    @classmethod
    @abstractmethod
    def from_bytes(cls, data: bytes) -> Self:
        """An estimator that continues exactly where the one that gave `data` stood."""

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)
