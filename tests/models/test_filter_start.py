"""A regression with derivatives fits the start of its filter, and so learns from short logs."""

import numpy as np
import pytest
from scipy import signal

from driftline.models.registry import read_settings
from tests.models.running import feed, values
from tests.reference import load

STEP = 0.01
CUTOFF = 2 * np.pi / (30 * STEP)
TRUTH = {"k": 2.0, "c": 0.3, "m": 0.02}
FIRST = {"kind": "regression", "target": "f", "terms": {"k": "x", "c": "d(x)"}}
SECOND = FIRST | {"terms": FIRST["terms"] | {"m": "d2(x)"}}


def swing(rng, count, mass=0.0, noise=0.0):
    """The position of a plant that is already moving, and the force on it."""
    rates = rng.uniform(1, 14, 6)
    angles = np.outer(STEP * np.arange(count), rates) + rng.uniform(0, 7, 6)
    x = np.sin(angles).sum(1)
    f = TRUTH["k"] * x + TRUTH["c"] * np.cos(angles) @ rates - mass * np.sin(angles) @ rates**2
    return x, f + noise * rng.normal(size=count)


def pieces(rng, lengths, **plant):
    times = np.concatenate([10 * k + STEP * np.arange(n) for k, n in enumerate(lengths)])
    return times, *np.hstack([swing(rng, n, **plant) for n in lengths])


def filtered(u, order=0):
    top, bottom = signal.butter(4, CUTOFF, analog=True)
    system = np.r_[top, np.zeros(order)], bottom
    return signal.lsim(system, u - u[0], STEP * np.arange(len(u)))[1] + (order == 0) * u[0]


def mode_columns(lengths):
    poles = CUTOFF * np.exp(1j * np.pi * np.array([5, 7]) / 8)
    columns = np.zeros((sum(lengths), 4 * len(lengths)))
    for k, (end, n) in enumerate(zip(np.cumsum(lengths), lengths, strict=True)):
        modes = np.exp(np.outer(STEP * np.arange(n), poles))
        columns[end - n : end, 4 * k : 4 * k + 4] = np.c_[modes.real, modes.imag]
    return columns


def by_piece(u, lengths, order=0):
    return np.concatenate([filtered(part, order) for part in np.split(u, np.cumsum(lengths)[:-1])])


def covers(report):
    return [e.low <= TRUTH[name] <= e.high for name, e in report.estimates.items()]


@pytest.mark.parametrize("lengths", [[30], [140], [40, 9, 75, 20]])
@pytest.mark.parametrize("variant", ["plain", "weighted", "instruments"])
def test_the_fit_is_that_of_a_batch_with_columns_for_the_modes(lengths, variant):
    rng = np.random.default_rng(1)
    times, x, f = pieces(rng, lengths, noise=0.3)
    w = rng.uniform(0.2, 5, len(x)) if variant == "weighted" else np.ones(len(x))
    z = x + 0.1 * rng.normal(size=len(x))
    keys = {"weighted": {"weight": "w"}, "instruments": {"instruments": ["z", "d(z)"]}}
    model = feed(FIRST | keys.get(variant, {}), times, x=x, f=f, w=w, z=z)

    def design(u):
        columns = np.c_[by_piece(u, lengths), by_piece(u, lengths, 1), mode_columns(lengths)]
        return np.sqrt(w)[:, None] * columns

    basis = np.linalg.qr(design(z if variant == "instruments" else x))[0].T
    batch = np.linalg.solve(basis @ design(x), basis @ (np.sqrt(w) * by_piece(f, lengths)))
    assert list(values(model).values()) == pytest.approx(batch[:2], rel=1e-6)


def test_each_of_two_correlated_equations_has_its_own_start():
    rng = np.random.default_rng(2)
    (x, f), (y, g) = swing(rng, 60, noise=0.3), swing(rng, 60, noise=0.3)
    table = FIRST | {
        "target": ["f", "g"],
        "terms": {"k": ["x", "y"], "c": ["d(x)", "d(y)"]},
        "noise_covariance": [["1", "0.5"], ["0.5", "2"]],
    }
    model = feed(table, STEP * np.arange(60), x=x, f=f, y=y, g=g)
    u, target = np.r_[x, y], np.r_[f, g]
    design = np.c_[by_piece(u, [60, 60]), by_piece(u, [60, 60], 1), mode_columns([60, 60])]
    whiten = np.kron(np.linalg.inv(np.linalg.cholesky([[1, 0.5], [0.5, 2]])), np.eye(60))
    batch = np.linalg.lstsq(whiten @ design, whiten @ by_piece(target, [60, 60]))[0]
    assert list(values(model).values()) == pytest.approx(batch[:2], rel=1e-6)


@pytest.mark.parametrize("held", [False, True])
def test_a_plant_far_from_rest_is_known_after_three_dozen_samples(held):
    times = STEP * np.arange(36)
    f = 5 * np.sin(9 * times) + 3 * np.cos(17 * times)
    plant = [[0, 1], [-TRUTH["k"] / TRUTH["m"], -TRUTH["c"] / TRUTH["m"]]], [[0], [1 / TRUTH["m"]]]
    x = signal.lsim((*plant, [[1, 0]], [[0]]), f, times, X0=[40, -300], interp=not held)[1]
    model = feed(SECOND | {"held": ["f"] * held}, times, x=x, f=f)
    # What remains is the error of a straight line between samples.
    assert values(model) == pytest.approx(TRUTH, rel=5e-3)


def test_uneven_first_intervals_do_not_set_the_cutoff():
    times = np.r_[0, 1e-5, STEP * np.arange(1, 80)]
    x = 3 + np.sin(9 * times)
    f = TRUTH["k"] * x + TRUTH["c"] * 9 * np.cos(9 * times)
    noisy = x + 1e-3 * np.random.default_rng(3).normal(size=len(x))
    assert values(feed(FIRST, times, x=noisy, f=f)) == pytest.approx({"k": 2, "c": 0.3}, rel=5e-3)


def test_the_measured_value_is_the_filtered_target_from_the_start():
    x, f = swing(np.random.default_rng(4), 25, noise=0.01)
    diagnostics = feed(FIRST, STEP * np.arange(25), x=x, f=f).report().diagnostics
    assert diagnostics.measured == pytest.approx(filtered(f)[-1])
    assert diagnostics.predicted == pytest.approx(diagnostics.measured, abs=0.01)


def test_intervals_hold_all_along_a_short_run():
    rng, settings = np.random.default_rng(5), read_settings(FIRST)
    ends = [20, 30, 40, 50, 60, 80, 100, 150, 250, 400]
    hits = []
    for _ in range(150):
        times, x, f = pieces(rng, [400], noise=0.3)
        samples = np.column_stack([{"x": x, "f": f}[name] for name in settings.signals])
        model = settings.build()
        for begin, end in zip([0, *ends], ends, strict=False):
            model.update_many(times[begin:end], samples[begin:end])
            hits.append(covers(model.report()))
    assert np.reshape(hits, (150, len(ends), 2)).mean((0, 2)).min() > 0.9


@pytest.mark.parametrize("lengths", [[20] * 3, [12] * 40, [40] * 20, [20] * 60 + [600]])
def test_short_pieces_give_true_intervals_and_no_alarm(lengths):
    rng, reports = np.random.default_rng(6), []
    for _ in range(60):
        times, x, f = pieces(rng, lengths, noise=0.3)
        reports.append(feed(FIRST, times, x=x, f=f).report())
    assert np.mean([covers(report) for report in reports]) > 0.88
    assert not any(r.diagnostics.change_time or r.diagnostics.outliers for r in reports)


@pytest.mark.parametrize("sun", [{}, {"aperture": "-I_sol"}])
def test_five_days_of_a_house_give_its_heat_loss(sun):
    log = load("rigs/test_house")
    terms = {"capacity": "d(T_int)", "loss": "T_int - T_ext"} | sun
    table = {"kind": "regression", "target": "P_hea", "terms": terms}
    model = feed(table, log["t_s"], **{name: log[name] for name in log.dtype.names})
    loss = model.report().estimates["loss"]
    assert loss.low < 51 < loss.high  # pySIP's fit of two nodes
    assert loss.value == pytest.approx(51, rel=0.2)
