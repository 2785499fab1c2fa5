"""Lines that hold only numbers, read as one JSON array: faster than NumPy's own reader."""

import orjson

from driftline.engine.payloads.fields import as_floats
from driftline.kernels.arrays import Array

_IN_A_NUMBER = b"0123456789.-+eE "


def read_grid(block: str, rows: int, width: int, delimiter: str) -> Array | None:
    """None unless the lines have `width` cells each, and every cell is a number as JSON spells it.

    >>> read_grid("1;2.5\\n-3;4e2", 2, 2, ";").tolist()
    [[1.0, 2.5], [-3.0, 400.0]]
    """
    if not block.isascii():
        return None
    text, between = f"{block}\n".encode(), delimiter.encode()
    if text.translate(None, _IN_A_NUMBER) != (between * (width - 1) + b"\n") * rows:
        return None
    cells = text.replace(between, b",").replace(b"\n", b",")
    try:
        numbers = as_floats(orjson.loads(b"[%b0]" % cells))[:-1]
    except orjson.JSONDecodeError:
        return None
    # JSON's -0 is an integer, which has no sign.
    if not numbers.all() and b"-0," in cells.replace(b" ", b""):
        return None
    return numbers.reshape(rows, width)
