"""The stored form of every estimator and model.

    "DRFL" | version u16 | header length u32 | header (JSON) | arrays | CRC-32 of all before it

The header names the kind, its options, and each array's shape. Arrays are little-endian float64.
Options never change while an estimator runs, so neither does the size.
"""

import json
import math
import struct
import zlib
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from driftline.estimators.arrays import Array

VERSION = 1
_MAGIC = b"DRFL"
_PREFIX = struct.Struct("<4sHI")


def prefix(kind: str, options: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]) -> bytes:
    """All that precedes the arrays, for those who store many states of one shape."""
    header = json.dumps({"kind": kind, "options": options, "arrays": shapes}).encode()
    return _PREFIX.pack(_MAGIC, VERSION, len(header)) + header


def seal(start: bytes, *arrays: Array) -> bytes:
    body = b"".join([start, *(array.astype("<f8", copy=False).tobytes() for array in arrays)])
    return body + zlib.crc32(body).to_bytes(4, "little")


def pack(kind: str, options: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
    shapes = {name: array.shape for name, array in arrays.items()}
    return seal(prefix(kind, options, shapes), *arrays.values())


def unpack(kind: str, data: bytes) -> tuple[dict[str, Any], dict[str, Array]]:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise ValueError(f"data must be bytes, got {type(data).__name__}")
    data = bytes(data)
    if len(data) < _PREFIX.size or not data.startswith(_MAGIC):
        raise ValueError("data is not a Driftline state")
    _, version, length = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise ValueError(f"data has format version {version}; this Driftline reads up to {VERSION}")
    if zlib.crc32(data[:-4]) != int.from_bytes(data[-4:], "little"):
        raise ValueError("data is damaged or cut short: its checksum does not match")
    offset = _PREFIX.size + length
    header = json.loads(data[_PREFIX.size : offset])
    if header["kind"] != kind:
        raise ValueError(f"data holds the state of {header['kind']}, not of {kind}")
    arrays = {}
    for name, shape in header["arrays"].items():
        flat = np.frombuffer(data, "<f8", math.prod(shape), offset)
        arrays[name] = flat.reshape(shape).astype(np.float64)
        offset += flat.nbytes
    return header["options"], arrays


def overwrite(state: Array, stored: Array) -> None:
    if state.shape != stored.shape:
        raise ValueError(f"data holds {stored.size} numbers where its options need {state.size}")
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
