"""A timeline takes a batch by a shortcut."""

import numpy as np

from driftline.engine.devices.timeline import Timeline


def test_a_timeline_takes_a_batch_as_it_takes_its_rows():
    chance = np.random.default_rng(0)
    for _ in range(200):
        whole, single, start = Timeline(), Timeline(), 0.0
        for length in chance.choice([1, 2, 3, 4, 5, 33, 34, 35, 36, 37, 90], 4):
            times = start + chance.choice([0.01, 0.02, 5.0], length, p=[0.6, 0.35, 0.05]).cumsum()
            values, start = chance.choice([1.5, -2.0, np.nan], (length, 2)), times[-1]
            assert whole.admit_all(times, values)
            for time, row in zip(times.tolist(), values.tolist(), strict=True):
                single.admit(time, row)
            assert whole.to_numbers() == single.to_numbers()
