"""Records samples of the present stored formats: python -m tests.stored.record [FOLDER [KIND...]]

Run it once for each new format version, when its layout is final. The folder is named after that
version unless one is given. Kinds that are added later get a folder of their own, by naming them.
Never change or remove the samples of a released version.
"""

import base64
import json
import sys
import tomllib
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from driftline.config.root import Config
from driftline.embedded import Estimator
from driftline.engine.devices.export_file import Record, write_records
from driftline.engine.routing import Engine
from driftline.estimators import archive
from driftline.service.state.store import Store
from driftline.simulators import SCENARIOS
from tests.estimators.catalogue import CASES

FOLDER = Path(__file__).parent
EXAMPLES = FOLDER.parents[1] / "examples"
EXTRAS = {
    "regression": {"sequence": "n", "reorder_window": 3, "max_age": 5},
    "state_space": {"model": {"lag": 3}},
    "dc_motor": {"model": {"regimes": {"signals": ["speed"], "count": 2}}},
}
EMBEDDED = (
    {"kind": "regression", "target": "y", "terms": {"gain": "x", "offset": "1"}},
    {
        "kind": "equations",
        "equations": ["lag * d(y) + y = gain * x + offset"],
        "measured": ["y"],
        "parameters": {"lag": 0.3, "gain": 1, "offset": 1},
    },
)


def estimator_sample(case):
    columns, estimator = case.data(np.random.default_rng(0), 300), case.build()
    case.many(estimator, *(column[:225] for column in columns))
    state, later = estimator.to_bytes(), [column[225:240] for column in columns]
    case.many(estimator, *later)
    return {
        "state": base64.b64encode(state).decode(),
        "later": [column.tolist() for column in later],
        "reading": case.read(estimator).tolist(),
    }


def embedded_sample(model):
    """Equations are stored in mid-search."""
    x, noise = np.random.default_rng(0).normal(size=(2, 60))
    y = lfilter([0, 1], [1, -0.5], x) + 0.5 + 0.1 * noise
    estimator = Estimator(model, sample_period=0.1)
    estimator.update_many(x=x[:50], y=y[:50])
    state, later = estimator.to_bytes(), {"x": x[50:].tolist(), "y": y[50:].tolist()}
    estimator.update_many(later)
    return {
        "model": model,
        "sample_period": 0.1,
        "state": base64.b64encode(state).decode(),
        "later": later,
        "values": {name: each.value for name, each in estimator.report().estimates.items()},
    }


def device_sample(kind):
    scenario = SCENARIOS["thermometer" if kind == "time_series" else kind]
    (table,) = tomllib.loads((EXAMPLES / f"{kind}.toml").read_text("utf-8"))["streams"].values()
    if kind == "time_series":
        table = {"time": "t", "model": table["model"] | {"value": "temperature"}}
    extra = EXTRAS.get(kind, {})
    table |= extra | {"topic": "a", "model": table["model"] | extra.get("model", {})}
    columns = scenario.run(1240 / scenario.rate).columns() | {"n": list(range(1240))}
    engine = Engine(Config(streams={kind: table}).streams)
    (device,) = engine.handle(
        "a", json.dumps({k: v[:1220] for k, v in columns.items()}).encode(), 0
    )
    state, later = device.to_bytes(), {name: column[1210:] for name, column in columns.items()}
    engine.handle("a", json.dumps(later).encode(), 0)
    return state, {"stream": table, "later": later, "message": device.message()}


def main(name=f"v{archive.VERSION}", *kinds):
    folder = FOLDER / name
    folder.mkdir()
    devices = {kind: device_sample(kind) for kind in kinds or [*SCENARIOS, "time_series"]}
    with Store(folder / "state.sqlite") as store:
        store.put_many((kind, "", state) for kind, (state, _) in devices.items())
    (folder / "state.sqlite.lock").unlink(missing_ok=True)
    with (folder / "export.jsonl").open("wb") as file:
        write_records(file, (Record(kind, "", state) for kind, (state, _) in devices.items()))
    samples = {
        "estimators": {name: estimator_sample(case) for name, case in CASES.items() if not kinds},
        "embedded": {model["kind"]: embedded_sample(model) for model in EMBEDDED if not kinds},
        "devices": {kind: sample for kind, (_, sample) in devices.items()},
    }
    (folder / "samples.json").write_text(json.dumps(samples) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
