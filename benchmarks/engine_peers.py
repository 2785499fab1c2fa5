"""Other libraries' estimators of the plants in equation_plants.py.

Each filter has the logarithms of the parameters appended to its state. It is told the true noises
and starts near the truth, neither of which Driftline needs.
"""

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from progpy import PrognosticsModel
from progpy.predictors import MonteCarlo
from progpy.uncertain_data import MultivariateNormalDist

from benchmarks.equation_plants import Plant, Run

with warnings.catch_warnings(action="ignore"):  # of its optional parts
    import do_mpc
warnings.filterwarnings("ignore", category=FutureWarning)  # CasADi's, of how do-mpc calls it

Work = Callable[[], Any]
NEAR, DOUBT = 1.05, 0.01  # the start's factor on the truth, and the variance of its logarithm

_SLOPES = {
    "lag": lambda x, u, lag, gain: [(gain * u[0] - x[0]) / lag],
    "house": lambda x, u, a, w, i, o: [
        (u[0] - i * (x[0] - x[1])) / a,
        (i * (x[0] - x[1]) - o * (x[1] - u[1])) / w,
    ],
    "tanks": lambda x, u, b, k, c: [
        b * u[0] - k * casadi.sqrt(x[0]),
        k * casadi.sqrt(x[0]) - c * casadi.sqrt(x[1]),
    ],
}


class Problem:
    def __init__(self, name: str, plant: Plant, run: Run) -> None:
        self.name, self.interval, self.states = name, plant.interval, len(plant.start)
        ((self.read, noise),) = plant.sensors.values()
        *inputs, self.readings = run.signals.values()
        self.inputs, self.noise = np.array(inputs).T, np.array([[noise**2]])
        logs = np.log(NEAR * np.array([*run.truth.values()]))
        self.start = np.r_[plant.start, logs]
        self.covariance = DOUBT * np.eye(len(self.start))
        self.intensity = np.diag(np.r_[np.square(plant.disturbances), 0 * logs])

    def slopes(self, z: Any, u: Any) -> Any:
        parameters = casadi.vertsplit(casadi.exp(z[self.states :]))
        return casadi.vertcat(*_SLOPES[self.name](z, u, *parameters), *[0] * len(parameters))

    def parameters(self, z: Any) -> Any:
        return np.exp(np.ravel(z)[self.states :])


def filterpy_lag(problem: Problem) -> Work:
    """With the exact step and its Jacobian written out."""
    dt, H = problem.interval, np.eye(1, 3)

    class Lag(ExtendedKalmanFilter):
        def predict_x(self, u: float = 0) -> None:
            y, lag, gain = self.x[0], *np.exp(self.x[1:])
            keep = np.exp(-dt / lag)
            self.F[0] = keep, (y - gain * u) * keep * dt / lag, gain * u * (1 - keep)
            self.x[0] = gain * u + (y - gain * u) * keep

    kf = Lag(3, 1)
    kf.x, kf.P, kf.R = problem.start.copy(), problem.covariance, problem.noise
    kf.Q = problem.intensity * dt
    samples = list(zip(problem.inputs[:, 0].tolist(), problem.readings[1:].tolist(), strict=False))

    def work() -> Any:
        for u, y in samples:
            kf.predict(u)
            kf.update(y, lambda _: H, lambda x: x[:1])
        return problem.parameters(kf.x)

    return work


def do_mpc_filter(problem: Problem, count: int) -> Work:
    model = do_mpc.model.Model("continuous")
    z = model.set_variable("_x", "z", (len(problem.start), 1))
    u = model.set_variable("_u", "u", (problem.inputs.shape[1], 1))
    model.set_rhs("z", problem.slopes(z, u))
    model.set_meas("y", z[problem.read])
    model.setup()
    kf = do_mpc.estimator.EKF(model)
    kf.settings.t_step = problem.interval
    kf.setup()
    kf.x0, kf.P0 = problem.start, problem.covariance
    kf.set_initial_guess()

    def work() -> Any:
        for u, y in zip(problem.inputs[:count], problem.readings[1:], strict=False):
            z = kf.make_step(np.array([[y]]), u[:, None], problem.intensity, problem.noise)
        return problem.parameters(z)

    return work


def casadi_filter(problem: Problem) -> Callable[[], Work]:
    """One Runge-Kutta step a sample, as C that is compiled once and then run over the whole log."""
    size, h = len(problem.start), problem.interval
    belief, u = casadi.SX.sym("belief", size, 1 + size), casadi.SX.sym("u", problem.inputs.shape[1])
    y, z, P = casadi.SX.sym("y"), belief[:, 0], belief[:, 1:]
    a = problem.slopes(z, u)
    b = problem.slopes(z + h / 2 * a, u)
    c = problem.slopes(z + h / 2 * b, u)
    ahead = z + h / 6 * (a + 2 * (b + c) + problem.slopes(z + h * c, u))
    F = casadi.jacobian(ahead, z)
    P = F @ P @ F.T + problem.intensity * h
    gain = P[:, problem.read] / (P[problem.read, problem.read] + problem.noise)
    after = casadi.horzcat(ahead + gain * (y - ahead[problem.read]), P - gain @ P[problem.read, :])
    step = casadi.Function("step", [belief, u, y], [casadi.cse(after)])
    with tempfile.TemporaryDirectory() as folder:
        generator, library = casadi.CodeGenerator("step.c"), Path(folder, "step.so")
        generator.add(step)
        source = generator.generate(f"{folder}/")
        subprocess.run(["cc", "-O3", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
        whole = casadi.external("step", str(library)).fold(len(problem.readings) - 1)
    start = np.c_[problem.start, problem.covariance]
    arguments = [casadi.DM(x) for x in (start, problem.inputs[:-1].T, problem.readings[None, 1:])]
    return lambda: lambda: problem.parameters(whole(*arguments).full()[:, 0])


def do_mpc_horizon(problem: Problem, horizon: int, steps: int) -> Work:
    """The moving-horizon estimator, once its window has filled."""
    count, model = problem.states, do_mpc.model.Model("continuous")
    x = model.set_variable("_x", "x", (count, 1))
    u = model.set_variable("_u", "u", (problem.inputs.shape[1], 1))
    logs = model.set_variable("_p", "logs", (len(problem.start) - count, 1))
    model.set_rhs("x", problem.slopes(casadi.vertcat(x, logs), u)[:count])
    model.set_meas("y", x[problem.read], meas_noise=True)
    model.set_meas("held", u, meas_noise=False)
    model.setup()
    mhe = do_mpc.estimator.MHE(model, ["logs"])
    mhe.settings.t_step, mhe.settings.n_horizon = problem.interval, horizon
    mhe.settings.meas_from_data = True
    mhe.settings.supress_ipopt_output()
    weights = np.linalg.inv(problem.covariance)
    mhe.set_default_objective(weights[:count, :count], 1 / problem.noise, weights[count:, count:])
    mhe.setup()
    mhe.x0, mhe.p_est0 = problem.start[:count], problem.start[count:]
    mhe.set_initial_guess()
    rows = np.c_[problem.readings[1:], problem.inputs[:-1]][:, :, None]
    for row in rows[:horizon]:
        mhe.make_step(row)
    return lambda: [mhe.make_step(row) for row in rows[horizon : horizon + steps]]


def progpy_wait(problem: Problem, mean: Any, deviations: Any, goal: float, paths: int) -> Work:
    """The median seconds until the house's air reaches the goal, with the last inputs held."""
    names = ["air", "wall", "air_capacity", "wall_capacity", "inner", "outer"]

    class House(PrognosticsModel):
        inputs, states, outputs, events = ["heating", "outside"], names, ["air"], ["warm"]

        def dx(self, x: Any, u: Any) -> Any:
            z, held = [x[name] for name in names], [u["heating"], u["outside"]]
            slopes = [*_SLOPES["house"](z, held, *z[2:]), 0, 0, 0, 0]
            return self.StateContainer(dict(zip(names, slopes, strict=True)))

        def output(self, x: Any) -> Any:
            return self.OutputContainer({"air": x["air"]})

        def event_state(self, x: Any) -> Any:
            return {"warm": goal - x["air"]}

    step = problem.interval / 6  # Euler's method needs steps well within the air's time constant
    noises = np.sqrt(problem.intensity.diagonal() / step)
    house = House(process_noise=dict(zip(names, noises, strict=True)))
    held = house.InputContainer(dict(zip(house.inputs, problem.inputs[-1], strict=True)))
    start = MultivariateNormalDist(names, mean, np.diag(np.square(deviations)))

    def work() -> Any:
        found = MonteCarlo(house).predict(
            start, lambda t, x=None: held, n_samples=paths, dt=step, save_freq=1e99
        )
        return np.median(found.time_of_event.key("warm"))

    return work
