"""A position controller that retunes itself when its load triples, beside one that does not.

python examples/self_tuning.py [PLOT.png]
"""

import sys
from collections.abc import Mapping

import numpy as np
from scipy.linalg import expm

from driftline.embedded import Estimator
from driftline.models import Estimate

MODEL = {"kind": "spring_mass_damper"}
MASS, DAMPING, STIFFNESS = 2.0, 1.0, 3.0
PERIOD = 0.01  # s between samples
RETUNE = 10  # samples between looks at the estimate
STEP, HOLD = 0.1, 400  # the target moves by 0.1 m every 400 samples
LOADED, SAMPLES = 1500, 3200  # the mass triples at sample 1500
POLE = 4.0  # rad/s, the ω of the closed loop
NOISE = 1e-4  # m


class Controller:
    """force = ki·∫(target - x) - kp·x - kd·ẋ"""

    def __init__(self) -> None:
        self.force = self.speed = self.position = 0.0
        self.place_poles(MASS, DAMPING, STIFFNESS)

    def place_poles(self, mass: float, damping: float, stiffness: float) -> None:
        # M·s³ + (D + kd)·s² + (K + kp)·s + ki = M·(s + ω)·(s² + 1.5·ω·s + ω²)
        self.mass = mass
        self.kd = 2.5 * mass * POLE - damping
        self.kp = 2.5 * mass * POLE**2 - stiffness
        self.ki = mass * POLE**3

    def retune(self, status: str, estimates: Mapping[str, Estimate]) -> None:
        """Keep the old gains until the model is tracking and knows the mass to 10 %."""
        if status != "tracking":
            return
        mass, damping, stiffness = (estimates[name] for name in ("mass", "damping", "stiffness"))
        if 2 * mass.stderr < 0.1 * mass.value:
            self.place_poles(mass.value, damping.value, stiffness.value)

    def step(self, target: float, position: float) -> float:
        # In increments, so that new gains do not jolt the force.
        moved = position - self.position
        faster = 0.5 * (moved / PERIOD - self.speed)
        self.force += self.ki * (target - position) * PERIOD - self.kp * moved - self.kd * faster
        self.position, self.speed = position, self.speed + faster
        return self.force


class Loop:
    """The simulated plant under a controller, with a record of the run."""

    def __init__(self, seed: int = 0) -> None:
        self.controller = Controller()
        self.positions: list[float] = []
        self.assumed_masses: list[float] = []
        self._state = np.zeros(2)
        self._random = np.random.default_rng(seed)
        self._light, self._heavy = transition(MASS), transition(3 * MASS)

    def step(self) -> tuple[float, float, float]:
        """Measure, act and move on by one period. Returns the time, force and measured position."""
        k = len(self.positions)
        position = self._state[0] + self._random.normal(0, NOISE)
        force = self.controller.step(target(k), position)
        self.positions.append(self._state[0])
        self.assumed_masses.append(self.controller.mass)
        self._state = (self._light if k < LOADED else self._heavy) @ [*self._state, force]
        return k * PERIOD, float(force), float(position)


def transition(mass: float) -> np.ndarray:
    """From position, speed and a held force to the next position and speed."""
    rates = np.array([[0, mass, 0], [-STIFFNESS, -DAMPING, 1], [0, 0, 0]]) / mass
    return expm(rates * PERIOD)[:2]


def target(k: int) -> float:
    return STEP * (1 - k // HOLD % 2)


def run_self_tuning(seed: int = 0) -> Loop:
    loop, estimator = Loop(seed), Estimator(MODEL)
    for k in range(1, SAMPLES + 1):
        time, force, position = loop.step()
        estimator.update(time=time, force=force, position=position)
        if k % RETUNE == 0:
            report = estimator.report()
            loop.controller.retune(report.status, report.estimates)
    return loop


def run_fixed(seed: int = 0) -> Loop:
    loop = Loop(seed)
    for _ in range(SAMPLES):
        loop.step()
    return loop


def compare(tuned: Loop, fixed: Loop) -> None:
    """Print how far the last step strays from the same step before the load."""
    for name, loop in (("self-tuning", tuned), ("fixed", fixed)):
        steps = np.reshape(loop.positions, (-1, HOLD)) / STEP
        print(
            f"{name}: the step response changed by {np.abs(steps[-1] - steps[1]).max():.1%} and "
            f"overshoots by {max(0, -steps[-1].min()):.1%}, tuned for {loop.controller.mass:.2f} kg"
        )


def plot(tuned: Loop, fixed: Loop, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.4), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    samples = np.arange(SAMPLES)
    times, truth = samples * PERIOD, {"color": "0.3", "linestyle": ":", "zorder": 3}
    top.plot(times, target(samples), label="target, true mass", **truth)
    bottom.plot(times, np.where(samples < LOADED, MASS, 3 * MASS), **truth)
    for name, loop, colour in (("fixed", fixed, "#d55e00"), ("self-tuning", tuned, "#0072b2")):
        top.plot(times, loop.positions, color=colour, label=name)
        bottom.plot(times, loop.assumed_masses, color=colour)
    top.set(ylabel="position (m)", xlim=(0, SAMPLES * PERIOD))
    bottom.set(xlabel="time (s)", ylabel="tuned for (kg)", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    runs = run_self_tuning(), run_fixed()
    compare(*runs)
    plot(*runs, sys.argv[1] if len(sys.argv) > 1 else "self-tuning.png")
