"""Lines that hold only numbers, read as one JSON array: faster than NumPy's own reader."""

import numpy as np
import orjson

from driftline.engine.payloads.fields import as_floats
from driftline.kernels.arrays import Array

_OTHER_VALUES = '"[{tfn'  # What JSON's values start with, apart from numbers.
_LINE_END, _COMMA, _MINUS, _ZERO = b"\n,-0"


def read_grid(block: str, rows: int, width: int, delimiter: str) -> Array | None:
    """None unless the lines have `width` cells each, and every cell is a number as JSON spells it.

    >>> read_grid("1;2.5\\n-3;4e2", 2, 2, ";").tolist()
    [[1.0, 2.5], [-3.0, 400.0]]
    """
    if not (block.isascii() and delimiter.isascii()) or any(c in block for c in _OTHER_VALUES):
        return None
    text = bytearray(f"[{block}\n0]", "ascii")
    codes = np.frombuffer(text, np.uint8)[1:-2]
    (ends,) = ((codes == ord(delimiter)) | (codes == _LINE_END)).nonzero()
    if codes[ends].tobytes() != f"{delimiter * (width - 1)}\n".encode() * rows:
        return None
    codes[ends] = _COMMA
    try:
        numbers = as_floats(orjson.loads(text))[:-1]
    except orjson.JSONDecodeError:
        return None
    if len(numbers) != len(ends):  # A cell had a comma of its own.
        return None
    # JSON's -0 is an integer, which has no sign. What may follow it sorts no higher than a comma.
    if not numbers.all() and np.any(
        (codes[:-2] == _MINUS) & (codes[1:-1] == _ZERO) & (codes[2:] <= _COMMA)
    ):
        return None
    return numbers.reshape(rows, width)
