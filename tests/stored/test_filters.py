"""Version 1 waited for the derivative filter to settle, and may have been stored while it did."""

from pathlib import Path

import numpy as np
import pytest

from driftline.models.registry import read_settings
from tests.models.running import values


@pytest.mark.parametrize("count", [5, 20, 200])
def test_a_filter_of_any_age_carries_on_without_a_transient(count):
    """Each file is version 1's `to_bytes` of this model, after that many of these samples."""
    settings = read_settings(
        {"kind": "regression", "target": "f", "terms": {"k": "x", "c": "d(x)"}}
    )
    model = settings.build()
    model.restore((Path(__file__).parent / "filters_v1" / f"after_{count}.bin").read_bytes())
    times = 0.01 * np.arange(count, count + 30)
    x = 3 + np.sin(9 * times)
    columns = {"x": x, "f": 2 * x + 0.3 * 9 * np.cos(9 * times)}
    model.update_many(times, np.column_stack([columns[name] for name in settings.signals]))
    assert values(model) == pytest.approx({"k": 2, "c": 0.3}, rel=2e-3)
