"""An offline maximum-likelihood fit of a simulated plant, with none of Driftline's code.

It starts at the true parameters, noise levels and state, and knows which states are disturbed.
"""

import ctypes
import hashlib
import os
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from benchmarks.equation_plants import PLANTS, Run

Vector = NDArray[np.float64]

FILTER = Path(__file__).with_suffix(".c")
NUDGE = 1e-6  # of a logarithm, for a derivative
CONVERGED = 2e-3  # of log likelihood gained in a step, or 0.06 standard errors
MOST_STEPS, MOST_HALVINGS = 60, 10

IN_C = {
    np.add: "({} + {})",
    np.subtract: "({} - {})",
    np.multiply: "({} * {})",
    np.divide: "({} / {})",
    np.negative: "(-{})",
    np.power: "pow({}, {})",
    np.maximum: "({0} > {1} ? {0} : {1})",
    np.absolute: "fabs({})",
    np.sqrt: "sqrt({})",
    np.exp: "exp({})",
    np.sin: "sin({})",
}


class Fit(NamedTuple):
    values: Vector
    relative_errors: Vector  # standard errors of the values' logarithms


class Source(NDArrayOperatorsMixin):
    """Stands in for a number, and records as C what NumPy does with it."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> "Source":
        texts = (each.text if isinstance(each, Source) else repr(float(each)) for each in operands)
        return Source(IN_C[ufunc].format(*texts))


@cache
def _source(name: str, inputs: int) -> str:
    plant = PLANTS[name]
    x, u, p = (
        [Source(f"{letter}[{i}]") for i in range(size)]
        for letter, size in (("x", len(plant.start)), ("u", inputs), ("p", len(plant.truth)))
    )
    slopes: Any = plant.slopes(x, u, *p)
    reads = ", ".join(str(state) for state, _ in plant.sensors.values())
    return f"""
        #include <math.h>
        #include <string.h>
        enum {{ STATES = {len(x)}, INPUTS = {inputs}, SENSORS = {len(plant.sensors)} }};
        enum {{ STEPS = {plant.substeps // 2} }};
        #define INTERVAL {float(plant.interval)!r}
        static const int reads[] = {{{reads}}};
        static inline void slopes(double *out, const double *x, const double *u, const double *p)
        {{ {" ".join(f"out[{i}] = {slope.text};" for i, slope in enumerate(slopes))} }}
        {FILTER.read_text()}"""


@cache
def _compiled(source: str) -> Callable[..., object]:
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/filter.so"
        flags = ["-O3", "-fno-math-errno", "-shared", "-fPIC", "-xc", "-", "-lm", "-o", library]
        subprocess.run([os.environ.get("CC", "cc"), *flags], input=source, text=True, check=True)
        run_filter = ctypes.CDLL(library).filter
    run_filter.argtypes = [ctypes.c_int, *[np.ctypeslib.ndpointer(float, flags="C")] * 8]
    return run_filter


def _maximise(innovate: Callable[[Vector], Vector], unknowns: Vector) -> tuple[Vector, Vector]:
    """Fisher scoring on innovations and their variances. Gives the unknowns and the information."""

    def loss(found: Vector) -> float:
        return float(np.sum(found[0] ** 2 / found[1] + np.log(found[1])) / 2)

    here = innovate(unknowns)
    for _ in range(MOST_STEPS):
        errors, variances = here
        nudged = [innovate(unknowns + nudge) for nudge in NUDGE * np.eye(len(unknowns))]
        scales = np.array([np.sqrt(variances), np.sqrt(2) * variances])
        rows = ((nudged - here) / scales / NUDGE).reshape(len(unknowns), -1).T
        targets = (np.array([-errors, errors**2 - variances]) / scales).ravel()
        step = lsq_linear(rows, targets, bounds=(-1, 1), method="bvls").x
        gain = 0.0
        for part in 0.5 ** np.arange(MOST_HALVINGS):
            there = innovate(unknowns + part * step)
            if loss(there) < loss(here):
                gain, here, unknowns = loss(here) - loss(there), there, unknowns + part * step
                break
        if gain < CONVERGED:
            return unknowns, rows.T @ rows
    raise RuntimeError("the offline fit did not converge")


def fit_offline(name: str, run: Run, cache_folder: Path | None = None) -> Fit:
    """A stored answer is used again only for the same data, plant and method."""
    plant = PLANTS[name]
    inputs = [signal for signal in run.signals if signal not in plant.sensors]
    rows = np.column_stack([run.signals[signal] for signal in [*inputs, *plant.sensors]])
    source = _source(name, len(inputs))
    noises = [noise for _, noise in plant.sensors.values()]
    truth = np.array([*run.truth.values(), *np.square([*plant.disturbances, *noises])])
    method = (source + Path(__file__).read_text()).encode()
    digest = hashlib.sha256(method + rows.tobytes() + truth.tobytes()).hexdigest()
    stored = cache_folder and cache_folder / f"{name}-{digest[:20]}.npy"
    if stored and stored.exists():
        return Fit(*np.load(stored))

    size, learned = len(run.truth), truth > 0
    start = run.states[0].copy(), run.states.var(axis=0)

    def innovate(logarithms: Vector) -> Vector:
        values, found = np.zeros_like(truth), np.empty((2, len(rows) * len(noises)))
        values[learned] = np.exp(logarithms)
        p, q, r = np.split(values, [size, size + len(plant.start)])
        _compiled(source)(len(rows), rows, *start, p, q, r, *found)
        return found

    logarithms, information = _maximise(innovate, np.log(truth[learned]))
    fit = Fit(np.exp(logarithms[:size]), np.sqrt(np.diag(np.linalg.pinv(information))[:size]))
    if stored:
        stored.parent.mkdir(parents=True, exist_ok=True)
        np.save(stored, fit)
    return fit
