"""Spelling names, numbers and comments in C, so that a user's text stays text."""

import math
import re
from collections.abc import Iterable, Mapping
from textwrap import wrap
from typing import Any

_LARGEST_FLOAT = 3.4e38


def prefix_for(stream: str) -> str:
    """What a library's public names start with. The kernels' own start with dl_."""
    name = re.sub(r"[^a-z0-9]+", "_", stream.lower()).strip("_")
    return name if re.match(r"(?!dl(_|$))[a-z]", name) else f"stream_{name}".rstrip("_")


def constants_for(prefix: str, names: Iterable[str]) -> list[str]:
    """A distinct identifier for each name."""
    found: list[str] = []
    for name in names:
        plain = f"{prefix}_{re.sub(r'[^A-Za-z0-9]+', '_', name).strip('_')}".upper()
        identifier, copies = plain, 1
        while identifier in found:
            copies += 1
            identifier = f"{plain}_{copies}"
        found.append(identifier)
    return found


def comment(text: str) -> str:
    """With nothing that could end it, nest it, continue a line or form a trigraph."""
    return "/* " + re.sub(r"[^\w .,:;()\[\]+=°·%/-]", "_", text) + " */"


class Numbers:
    """Spells values for one precision."""

    def __init__(self, single: bool) -> None:
        self.single = single

    def real(self, value: float) -> str:
        if math.isnan(value):
            return "NAN"
        if math.isinf(value):
            return "INFINITY" if value > 0 else "-INFINITY"
        if not self.single:
            return repr(float(value))
        if abs(value) > _LARGEST_FLOAT:
            raise ValueError(f"{value:g} is too large for single precision")
        return f"{value:.9e}f" if abs(value) > 1 / _LARGEST_FLOAT else "0"

    def array(self, values: Iterable[float]) -> str:
        return braced(map(self.real, values))

    def struct(self, fields: Mapping[str, Any], depth: int = 1) -> str:
        """A designated initialiser. Text is C already; zeros are left out."""
        lines = []
        for name, value in fields.items():
            if isinstance(value, Mapping):
                text = self.struct(value, depth + 1)
            else:
                text = (
                    self.real(value)
                    if isinstance(value, float)
                    else str(int(value) if isinstance(value, int) else value)
                )
            if value and text != "{0}":
                lines.append(f"{'    ' * depth}.{name} = {text},\n")
        return f"{{\n{''.join(lines)}{'    ' * (depth - 1)}}}" if lines else "{0}"


def braced(items: Iterable[object]) -> str:
    text = ", ".join(map(str, items)) or "0"
    if len(text) < 60:
        return f"{{{text}}}"
    lines = wrap(text, 96, break_on_hyphens=False, break_long_words=False)
    return "{\n" + "".join(f"    {line}\n" for line in lines) + "}"
