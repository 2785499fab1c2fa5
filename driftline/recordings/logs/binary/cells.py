"""Typed cells as a line of CSV."""

import re
from collections.abc import Iterable
from datetime import timedelta


def csv_line(cells: Iterable[object]) -> str:
    return ",".join(map(_text, cells)) + "\n"


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    text = "" if cell is None else str(cell)
    if isinstance(cell, float):
        # With three decimals, the point could be taken to group thousands.
        return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    text = re.sub(r"[\r\n]+", " ", text)
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text
