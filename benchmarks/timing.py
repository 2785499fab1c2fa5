"""Times contenders in turn, and prints the rows of docs/performance.md."""

import gc
import statistics
import time
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

Contender = Callable[[], Callable[[], ArrayLike]]
"""Sets up, untimed, and returns the work to time. The work returns its answer."""

ROUNDS = 7
HEADER = "| work | Driftline | peer | ratio | target |\n|---|---|---|---|---|"


def race(contenders: Mapping[str, tuple[Contender, int]], rounds: int = ROUNDS) -> dict[str, float]:
    """Median seconds for each unit of work, given how many units each contender does."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, (prepare, units) in contenders.items():
            work = prepare()
            gc.collect()
            started = time.perf_counter()
            work()
            seconds[name].append((time.perf_counter() - started) / units)
    return {name: statistics.median(each) for name, each in seconds.items()}


def agree(contenders: Mapping[str, Contender], units: int, tolerance: float) -> dict[str, float]:
    """Check that all give the first one's answer, then race them."""
    expected, *others = (np.asarray(prepare()(), dtype=float) for prepare in contenders.values())
    for name, answer in zip(list(contenders)[1:], others, strict=True):
        np.testing.assert_allclose(answer, expected, atol=tolerance, err_msg=f"{name} disagrees")
    return race({name: (prepare, units) for name, prepare in contenders.items()})


def duration(seconds: float) -> str:
    if seconds >= 1e-3:
        return f"{seconds * 1e3:.0f} ms" if seconds >= 0.1 else f"{seconds * 1e3:.3g} ms"
    return f"{seconds * 1e9:.0f} ns" if seconds < 1e-6 else f"{seconds * 1e6:.3g} µs"


def print_row(work: str, seconds: Mapping[str, float], peer: str, target: float) -> None:
    ours, theirs = seconds["Driftline"], seconds[peer]
    verdict = "" if theirs / ours >= target else " (missed)"
    cells = (
        work,
        duration(ours),
        f"{peer} {duration(theirs)}",
        f"{theirs / ours:.{1 + (theirs < ours)}f}×",
    )
    print("|", " | ".join(cells), f"| {target:.3g}×{verdict} |", flush=True)
