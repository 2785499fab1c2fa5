"""The `equations` kind on real equipment, with the examples' configs."""

import numpy as np

from driftline.config.file import load_config
from driftline.models.base import Log
from tests.commands import ROOT
from tests.reference import load


def example(name):
    (stream,) = load_config(ROOT / "examples" / f"{name}.toml").streams.values()
    return stream.model


def log_of(settings, data, period=None):
    times = data["t_s"] if period is None else period * np.arange(len(data))
    return Log(np.array(times, float), np.column_stack([data[name] for name in settings.signals]))


def one_pass(settings, log):
    model = settings.build()
    model.update_many(*log)
    return model


def simulation_error(fitted, log):
    (simulated,) = fitted.simulate(log, given=50).values()
    return np.sqrt(np.mean((simulated - log.values[:, -1])[50:] ** 2))


def live_error(settings, model, log):
    """With what a live device has learned in place of a fit."""
    fitted = settings.fit([Log(log.times[:60], log.values[:60])])
    fitted.state = settings.plan.kernel.settle(model.state)
    return simulation_error(fitted, log)


def test_a_house():
    settings = example("house")
    model = one_pass(settings, log_of(settings, load("rigs/test_house")))
    loss = model.report().estimates["heat_loss"]
    print(loss)
    assert loss.low < 51 < loss.high < loss.low + 30
    assert model.changes == 0


def test_cascaded_tanks():
    settings = example("cascaded_tanks")
    first, second = (log_of(settings, load(f"rigs/cascaded_tanks{end}")) for end in ("", "_test"))
    model = one_pass(settings, first)
    errors = simulation_error(settings.fit([first]), second), live_error(settings, model, second)
    print(errors)
    assert errors[0] < 0.45
    assert errors[1] < 0.55
    assert model.changes == 0


def test_the_silverbox():
    settings, data, period = example("silverbox"), load("rigs/silverbox_multisine"), 1 / 610.35
    model = one_pass(settings, log_of(settings, data[:20_000], period))
    error = live_error(settings, model, log_of(settings, data[-20_000:], period))
    print(error)
    assert error < 0.002
    assert model.changes == 0
