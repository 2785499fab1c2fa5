"""Quantiles for intervals."""

import math

from driftline.kernels import arrays

_NORMAL_95 = 1.959963984540054


def interval_factor(level: float = 0.95, freedom: float = math.inf) -> float:
    """How many standard errors a two-sided interval spans: Student's t quantile."""
    if level == 0.95 and freedom >= 30:
        # The Cornish-Fisher series is good to 1e-6 here, and spares the service loading SciPy.
        z, v = _NORMAL_95, 1 / freedom
        return z + v * (2.372271230298562 + v * (2.822498615739611 + v * (2.55585 + v * 1.58953)))
    if not 0 < arrays.number("level", level) < 1:
        raise ValueError(f"level must be between 0 and 1, got {level}")
    if not freedom > 0:
        return math.inf

    from scipy.special import stdtrit

    return float(stdtrit(freedom, (1 + level) / 2))
