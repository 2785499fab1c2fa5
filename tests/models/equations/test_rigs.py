"""The `equations` kind on real equipment, with the examples' configs."""

import numpy as np

from benchmarks.accuracy_rigs import as_fit, example, simulation_error
from driftline.models.base import Log
from tests.reference import load


def log_of(settings, data, period=None):
    times = data["t_s"] if period is None else period * np.arange(len(data))
    return Log(np.array(times, float), np.column_stack([data[name] for name in settings.signals]))


def follow(settings, log):
    model = settings.build()
    model.update_many(*log)
    return model


def test_a_house():
    settings = example("house")
    model = follow(settings, log_of(settings, load("rigs/test_house")))
    loss = model.report().estimates["heat_loss"]
    print(loss)
    assert loss.low < 51 < loss.high < loss.low + 30
    assert model.changes == 0


def test_cascaded_tanks():
    settings = example("cascaded_tanks")
    first, second = (log_of(settings, load(f"rigs/cascaded_tanks{end}")) for end in ("", "_test"))
    model = follow(settings, first)
    errors = [
        simulation_error(each, second)
        for each in (settings.fit([first]), as_fit(settings, model, first))
    ]
    print(errors)
    assert errors[0] < 0.45
    assert errors[1] < 0.55
    assert model.changes == 0


def test_the_silverbox():
    settings, data, period = example("silverbox"), load("rigs/silverbox_multisine"), 1 / 610.35
    first, last = (log_of(settings, part, period) for part in (data[:20_000], data[-20_000:]))
    model = follow(settings, first)
    error = simulation_error(as_fit(settings, model, first), last)
    print(error)
    assert error < 0.002
    assert model.changes == 0
