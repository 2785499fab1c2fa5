"""A sample's stored numbers, and the arrivals that say nothing of pace."""

import json
import math

import numpy as np
import pytest

from driftline.engine.arrival import NominalArrival, recorded_arrival
from driftline.engine.routing import Engine
from driftline.engine.sample import Batch, Sample
from tests.engine.lines import line_config, points


@pytest.mark.parametrize("numbered", [False, True])
def test_a_batch_and_its_samples_have_the_same_stored_numbers(numbered):
    rng = np.random.default_rng(0)
    left_out = rng.random((50, 3)) < 0.3
    values = np.where(left_out | (rng.random((50, 3)) < 0.2), math.nan, rng.normal(size=(50, 3)))
    batch = Batch(np.arange(50.0), values, np.arange(50.0) + 7 if numbered else None, left_out)
    for sample, row in zip(batch.samples(), batch.to_numbers().tolist(), strict=True):
        np.testing.assert_equal(sample.to_numbers(), row)
        assert repr(Sample.from_numbers(sample.time, row, numbered=numbered)) == repr(sample)


def test_the_stored_numbers_keep_their_form():
    assert Sample(1.0, [2.0, math.nan], 9.0, (1,)).to_numbers() == [2.0, math.inf, 9.0]


@pytest.mark.parametrize(
    ("arrival", "followed"),
    [
        (float, True),
        (NominalArrival, False),
        (recorded_arrival, False),
        (lambda k: recorded_arrival(1.7e9 + k), True),
    ],
)
def test_only_a_wall_clock_shows_that_a_clock_was_set_back(arrival, followed):
    rows = points([5000 + k - 300 * (k >= 1000) for k in range(1100)])
    engine = Engine(line_config().streams)
    for k, row in enumerate(rows):
        engine.handle("lab/a/line", json.dumps(row).encode(), arrival(k))
    assert engine.streams["line"].devices["a"].time == rows[-1 if followed else 999]["t"]
