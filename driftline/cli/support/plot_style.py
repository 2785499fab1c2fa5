"""The look that every figure shares."""

import textwrap
from collections.abc import Callable
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from driftline.errors import printable

# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#555555"
DOTS = "#999999"
FEW_POINTS = 400


def save_figure(path: Path, draw: Callable[[], Figure]) -> None:
    with rc_context(
        {
            "text.parse_math": False,  # names stay text
            "text.usetex": False,
            "axes.formatter.use_mathtext": False,
            "axes.formatter.useoffset": False,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlelocation": "left",
            "axes.titlesize": 10,
            "axes.titlepad": 4,
            "font.size": 9,
            "grid.color": "#e6e6e6",
            "legend.frameon": False,
            "svg.fonttype": "none",
            "pdf.fonttype": 42,
        }
    ):
        draw().savefig(path, format=path.suffix[1:].lower(), dpi=150)


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=3, placeholder="…")
