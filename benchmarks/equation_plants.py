"""Plants with known truth for the `equations` kind, simulated without any of its code."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from driftline.kernels.arrays import Array

Random = np.random.Generator


class Plant(NamedTuple):
    model: dict[str, Any]  # the `model` table, less its guesses
    truth: dict[str, float]
    slopes: Callable[..., Sequence[Array]]  # of (states, inputs, *parameters)
    inputs: Callable[[Random, int], dict[str, Array]]
    start: Sequence[float]
    disturbances: Sequence[float]  # each state's standard deviation over one second
    sensors: dict[str, tuple[int, float]]  # the state that each reads, and its noise
    interval: float
    substeps: int = 8


class Run(NamedTuple):
    model: dict[str, Any]
    truth: dict[str, float]
    times: Array
    signals: dict[str, Array]
    states: Array


def levels(rng: Random, count: int, low: float, high: float, hold: int) -> Array:
    """Random levels, each held for a random time."""
    return rng.uniform(low, high, count)[np.cumsum(rng.random(count) < 1 / hold)]


def _weather(rng: Random, count: int) -> dict[str, Array]:
    day = 5 * np.sin(2 * np.pi * (np.arange(count) / 48 + rng.random()))
    heating = 2000.0 * (levels(rng, count, 0, 1, 20) > 0.5)
    return {"P_hea": heating, "T_ext": day + levels(rng, count, 0, 12, 200)}


def _reactor(x: Array, u: Array, rate: float, energy: float, heat: float, cooling: float) -> Any:
    reaction = rate * np.exp(energy * (1 / 350 - 1 / x[1])) * x[0]
    return (1 - x[0]) / 60 - reaction, (340 - x[1]) / 60 + heat * reaction + cooling * (u[0] - x[1])


def _root(level: Array) -> Array:
    return np.sqrt(np.maximum(level, 0))


PLANTS = {
    "pendulum": Plant(
        {
            "equations": ["d2(angle) + damping * d(angle) + gravity * sin(angle) = gain * torque"],
            "measured": ["angle"],
        },
        {"damping": 0.6, "gravity": 9.0, "gain": 2.0},
        lambda x, u, c, g, b: (x[1], b * u[0] - c * x[1] - g * np.sin(x[0])),
        lambda rng, count: {"torque": levels(rng, count, -2.5, 2.5, 25)},
        start=(2.2, 0),
        disturbances=(0, 0.1),
        sensors={"angle": (0, 0.02)},
        interval=0.05,
    ),
    "tanks": Plant(
        {
            "equations": [
                "d(upper) = pump_gain * pump - passing * sqrt(upper)",
                "d(lower) = passing * sqrt(upper) - leaving * sqrt(lower)",
            ],
            "measured": ["lower"],
        },
        {"pump_gain": 0.04, "passing": 0.1, "leaving": 0.05},
        lambda x, u, b, k, c: (b * u[0] - k * _root(x[0]), k * _root(x[0]) - c * _root(x[1])),
        lambda rng, count: {"pump": levels(rng, count, 1, 5, 30)},
        start=(1.5, 5),
        disturbances=(0.01, 0.005),
        sensors={"lower": (1, 0.03)},
        interval=4,
    ),
    "house": Plant(
        {
            "equations": [
                "air_capacity * d(T_int) = P_hea - inner * (T_int - wall)",
                "wall_capacity * d(wall) = inner * (T_int - wall) - outer * (wall - T_ext)",
            ],
            "measured": ["T_int"],
        },
        {"air_capacity": 2e6, "wall_capacity": 1.5e7, "inner": 500, "outer": 70},
        lambda x, u, a, w, i, o: (
            (u[0] - i * (x[0] - x[1])) / a,
            (i * (x[0] - x[1]) - o * (x[1] - u[1])) / w,
        ),
        _weather,
        start=(20, 18),
        disturbances=(1e-3, 1e-3),
        sensors={"T_int": (0, 0.05)},
        interval=1800,
    ),
    "reactor": Plant(
        {
            "equations": [
                "reaction = rate * exp(energy * (1 / 350 - 1 / T)) * reactant",
                "d(reactant) = (1 - reactant) / 60 - reaction",
                "d(T) = (340 - T) / 60 + heat * reaction + cooling * (jacket - T)",
            ],
            "measured": ["T"],
            "initial": {"reactant": 0.5},
        },
        {"rate": 0.017, "energy": 6000, "heat": 80, "cooling": 0.035},
        _reactor,
        lambda rng, count: {"jacket": levels(rng, count, 315, 355, 40)},
        start=(0.7, 340),
        disturbances=(5e-4, 0.03),
        sensors={"T": (1, 0.1)},
        interval=3,
    ),
    "predators": Plant(
        {
            "equations": [
                "d(prey) = birth * prey - hunting * prey * predators - 0.004 * prey**2",
                "d(predators) = feeding * prey * predators - (death + cull) * predators",
            ],
            "measured": ["prey", "predators"],
        },
        {"birth": 1.0, "hunting": 0.05, "feeding": 0.02, "death": 0.6},
        lambda x, u, a, b, c, d: (
            a * x[0] - b * x[0] * x[1] - 0.004 * x[0] ** 2,
            c * x[0] * x[1] - (d + u[0]) * x[1],
        ),
        lambda rng, count: {"cull": levels(rng, count, 0, 0.4, 40)},
        start=(60, 10),
        disturbances=(0.5, 0.2),
        sensors={"prey": (0, 1.5), "predators": (1, 0.7)},
        interval=0.2,
    ),
    "stiff": Plant(  # a fan whose current settles forty times faster than it is sampled
        {
            "equations": [
                "0.0005 * d(current) = voltage - resistance * current - constant * speed",
                "inertia * d(speed) = constant * current - drag * speed * abs(speed)",
            ],
            "measured": ["current", "speed"],
        },
        {"resistance": 1.0, "constant": 0.05, "inertia": 1e-3, "drag": 4e-6},
        lambda x, u, r, k, j, c: (
            (u[0] - r * x[0] - k * x[1]) / 0.0005,
            (k * x[0] - c * x[1] * np.abs(x[1])) / j,
        ),
        lambda rng, count: {"voltage": levels(rng, count, 2, 12, 25)},
        start=(0, 50),
        disturbances=(0, 1.0),
        sensors={"current": (0, 0.05), "speed": (1, 0.5)},
        interval=0.02,
        substeps=64,
    ),
}

LAG = Plant(  # the smallest that is worth timing
    {"equations": ["lag * d(y) + y = gain * u"], "measured": ["y"]},
    {"lag": 10.0, "gain": 2.0},
    lambda x, u, lag, gain: ((gain * u[0] - x[0]) / lag,),
    lambda rng, count: {"u": levels(rng, count, -1, 1, 20)},
    start=(0,),
    disturbances=(0.01,),
    sensors={"y": (0, 0.03)},
    interval=1,
    substeps=2,
)


def simulate(
    name: str, seeds: Sequence[int], count: int, *, reach: float = 10, plant: Plant | None = None
) -> list[Run]:
    """Each run has parameters of its own, and guesses up to `reach` times off."""
    plant = plant or PLANTS[name]
    rngs = [np.random.default_rng([seed, *name.encode()]) for seed in seeds]
    size, h = len(plant.truth), plant.interval / plant.substeps
    truths = np.array([[*plant.truth.values()] * rng.uniform(0.85, 1.15, size) for rng in rngs])
    inputs = [plant.inputs(rng, count) for rng in rngs]
    held = np.array([[*each.values()] for each in inputs]).T
    x = np.tile(np.array(plant.start, float)[:, None], len(rngs))
    states = np.empty((count, *x.shape))
    for k in range(count):
        states[k] = x
        kicks = np.array([rng.normal(size=(len(x), plant.substeps)) for rng in rngs]).T
        for kick in kicks * np.array(plant.disturbances)[:, None] * np.sqrt(h):
            x = (
                _runge_kutta(lambda x, k=k: np.array(plant.slopes(x, held[k], *truths.T)), x, h)
                + kick
            )
    runs = []
    for j, (rng, truth) in enumerate(zip(rngs, truths, strict=True)):
        guesses = truth * reach ** rng.uniform(-1, 1, size)
        readings = {
            sensor: states[:, state, j] + noise * rng.normal(size=count)
            for sensor, (state, noise) in plant.sensors.items()
        }
        parameters = dict(zip(plant.truth, guesses.tolist(), strict=True))
        runs.append(
            Run(
                {"kind": "equations", **plant.model, "parameters": parameters},
                dict(zip(plant.truth, truth.tolist(), strict=True)),
                plant.interval * np.arange(count, dtype=float),
                inputs[j] | readings,
                states[:, :, j],
            )
        )
    return runs


def _runge_kutta(slopes: Callable[[Array], Array], x: Array, h: float) -> Array:
    a = slopes(x)
    b = slopes(x + h / 2 * a)
    c = slopes(x + h / 2 * b)
    return x + h / 6 * (a + 2 * (b + c) + slopes(x + h * c))
