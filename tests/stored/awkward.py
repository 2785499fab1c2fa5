"""States in the midst of a quarantine, a hold or a change, and what they read.

To record a release's, run this file with that release on the path, and name a new zip file. It
uses public names only. Never change or remove the samples of a released version.
"""

import json
import sys
import zipfile

import numpy as np

import driftline as dl
from driftline.embedded import Estimator

STORED_AT, SAMPLES = 600, 630
LINE = {"kind": "regression", "target": "y", "terms": {"c": "1", "a": "u", "b": "v"}}
SUBJECTS = {
    "plain": lambda: dl.RLS(3, robust="spikes"),
    "forgetting": lambda: dl.RLS(3, 0.97, on_change="report"),
    "variable": lambda: dl.RLS(3, 0.97, min_forgetting=0.8),
    "window": lambda: dl.RLS(3, window=70),
    "constrained": lambda: dl.RLS(3, 0.97, constraints=([1, 1, 0], -1)),
    "prior": lambda: dl.RLS(3, 0.97, prior_covariance=10, noise_variance=0.01),
    "extended": lambda: dl.ExtendedLeastSquares(3, 0.97, noise_terms=1),
    "instrumental": lambda: dl.InstrumentalVariables(3, 0.97),
    "model": lambda: model(forgetting=0.97),
    "model window": lambda: model(window=70),
    "model fixed": lambda: model(forgetting=0.97, fixed={"a": -2}),
    "model regimes": lambda: model(regimes={"signals": ["side"], "count": 2}),
    "model instruments": lambda: model(instruments=["1", "u", "v"], forgetting=0.97),
    "model filtered": lambda: model(terms=LINE["terms"] | {"e": "d(u)"}, forgetting=0.97),
}
EVENTS = "calm", "spike", "quarantine", "changed", "rest"


def model(**settings):
    return Estimator(LINE | settings, sample_period=0.1)


def data(event, seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(SAMPLES), rng.normal(size=(SAMPLES, 2))])
    if event == "rest":
        X[200:, 2] = 0
    y = X @ [1, -2, 3] + 0.1 * rng.normal(size=SAMPLES)
    if event == "spike":
        y[STORED_AT - 1] += 30
    if event in ("quarantine", "changed"):
        y[STORED_AT - (3 if event == "quarantine" else 12) :] += 30
    return X, y


def feed(subject, X, y):
    if isinstance(subject, Estimator):
        signals = {"y": y, "u": X[:, 1], "v": X[:, 2], "side": np.sign(X[:, 1])}
        subject.update_many({name: signals[name] for name in subject.signals})
    elif isinstance(subject, dl.InstrumentalVariables):
        subject.update_many(X, y, X)
    else:
        subject.update_many(X, y)


def reopened(name, state):
    subject = SUBJECTS[name]()
    if not isinstance(subject, Estimator):
        return type(subject).from_bytes(state)
    subject.restore(state)
    return subject


def read(subject):
    if isinstance(subject, Estimator):
        report = subject.report()
        fitted = [each for each in report.estimates.values() if each.stderr is not None]
        values, stderrs = [each.value for each in fitted], [each.stderr for each in fitted]
        counts = [report.status, report.diagnostics.outliers, subject.changes]
    else:
        values, stderrs = subject.theta.tolist(), subject.stderr.tolist()
        counts = [getattr(subject, name, None) for name in ("excited", "outliers", "changes")]
    return {"values": values, "stderrs": stderrs, "counts": counts}


def record(path, seeds=1):
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for seed in range(int(seeds)):
            for name, build in SUBJECTS.items():
                for event in EVENTS:
                    subject, (X, y) = build(), data(event, seed)
                    feed(subject, X[:STORED_AT], y[:STORED_AT])
                    archive.writestr(f"{name},{event},{seed}.state", subject.to_bytes())
                    opening = read(subject)
                    feed(subject, X[STORED_AT:], y[STORED_AT:])
                    readings = {"opening": opening, "later": read(subject)}
                    archive.writestr(f"{name},{event},{seed}.json", json.dumps(readings))


if __name__ == "__main__":
    record(*sys.argv[1:])
