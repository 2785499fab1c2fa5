"""The Cramér-Rao bounds of the motors, whose voltage equations join noisy signals.

The true signals are unknown too. That leaves the information J′(GΣG′)⁻¹J, where J and G are the
slopes of the equations by the parameters and by the readings, and Σ is the readings' covariance.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded, solve_banded

from benchmarks.accuracy_fits import Array, Run
from driftline.simulators import GaussianSensor, Scenario

Signals = Mapping[str, Array]
Equations = Callable[[Mapping[str, float], Signals, float], Array]  # a row for each interval


def _middle(signal: Array) -> Array:
    return (signal[1:] + signal[:-1]) / 2


def dc_motor(truth: Mapping[str, float], signals: Signals, interval: float) -> Array:
    voltage = (
        truth["resistance"] * _middle(signals["current"])
        + truth["inductance"] * np.diff(signals["current"]) / interval
        + truth["back_emf_constant"] * _middle(signals["speed"])
    )
    return np.column_stack([voltage - signals["voltage"][:-1]])


def pmsm(truth: Mapping[str, float], signals: Signals, interval: float) -> Array:
    flux_d = truth["inductance_d"] * signals["i_d"] + truth["flux_linkage"]
    flux_q = truth["inductance_q"] * signals["i_q"]
    r, speed = truth["resistance"], signals["speed"]
    v_d = np.diff(flux_d) / interval + _middle(r * signals["i_d"] - speed * flux_q)
    v_q = np.diff(flux_q) / interval + _middle(r * signals["i_q"] + speed * flux_d)
    return np.column_stack([v_d - signals["v_d"][:-1], v_q - signals["v_q"][:-1]])


def sensitivities(
    equations: Equations, scenario: Scenario, seconds: float, run: Run, seed: int
) -> tuple[list[str], Array]:
    """J, whitened by GΣG′. The equations are linear in each parameter and in each signal."""
    exact = scenario.run(seconds, seed).exact
    plain = equations(run.truth, exact, run.interval)
    count, width = plain.shape

    def change(truth: Mapping[str, float], signals: Signals) -> Array:
        return (equations(truth, signals, run.interval) - plain).ravel()

    rows, noises = np.arange(plain.size), []
    for name, sensor in scenario.sensors.items():
        assert isinstance(sensor, GaussianSensor)
        for parity in range(2):  # an interval has one even end and one odd end
            moved = exact[name] + sensor.noise * (np.arange(count + 1) % 2 == parity)
            samples = rows // width + (rows // width + parity) % 2
            slopes = change(run.truth, {**exact, name: moved})
            noises.append(sparse.coo_array((slopes, (rows, samples))))
    noise = sparse.hstack(noises).tocsr()
    covariance = noise @ noise.T
    bands = [np.pad(covariance.diagonal(-k), (0, k)) for k in range(2 * width)]
    factor = cholesky_banded(np.array(bands), lower=True)
    by_parameter = [change({**run.truth, n: v + 1}, exact) for n, v in run.truth.items()]
    return list(run.truth), solve_banded((2 * width - 1, 0), factor, np.column_stack(by_parameter))
