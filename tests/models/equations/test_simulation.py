"""Each form of the language, run freely by the kernel, against SciPy and the linear filter."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from driftline import KalmanFilter, StateSpace
from driftline.models.registry import read_settings
from tests.models.equations.plants import HOUSE, house_log, plant, simulate

TIMES = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.08, 80))
INPUT = np.random.default_rng(1).normal(size=80)


def held(t):
    return INPUT[max(np.searchsorted(TIMES, t, side="right") - 1, 0)]


def curved(t, at):
    """The parabola through the last three samples, flattened after a shorter interval."""
    k = np.searchsorted(TIMES, at)
    line = np.interp(t, TIMES, INPUT)
    if k < 2:
        return line
    parabola = np.polyval(np.polyfit(TIMES[k - 2 : k + 1] - at, INPUT[k - 2 : k + 1], 2), t - at)
    before, interval = np.diff(TIMES[k - 2 : k + 1])
    return line + min(before / interval, 1) * (parabola - line)


def solved(slopes, start, times=TIMES, breaks=(), method="LSODA"):
    """`slopes(t, state, middle)` is smooth between the times and breaks around `middle`."""
    knots = np.union1d(times, [t for t in breaks if times[0] < t < times[-1]])
    rows = [start]
    for span in pairwise(knots):
        run = solve_ivp(slopes, span, rows[-1], method, args=[np.mean(span)], rtol=1e-9, atol=1e-12)
        rows.append(run.y[:, -1])
    return np.array(rows)[np.isin(knots, times)].T


def assert_follows(found, wanted, within):
    """`within` is a part of the course's range."""
    np.testing.assert_allclose(found, wanted, rtol=0, atol=within * np.ptp(wanted))


@pytest.mark.parametrize(
    "equations",
    [
        ["m * d2(x) + c * d(x) + 30 * x = u"],
        ["d2(x) = (u - c * d(x) - 30 * x) / m"],
        ["u = m * d2(x) + c * d(x) + 30 * x"],
        ["x = (u - c * d(x) - d2(x) * m) / 30"],
        ["0 = -(d2(x) / 2 + d2(x) / 2) * m - c * d(x) - 30 * x + u"],
        ["m * a = net", "net = u - spring - c * d(x)", "a = d2(x)", "spring = 30 * x"],
        ["d(x) = v", "m * d(v) = u - c * v - 30 * x"],
        ["m * d(v) + c * d(x) = u - 30 * x", "v = d(x)"],
    ],
)
def test_every_way_to_write_a_spring_is_exact(equations):
    initial = {"v": 0} if "d(v)" in "".join(equations) else {}
    settings = plant(*equations, parameters={"m": 2}, fixed={"c": 0.5}, initial=initial)
    wanted = solved(lambda t, s, at: [s[1], (held(at) - 0.5 * s[1] - 30 * s[0]) / 2], [0.1, 0])
    assert_follows(simulate(settings, TIMES, u=INPUT, x=0.1)["x"], wanted[0], 1e-7)


CART = "3 * d2(x) + 0.5 * cos(a) * d2(a) = u + 0.5 * d(a)**2 * sin(a)"
POLE = "cos(a) * d2(x) + 0.5 * d2(a) = 9.81 * sin(a)"


@pytest.mark.parametrize("equations", [(CART, POLE), (POLE, CART)])
def test_a_cart_and_pole_passes_through_the_level(equations):
    def slopes(t, s, at):
        _, v, a, w = s
        masses = [[3, 0.5 * np.cos(a)], [np.cos(a), 0.5]]
        both = np.linalg.solve(masses, [held(at) + 0.5 * w**2 * np.sin(a), 9.81 * np.sin(a)])
        return [v, both[0], w, both[1]]

    found = simulate(plant(*equations, initial={"a": np.pi / 2}), TIMES, u=INPUT)
    wanted = solved(slopes, [0, 0, np.pi / 2, 0])
    for name, course in zip(["x", "d(x)", "a", "d(a)"], wanted, strict=True):
        assert_follows(found[name], course, 5e-3)


@pytest.mark.parametrize("angle", [0, 1, np.pi / 2])
def test_coupled_derivatives_whose_every_factor_can_vanish(angle):
    settings = plant("cos(a) * d(x) - sin(a) * d(y) = 1", "sin(a) * d(x) + cos(a) * d(y) = 0")
    found = simulate(settings, [0, 1], a=angle)
    assert [found["x"][1], found["y"][1]] == pytest.approx([np.cos(angle), -np.sin(angle)])


def test_a_stiff_reaction_over_ever_longer_gaps():
    settings = plant(
        "d(x) = -0.04 * x + 1e4 * y * z",
        "d(y) = 0.04 * x - 1e4 * y * z - 3e7 * y**2",
        "d(z) = 3e7 * y**2",
        initial={"y": 0, "z": 0},
    )

    def robertson(t, s, at):
        first, last = -0.04 * s[0] + 1e4 * s[1] * s[2], 3e7 * s[1] ** 2
        return [first, -first - last, last]

    times = np.append(0, np.logspace(-4, 4, 30))
    found = simulate(settings, times, x=1)
    for name, course in zip("xyz", solved(robertson, [1, 0, 0], times), strict=True):
        assert_follows(found[name], course, 2e-3)


def test_a_long_gap_ends_at_the_steady_state():
    for equation, rest in [("d(x) = 3 - 2 * x", 1.5), ("d(x) = 3 - 2 * sqrt(x)", 2.25)]:
        assert simulate(plant(equation), [0, 1, 1e9], x=9)["x"][-1] == pytest.approx(rest, rel=1e-3)


@pytest.mark.parametrize(
    ("delayed", "time"),
    [("delay(u, 0.33)", 0.33), ("delay(u, T)", 0.33), ("delay(delay(u, T), 0.2)", 0.53)],
)
def test_a_delayed_input_is_exact(delayed, time):
    settings = plant(f"d(x) = {delayed} - x + 0 * T", parameters={"T": 0.33})
    (wanted,) = solved(lambda t, s, at: held(at - time) - s, [0.0], breaks=TIMES + time)
    assert_follows(simulate(settings, TIMES, u=INPUT)["x"], wanted, 1e-7)


def test_a_delayed_state_is_near_for_slow_motion_and_costs_its_states_once():
    settings = plant("d2(x) = -x", "late = delay(x, 0.3)", "twice = 2 * delay(x, 0.3)")
    found = simulate(settings, TIMES, x=1)
    assert_follows(found["late"][30:], np.cos(TIMES - TIMES[0] - 0.3)[30:], 1e-4)
    assert len(settings.plan.system.states) == 4


@pytest.mark.parametrize(
    ("right", "slope", "within"),
    [
        ("u - 4 * x", lambda u, x: u - 4 * x, 1e-7),
        ("u - x**3", lambda u, x: u - x**3, 1e-3),
        ("1 - (2 + u) * x", lambda u, x: 1 - (2 + u) * x, 5e-3),
    ],
)
@pytest.mark.parametrize("smooth", [[], ["u"]])
def test_inputs_are_held_unless_they_are_smooth(right, slope, within, smooth):
    def slopes(t, s, at):
        return slope(curved(t, at) if smooth else held(at), s)

    found = simulate(plant(f"d(x) = {right}", smooth=smooth), TIMES, u=INPUT, x=1)
    assert_follows(found["x"], solved(slopes, [1.0])[0], within)


def test_a_table_of_a_state():
    settings = plant("d(x) = 1 + u - table(x, [0, 0.5, top], [0, 0.1, 0.8])", fixed={"top": 1})
    (wanted,) = solved(
        lambda t, s, at: 1 + held(at) - np.interp(s, [0, 0.5, 1], [0, 0.1, 0.8]), [-0.5]
    )
    assert_follows(simulate(settings, TIMES, u=INPUT, x=-0.5)["x"], wanted, 1e-3)


def test_each_sample_adds_the_likelihood_of_the_linear_kalman_filter():
    settings, (times, rows) = read_settings(HOUSE), house_log(1400)
    model, plan = settings.build(), settings.plan
    model.update_many(times[:1350], rows[:1350])
    for k in range(1350, 1400):
        own = plan.kernel.parts(model.state.copy())
        guesses = [each.guess for each in settings.parameters.values()]
        air, wall, inner, outer = guesses * np.exp(own.unknowns[3:])
        scales = np.exp(own.scaling[:, 0] + own.scaling[:, 1:] @ own.unknowns)
        linear = StateSpace(
            [[-inner / air, inner / air], [inner / wall, -(inner + outer) / wall]],
            [[1, 0]],
            np.diag(scales**2 * np.exp(own.unknowns[1:3])),
            np.exp(own.unknowns[0]),
            control=np.diag([1 / air, outer / wall]),
            continuous=True,
        ).discretise(600)
        mean = linear.transition @ own.mean + linear.control @ rows[k - 1, :2]
        spread = linear.transition @ own.covariance @ linear.transition.T + linear.process_noise
        sensor = StateSpace(np.eye(2), [[1, 0]], np.zeros((2, 2)), linear.observation_noise)
        kalman = KalmanFilter(sensor, mean, (spread + spread.T) / 2)
        kalman.filter(rows[k : k + 1, 2:])
        model.update(times[k], rows[k].tolist())
        added = plan.kernel.parts(model.state).loss - own.loss
        assert added + np.log(2 * np.pi) / 2 == pytest.approx(-kalman.log_likelihood, abs=1e-6)
