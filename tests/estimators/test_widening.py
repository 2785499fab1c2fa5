import numpy as np
import pytest

from driftline import RLS
from driftline.estimators.least_squares.core import rls_core
from driftline.estimators.migration.widening import widen


@pytest.mark.parametrize("keys", [{}, {"forgetting": 0.98}, {"window": 30}])
def test_a_widened_fit_goes_on_as_if_its_new_terms_had_been_zero(keys):
    random = np.random.default_rng(0)
    x = random.normal(size=(120, 4))
    x[:100, 2:] = 0
    y = x @ [1, 2, 3, 4] + random.normal(0, 0.1, 120)
    narrow, wide, widened = RLS(2, **keys), RLS(4, **keys), RLS(4, **keys)
    narrow.update_many(x[:100, :2], y[:100])
    core = rls_core(narrow)
    rls_core(widened).array[:] = widen(core.options.kernel_config(), core.array, 2)
    widened.update_many(x[100:], y[100:])
    wide.update_many(x, y)
    np.testing.assert_allclose(widened.theta, wide.theta, rtol=1e-9)
    np.testing.assert_allclose(widened.stderr, wide.stderr, rtol=1e-6)
