"""The longest numeric arrays of a .mat file, also within structs, as columns."""

import io
import logging
import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from scipy.io import loadmat

from driftline.errors import UserError
from driftline.recordings.logs.binary import check_unpacked
from driftline.recordings.logs.binary.cells import csv_line
from driftline.recordings.logs.header import plain
from driftline.recordings.logs.sampling import INTERVAL, START

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_TEXT = {*_NUMBERS, 16, 17, 18}
_CELL, _STRUCT, _CHARACTERS, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800
_DEEPEST = 8
_MOST_COLUMNS = 1000

log = logging.getLogger(__name__)


def csv_blocks(file: IO[bytes], most: int) -> Iterator[str]:
    checked: Any = io.BytesIO(_checked(file.read(), most))
    variables = loadmat(checked, simplify_cells=True)
    arrays = dict(_arrays({k: v for k, v in variables.items() if not k.startswith("__")}))
    length = max((max(array.shape, default=1) for array in arrays.values()), default=0)
    if length < 2:
        raise UserError("it has no numeric arrays; save a table's columns as arrays, or as CSV")
    columns: dict[str, Any] = {}
    for name, array in arrays.items():
        if array.ndim == 0 and (INTERVAL.fullmatch(plain(name)) or START.fullmatch(plain(name))):
            yield csv_line([name, array.item()])
        elif array.shape == (length,):
            columns[name] = array
        elif array.ndim == 2 and length in array.shape:
            each = array.T if len(array) == length else array
            columns |= {f"{name}_{k}": column for k, column in enumerate(each[:_MOST_COLUMNS], 1)}
    yield csv_line(columns)
    for start in range(0, length, 4096):
        rows = zip(*(each[start : start + 4096].tolist() for each in columns.values()), strict=True)
        yield "".join(map(csv_line, rows))


def _arrays(record: dict[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{path}{name}.")
        elif not isinstance(value, list) and (array := np.asarray(value)).dtype.kind in "biuf":
            yield path + name, array


def _checked(data: bytes, most: int) -> bytes:
    """The file unpacked, with only the variables that are safe to read.

    SciPy trusts the sizes and types that a file states, and a wrong one can end the process.
    """
    if data.startswith(b"MATLAB 7.3"):
        raise UserError("a .mat file of version 7.3 is not read; save it with -v7")
    order = "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">"
    kept, size = [data[:_HEADER]], 0
    for kind, body in _elements(memoryview(data)[_HEADER:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, most - size + 1)
            check_unpacked(size := size + len(unpacked), most)
            kind, body = next(_elements(memoryview(unpacked), order))
        if kind == _MATRIX and len(body) and _is_plain(body, order, 0):
            kept += [struct.pack(f"{order}II", kind, len(body)), bytes(body)]
        else:
            log.warning("a variable is left out, as it is not made of plain arrays")
    return b"".join(kept)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        start, room = position + 8, size if kind == _COMPRESSED else size + -size % 8
        if kind >> 16:  # A small element shares its eight bytes with its tag.
            kind, size, start, room = kind & 0xFFFF, kind >> 16, position + 4, 4
        if size > room or start + size > len(data):
            raise ValueError("an element is cut off")
        yield kind, data[start : start + size]
        position = start + room


def _is_plain(body: memoryview, order: str, depth: int) -> bool:
    if not len(body):
        return True
    (kind, flags), *parts = _elements(body, order)
    if kind != 6 or len(flags) != 8 or len(parts) < 2 or parts[0][0] != 5 or depth > _DEEPEST:
        return False
    (bits,), sizes, parts = struct.unpack_from(f"{order}I", flags), parts[0][1], parts[2:]
    shape = struct.unpack(f"{order}{len(sizes) // 4}I", sizes[:128])
    count, group = math.prod(shape), bits & 0xFF
    if max(shape, default=0) > len(body):
        return False
    if group in _NUMERIC or group == _CHARACTERS:
        kinds, expected = (_NUMBERS, 1 + bool(bits & _COMPLEX)) if group in _NUMERIC else (_TEXT, 1)
        return len(parts) == expected and all(k in kinds and len(own) >= count for k, own in parts)
    if group == _STRUCT:
        (_, longest), (_, names), *parts = parts
        count *= max(len(names) // struct.unpack(f"{order}I", longest)[0], 1)
    return (
        group in (_CELL, _STRUCT)
        and len(parts) == count
        and all(k == _MATRIX and _is_plain(own, order, depth + 1) for k, own in parts)
    )
