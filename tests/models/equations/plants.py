"""Runs a plant's kernel at its guesses, and the house of the example."""

import tomllib

import numpy as np

from driftline.models.registry import read_settings
from tests.commands import ROOT

HOUSE_CONFIG = ROOT / "examples" / "house.toml"
HOUSE = tomllib.loads(HOUSE_CONFIG.read_text())["streams"]["house"]["model"]


def plant(*equations, **keys):
    return read_settings({"kind": "equations", "equations": equations, "measured": "x"} | keys)


def simulate(settings, times, **signals):
    """Each estimate's course with no learning. A sensor's number is its first reading."""
    plan = settings.plan
    state = plan.fresh.copy()
    plan.kernel.parts(state).scaling[:, 0] = -12  # little doubt, which would loosen the steps
    columns = [np.broadcast_to(signals.get(name, 0.0), len(times)) for name in settings.signals]
    rows = []
    for dt, row in zip(np.diff(times, prepend=times[0]), np.transpose(columns), strict=True):
        plan.kernel.predict(state, row, dt)
        rows.append(plan.kernel.read(state).values)
    assert plan.kernel.parts(state).failures == 0
    return dict(zip(plan.names, np.transpose(rows), strict=False))


def house_log(samples, seed=0):
    """Times, and the columns P_hea, T_ext and T_int of a house that loses 50 W/K."""
    chance, nodes, rows = np.random.default_rng(seed), np.array([18.0, 16.0]), []
    for k in range(samples):
        if k % 24 == 0:
            power = chance.choice([0.0, 1500.0])
        outside = 5 + 4 * np.sin(k / 23)
        rows.append([power, outside, nodes[0] + chance.normal(0, 0.03)])
        for _ in range(20):
            inward, outward = 300 * (nodes[0] - nodes[1]), 60 * (nodes[1] - outside)
            nodes += 30 * np.array([(power - inward) / 1.5e6, (inward - outward) / 6e6])
        nodes += chance.normal(0, 0.003, 2)
    return 600.0 * np.arange(samples), np.array(rows)
