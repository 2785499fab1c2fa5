"""One of each public thing that can be pickled, and a use for it.

To record a release's pickles, run this file with that release on the path, and name a new folder.
It uses public names only. Never change or remove the samples of a released version.
"""

import dataclasses
import importlib
import json
import os
import pickle
import sys
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import driftline as dl
from driftline import simulators, timeseries
from driftline.client import Update
from driftline.embedded import Estimator
from driftline.flink.plan import Plan
from driftline.models import Estimate, Settings
from driftline.service import Config, load_config

PUBLIC_MODULES = ["driftline"] + [
    f"driftline.{name}"
    for name in ("client", "embedded", "flink", "models", "service", "simulators", "timeseries")
]
STEPS = np.arange(40.0)
X = np.column_stack([np.ones(40), np.sin(STEPS), np.cos(0.7 * STEPS)])
Y = X @ [1, -2, 3] + 0.3 * np.sin(STEPS**2)


def local_level(noises=(0.5, 2.0)):
    return dl.KalmanFilter(dl.StateSpace(1, 1, *noises), mean=0, covariance=10)


def estimators():
    nonlinear = np.sin, np.tanh, 0.1, 0.2
    yield dl.RLS(3, forgetting=0.99)
    yield dl.ExtendedLeastSquares(3, noise_terms=1)
    yield dl.InstrumentalVariables(3)
    yield dl.Bilinear(1, 3)
    yield dl.SequentialKMeans(2, 3)
    yield dl.RLSBank(dl.RLS(3), 40)
    yield dl.KalmanBank(local_level(), 40)
    yield local_level()
    yield dl.FixedLagSmoother(local_level(), 2)
    yield dl.FixedPointSmoother(local_level())
    yield dl.ExtendedKalmanFilter(*nonlinear, mean=[0.5], covariance=1)
    yield dl.UnscentedKalmanFilter(*nonlinear, mean=[0.5], covariance=1)


def results():
    run = local_level().filter(Y)
    yield from (run, run.consistency(), local_level().model)
    yield dl.least_squares(X, Y)
    yield dl.combine([1, 2], np.eye(2))
    yield dl.kmeans(X, 2)
    yield dl.maximum_likelihood(local_level, [1, 1], Y)
    yield dl.expectation_maximisation(local_level(), Y)
    bilinear = dl.Bilinear(1, 3)
    bilinear.update_many(X[:, None], Y)
    yield bilinear.solve()
    fit = timeseries.TimeSeries(level=timeseries.Level(), noise=timeseries.Irregular()).fit(Y)
    yield from (fit, fit.model, fit.model.decompose(Y)["level"], fit.model.forecast(Y, 2))
    yield from (timeseries.select_ar(Y, 3), timeseries.time_varying_ar(Y, 1, drift_variance=0.01))
    yield from (timeseries.Level(1), timeseries.Trend(1, 2), timeseries.Seasonal(4, 1))
    yield from (timeseries.AR([0.5], 1), timeseries.ARMA([0.5], [0.2], 1))
    yield from (timeseries.Regressor(), timeseries.Constant(3), timeseries.Irregular(1))
    line = Estimator({"kind": "regression", "target": "y", "terms": {"a": "x"}}, sample_period=1)
    line.update_many(x=X[:, 1], y=Y)
    yield line.report()
    counts = {"devices": 1, "time": 2.0, "samples": 3, "changes": 0}
    flags = {"frozen": False, "retained": True, "status": "tracking"}
    estimates = {"a": Estimate(1.0, 0.1, 0.8, 1.2, "kg")}
    yield Update(stream="s", device="d", estimates=estimates, **counts, **flags)


def simulator_parts():
    yield simulators.SCENARIOS["thermometer"].run(duration=1, seed=0)
    yield from (simulators.Fault(factor=2, start=1), simulators.Constant(1))
    yield from (simulators.CauchySensor(0.1), simulators.UniformSensor(0.1))


def things():
    for estimator in estimators():
        use(estimator)
        yield type(estimator).__name__, estimator
    for number, result in enumerate((*results(), *simulator_parts())):
        yield f"{number} {type(result).__name__}", result
    for name, scenario in simulators.SCENARIOS.items():
        yield f"scenario {name}", scenario
    for path in sorted(Path().glob("*.toml")):
        yield f"config {path.stem}", load_config(path)
    yield "flink plan", Plan("regression.toml")
    yield "functions", [dl.least_squares, dl.fuse, timeseries.select_arma, load_config]


def use(thing):
    """Works the thing, and gives what came of it as plain data."""
    match thing:
        case dl.RLS() | dl.ExtendedLeastSquares():
            thing.update_many(X, Y)
            return use(thing.theta)
        case dl.InstrumentalVariables():
            thing.update_many(X, Y, X)
            return use(thing.theta)
        case dl.Bilinear():
            thing.update_many(X[:, None], Y)
            return use(thing.solve().product)
        case dl.SequentialKMeans():
            thing.update_many(X)
            return use(thing.centres)
        case dl.RLSBank():
            for shift in range(4):
                thing.update(np.roll(X, shift, axis=0), np.roll(Y, shift))
            return use(thing.thetas)
        case dl.KalmanBank():
            thing.step(Y[:, None])
            return use(thing.means)
        case _ if hasattr(thing, "filter"):
            thing.filter(Y)
            return use(thing.mean)
        case dl.StateSpace():
            return use(dl.KalmanFilter(thing))
        case timeseries.TimeSeries():
            return use(thing.forecast(Y, 2).means)
        case simulators.Scenario():
            return use(thing.run(duration=5 / thing.rate, seed=0).measured)
        case Plan():
            return use(thing.config())
        case Config():
            return {name: [each.topic, use(each.model)] for name, each in thing.streams.items()}
        case Settings():
            model = thing.build()
            usable = model.update_many(STEPS, np.resize(X, (40, len(thing.signals))))
            return [thing.kind, usable, *thing.signals]
        case _ if dataclasses.is_dataclass(thing):
            fields = (field.name for field in dataclasses.fields(thing))
            return {name: use(getattr(thing, name)) for name in fields if name[0] != "_"}
        case Mapping():
            return {name: use(each) for name, each in thing.items()}
        case list() | tuple():
            return [use(each) for each in thing]
        case np.ndarray() | np.generic():
            return thing.tolist()
    return thing.__name__ if callable(thing) else thing


def readings(thing):
    """`use`, and also what a result works out when it is asked."""
    asked = {
        name: use(getattr(thing, name)())
        for name in ("interval", "consistency")
        if dataclasses.is_dataclass(thing) and hasattr(thing, name)
    }
    return {"class": type(thing).__name__, "use": use(thing), **asked}


def record(folder):
    folder = Path(folder).absolute()
    os.chdir(Path(dl.__file__).parents[1] / "examples")  # So that no path of this machine is kept.
    names = {name: importlib.import_module(name).__all__ for name in PUBLIC_MODULES}
    (folder / "names.json").write_text(json.dumps(names, indent=1) + "\n", encoding="utf-8")
    with zipfile.ZipFile(folder / "pickles.zip", "x", zipfile.ZIP_DEFLATED) as archive:
        for name, thing in things():
            archive.writestr(f"{name}.pickle", pickle.dumps(thing))
            archive.writestr(f"{name}.json", json.dumps(readings(thing)))


if __name__ == "__main__":
    record(sys.argv[1])
