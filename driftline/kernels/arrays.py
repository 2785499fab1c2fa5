"""Argument checks: each returns a float64 array or raises a ValueError naming the argument."""

import math
import operator
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from driftline.kernels.conversion import is_missing, to_floats

Array: TypeAlias = NDArray[np.float64]
_Choice = TypeVar("_Choice", bound=str)

LARGEST = 1e100  # squares of anything larger could overflow when summed
LEAST_FORGETTING = 1e-6


def floats(name: str, value: Any) -> Array:
    """NaN stands for whatever is missing: None, a masked entry or pandas' NA."""
    return _converted(name, value, "", "real numbers")


def durations(name: str, value: Any) -> Array:
    """In seconds, from numbers or timedeltas."""
    return _converted(name, value, "m", "real numbers of seconds, or timedeltas")


def instants(name: str, value: Any) -> Array:
    """In seconds, from numbers, timedeltas or datetimes."""
    return _converted(name, value, "mM", "real numbers of seconds, timedeltas or datetimes")


def _converted(name: str, value: Any, times: str, expected: str) -> Array:
    try:
        return np.require(to_floats(value, times), np.float64, ["C", "A"])
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise ValueError(f"{name} must hold {expected}, got {_brief(value)}") from None


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def finite(name: str, value: Any, *, gaps: bool = False) -> Array:
    """An array of any shape. With `gaps`, NaN and None mark missing entries."""
    array = floats(name, value)
    if array.size == 0 or (array.min() >= -LARGEST and array.max() <= LARGEST):
        return array
    bad = np.abs(array) > LARGEST if gaps else ~(np.abs(array) <= LARGEST)
    if bad.any():
        index = tuple(int(i) for i in np.argwhere(bad)[0])
        place = f" at index {', '.join(map(str, index))}" if index else ""
        cause = "; it cannot have missing values" if np.isnan(array[index]) else ""
        raise ValueError(
            f"{name} must be finite and within ±{LARGEST:g}, got {array[index]}{place}{cause}"
        )
    return array


def number(name: str, value: Any) -> float:
    array = finite(name, value)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, got shape {array.shape}")
    return float(array.item())


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result}")
    return result


def fraction(name: str, value: Any) -> float:
    result = number(name, value)
    if not 0 < result <= 1:
        raise ValueError(f"{name} must be above 0 and at most 1, got {result}")
    return result


def count(name: str, value: Any, least: int = 1, most: int = 2**31 - 1) -> int:
    try:
        result = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, got {_brief(value)}") from None
    if not least <= result <= most:
        raise ValueError(f"{name} must be from {least} to {most}, got {result}")
    return result


def vector(name: str, value: Any, size: int | None = None, *, gaps: bool = False) -> Array:
    """A single row or column counts as a vector too."""
    if gaps and size is not None and is_missing(value):
        return np.full(size, np.nan)
    array = finite(name, value, gaps=gaps)
    flat = array.ndim < 2 or (array.ndim == 2 and 1 in array.shape)
    if not flat or size not in (None, array.size):
        expected = "be a vector" if size is None else f"have {size} number{'s' * (size != 1)}"
        raise ValueError(f"{name} must {expected}, got shape {array.shape}")
    return array.reshape(-1)


def per_sample(name: str, value: Any, samples: int) -> Array:
    """One number for all the samples, or one for each."""
    array = finite(name, value)
    return np.full(samples, array) if array.ndim == 0 else vector(name, array, samples)


def weights(value: Any, samples: int) -> Array:
    array = per_sample("weights", value, samples)
    if (array < 0).any():
        raise ValueError(f"weights must not be negative, got {array.min()}")
    return array


def _shaped(name: str, array: Array, rows: int | None, columns: int | None) -> Array:
    if array.ndim != 2 or rows not in (None, len(array)) or columns not in (None, array.shape[1]):
        expected = f"({'any' if rows is None else rows}, {'any' if columns is None else columns})"
        raise ValueError(f"{name} must have shape {expected}, got {array.shape}")
    return array


def matrix(name: str, value: Any, rows: int | None = None, columns: int | None = None) -> Array:
    """A vector is read as the one row, or failing that the one column, that fits."""
    array = finite(name, value)
    if array.ndim < 2:
        is_row = rows in (None, 1) and columns in (None, array.size)
        array = array.reshape((1, -1) if is_row else (-1, 1))
    return _shaped(name, array, rows, columns)


def samples(name: str, value: Any, columns: int | None, *, gaps: bool = False) -> Array:
    """One row for each sample. A vector is read as samples of one number each."""
    array = finite(name, value, gaps=gaps)
    if array.ndim == 1 and (columns in (None, 1) or array.size == 0):
        array = array.reshape(-1, columns or 1)
    elif array.ndim == 1 and gaps and columns and all(map(is_missing, value)):
        array = np.full((len(array), columns), np.nan)
    return _shaped(name, array, None, columns)


def table(name: str, value: Any, rows: int, columns: int) -> Array:
    """Samples whose values the kernel checks for itself."""
    return _shaped(name, floats(name, value), rows, columns)


def covariance(name: str, value: Any, size: int) -> Array:
    """A scalar means that multiple of the identity, and a vector means a diagonal."""
    array = finite(name, value)
    if array.ndim < 2:
        array = np.diag(per_sample(name, array, size))
    return semidefinite(name, _shaped(name, array, size, size))


def semidefinite(name: str, array: Array) -> Array:
    """Check one square matrix or a stack of them, whatever their units, and symmetrise."""
    variances = np.diagonal(array, axis1=-2, axis2=-1)
    if (variances < 0).any():
        raise ValueError(f"{name} must have no negative variance, got {variances.min()}")
    if np.count_nonzero(array) == np.count_nonzero(variances):
        return array.copy()
    scale = np.sqrt(np.where(variances > 0, variances, 1e-30 * max(variances.max(), 1e-100)))
    correlation = array / scale[..., None] / scale[..., None, :]
    if np.abs(correlation - correlation.swapaxes(-1, -2)).max() > 1e-6:
        raise ValueError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(correlation).min() < -1e-6:
        raise ValueError(f"{name} must be positive semi-definite")
    return (array + array.swapaxes(-1, -2)) / 2


def forgetting_factors(
    forgetting: Any, dt: Any, half_life: float, window: int, samples: int
) -> Array:
    """Each sample's factor, given directly or by its interval."""
    if forgetting is not None:
        if dt is not None or window:
            raise ValueError(f"forgetting cannot be given with {'a window' if window else 'dt'}")
        factors = per_sample("forgetting", forgetting, samples)
        if not ((factors > 0) & (factors <= 1)).all():
            raise ValueError("forgetting must be above 0 and at most 1")
        return np.maximum(factors, LEAST_FORGETTING)
    if not half_life:
        raise ValueError("dt is only used with half_life")
    if dt is None:
        raise ValueError("dt, the seconds since the last sample, is needed with half_life")
    # The C library's exp2, as in the single-sample path: NumPy's can differ in the last bit.
    exponents = -intervals(dt, samples) / half_life
    return np.fromiter(map(math.exp2, exponents.tolist()), np.float64).clip(min=LEAST_FORGETTING)


def intervals(dt: Any, samples: int, longest: float = math.inf) -> Array:
    """`longest` is the interval beyond which an unstable model overflows."""
    array = per_sample("dt", durations("dt", dt), samples)
    if (array < 0).any():
        raise ValueError(f"dt must not be negative, got {array.min()}")
    if longest < math.inf and (array > longest).any():
        raise ValueError(
            f"dt must be at most {longest:g} for this unstable model, got {array.max()}"
        )
    return array


def missing_regressors(names: tuple[str, ...]) -> ValueError:
    return ValueError(
        f"the observation depends on the regressor {', '.join(map(repr, names))}; "
        "give observation= with each step's row, as from TimeSeries.observation(X)"
    )


def choice(name: str, value: Any, choices: tuple[_Choice, ...]) -> _Choice:
    if not isinstance(value, str) or value not in choices:
        expected = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {expected}, got {_brief(value)}")
    return choices[choices.index(value)]


def pair(name: str, value: Any, form: str) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair {form}, got {_brief(value)}") from None
    return first, second


def nearest_semidefinite(computed: Array) -> Array:
    """A computed covariance, without the asymmetry and negative variances of rounding."""
    symmetric = (computed + computed.T) / 2
    scale = np.sqrt(np.maximum(symmetric.diagonal(), 0))
    safe = np.where(scale > 0, scale, np.inf)
    values, vectors = np.linalg.eigh(symmetric / safe / safe[:, None])
    if values.min() >= 0 and scale.all():
        return symmetric
    if values.min() < -1e-6:  # some variance is itself no more than rounding error
        scale, (values, vectors) = np.ones(len(scale)), np.linalg.eigh(symmetric)
    root = scale[:, None] * vectors * np.sqrt(values.clip(min=0))
    return np.asarray(root @ root.T)
