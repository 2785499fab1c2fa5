"""The motor kinds, with default settings, on motors whose scales, rates and faults are random.

    python -m benchmarks.messy_motors [RUNS [FIRST_SEED]]

Every report along a run is judged. An estimate speaks when the status is `tracking` and it has a
value. It is badly wrong when it misses by over 1 % and by three half-intervals.
"""

import sys
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from driftline.embedded import Estimator
from driftline.kernels.arrays import Array

SAMPLES = 4000
REPORT_EVERY = 100
SUBSTEPS = 4  # in which a sample's drop follows the current
SETTLED = 30  # time constants in a sample interval, beyond which the log is telemetry
SPEED_CYCLE = 1e-3  # seconds; a slower log does not hold every reading of the speed
LEAST_WRONG = 0.01
TRAITS = ("all", "fast log", "slow log", "telemetry", "warming", "drop", "late speed")

Truth = dict[str, Array | float]


class Run(NamedTuple):
    kind: str
    interval: float
    signals: dict[str, Array]
    truth: Truth
    traits: list[str]


class Score(NamedTuple):
    speaks: float
    covers: float
    badly_wrong: float
    half_interval: float  # the median, as a part of the true value


def _scale(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _levels(random: np.random.Generator, low: float, high: float, hold: int) -> Array:
    return np.repeat(random.uniform(low, high, SAMPLES // hold + 1), hold)[:SAMPLES]


def _wander(random: np.random.Generator, low: float, high: float) -> Array:
    knots = np.arange(0, SAMPLES + 100, random.integers(20, 100))
    return np.interp(np.arange(SAMPLES), knots, random.uniform(low, high, len(knots)))


def _faults(random: np.random.Generator) -> tuple[Array, float, list[str]]:
    """The resistance's factor at each sample, the drop as a part of the voltage, their names."""
    warms, drops = random.random(2) < 0.5
    time = np.linspace(0, 1, SAMPLES)
    rise = warms * _scale(random, 0.02, 0.2) * -np.expm1(-time * _scale(random, 0.2, 1))
    names = ["warming"] * int(warms) + ["drop"] * int(drops)
    return 1 + rise, drops * _scale(random, 0.005, 0.06), names


def _measured(random: np.random.Generator, exact: set[str], **signals: Array) -> dict[str, Array]:
    return {
        name: x
        + (name not in exact) * random.normal(0, _scale(random, 0.002, 0.03) * x.std(), len(x))
        for name, x in signals.items()
    }


def _rate(steps: float) -> str:
    return "telemetry" if steps > SETTLED else "slow log" if steps > 0.5 else "fast log"


def _steppers(rows: list[list[Any]], interval: float) -> Array:
    """For each sample, the matrix that takes [x, u] to the next x, where ẋ = rows x + u."""
    entries = [np.broadcast_to(entry, SAMPLES) for row in rows for entry in row]
    poles, modes = np.linalg.eig(np.stack(entries, axis=1).reshape(-1, 2, 2))
    gains = np.exp(poles * interval), np.expm1(poles * interval) / poles
    blocks = [(modes * gain[:, None]) @ np.linalg.inv(modes) for gain in gains]
    return np.concatenate(blocks, axis=2).real


def dc_motor(random: np.random.Generator) -> Run:
    r, k, volts = _scale(random, 0.05, 20), _scale(random, 0.01, 1), _scale(random, 6, 300)
    electrical = _scale(random, 5e-4, 1e-2)
    mechanical, inductance = electrical * _scale(random, 5, 100), electrical * r
    inertia, steps = mechanical * k * k / r, _scale(random, 0.02, 300)
    interval, amps = steps * electrical, 0.2 * volts / r
    factor, drop, traits = _faults(random)
    lowest = random.choice([-1, 0.3])  # half of the motors reverse
    if steps > SETTLED:
        current = _wander(random, lowest * amps, amps)
        speed = _wander(random, lowest * volts / k, volts / k)
        voltage = r * factor * current + k * speed + drop * volts * np.sign(current)
    else:
        voltage = _levels(random, lowest * volts, volts, int(random.integers(10, 80)))
        load = k * _levels(random, lowest * amps, amps, int(random.integers(50, 300)))
        states, x = np.empty((SAMPLES, 2)), np.zeros(4)
        rows: list[list[Any]] = [[-factor / electrical, -k / inductance], [k / inertia, 0]]
        for n, step in enumerate(_steppers(rows, interval / SUBSTEPS)):
            states[n], x[3] = x[:2], -load[n] / inertia
            for _ in range(SUBSTEPS):
                x[2] = (voltage[n] - drop * volts * np.sign(x[0])) / inductance
                x[:2] = step @ x
        current, speed = states.T
    if interval <= SPEED_CYCLE and random.random() < 0.25:  # from the difference of two angles
        speed, traits = (speed + np.r_[speed[0], speed[:-1]]) / 2, [*traits, "late speed"]
    exact = {"voltage"} if random.random() < 0.5 else set()
    signals = _measured(random, exact, voltage=voltage, current=current, speed=speed)
    truth: Truth = {"resistance": r * factor, "inductance": inductance, "back_emf_constant": k}
    return Run("dc_motor", interval, signals, truth, [_rate(steps), *traits])


def pmsm(random: np.random.Generator) -> Run:
    flux, top, amps = _scale(random, 0.005, 0.5), _scale(random, 300, 3000), _scale(random, 2, 300)
    volts, l_d = flux * top, flux / amps * _scale(random, 0.2, 1)
    l_q, r = l_d * random.uniform(1, 2.5), volts / amps * _scale(random, 0.03, 0.3)
    steps = _scale(random, 0.02, 1000)
    interval = steps / np.hypot(top, r / l_d)
    factor, drop, traits = _faults(random)
    speed = _wander(random, 0.2 * top, top)
    if steps > SETTLED:
        i_d, i_q = _wander(random, -amps, -0.1 * amps), _wander(random, -0.5 * amps, amps)
        ohms = r * factor + drop * volts / np.hypot(i_d, i_q)
        v_d, v_q = ohms * i_d - speed * l_q * i_q, ohms * i_q + speed * (l_d * i_d + flux)
    else:
        hold = int(random.integers(10, 80))
        i_d, i_q = _levels(random, -amps, -0.3 * amps, hold), _levels(random, 0, amps, hold + 7)
        v_d, v_q = r * i_d - speed * l_q * i_q, r * i_q + speed * (l_d * i_d + flux)
        x, henries = np.array([i_d[0], i_q[0], 0, 0]), np.array([l_d, l_q])
        change = np.diff(speed, append=speed[-1])
        middle, ohms = speed + change / 2, r * factor
        rows = [[-ohms / l_d, middle * l_q / l_d], [-middle * l_d / l_q, -ohms / l_q]]
        for n, step in enumerate(_steppers(rows, interval / SUBSTEPS)):
            i_d[n], i_q[n] = x[:2]
            for part in range(SUBSTEPS):
                emf = flux * (speed[n] + change[n] * (part + 0.5) / SUBSTEPS)
                lost = drop * volts * x[:2] / np.hypot(*x[:2])
                x[2:] = ((v_d[n], v_q[n] - emf) - lost) / henries
                x[:2] = step @ x
    exact = {"v_d", "v_q"} if random.random() < 0.5 else set()
    signals = _measured(random, exact, v_d=v_d, v_q=v_q, i_d=i_d, i_q=i_q, speed=speed)
    truth: Truth = {
        "resistance": r * factor,
        "inductance_d": l_d,
        "inductance_q": l_q,
        "flux_linkage": flux,
    }
    return Run("pmsm", interval, signals, truth, [_rate(steps), *traits])


def judge(run: Run) -> Array:
    """For each report and estimate: covered, badly wrong and half-interval, or NaN if silent."""
    estimator, times = Estimator({"kind": run.kind}), run.interval * np.arange(SAMPLES)
    verdicts = np.full((SAMPLES // REPORT_EVERY, len(run.truth), 3), np.nan)
    for number, row in enumerate(verdicts):
        part = slice(number * REPORT_EVERY, (number + 1) * REPORT_EVERY)
        estimator.update_many({name: x[part] for name, x in run.signals.items()}, time=times[part])
        report = estimator.report()
        for verdict, (name, values) in zip(row, run.truth.items(), strict=True):
            true = np.broadcast_to(values, SAMPLES)[part][-1]
            value, _, low, high, _ = report.estimates[name]
            if report.status == "tracking" and not (value is None or low is None or high is None):
                half = (high - low) / 2
                wrong = abs(value - true) > max(3 * half, LEAST_WRONG * true)
                verdict[:] = low <= true <= high, wrong, half / true
    return verdicts


def score(judged: Iterable[Array]) -> Score:
    verdicts = np.concatenate([each.reshape(-1, 3) for each in judged])
    spoken = verdicts[~np.isnan(verdicts[:, 0])]
    covers, wrong, _ = spoken.mean(0).tolist()
    return Score(len(spoken) / len(verdicts), covers, wrong, float(np.median(spoken[:, 2])))


def draw(motor: Callable[[np.random.Generator], Run], count: int, first: int = 0) -> list[Run]:
    return [motor(np.random.default_rng(seed)) for seed in range(first, first + count)]


def main(count: int = 200, first: int = 0) -> None:
    print("| kind | runs | speaks | covers | badly wrong | median half-interval |")
    print("|---|---|---|---|---|---|")
    for motor in (dc_motor, pmsm):
        judged = [(["all", *run.traits], judge(run)) for run in draw(motor, count, first)]
        for trait in TRAITS:
            if chosen := [verdicts for traits, verdicts in judged if trait in traits]:
                figures = " | ".join(f"{100 * figure:.1f} %" for figure in score(chosen))
                print(f"| `{motor.__name__}` | {trait} ({len(chosen)}) | {figures} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
