"""The unknown parameters of some components, as one vector for `maximum_likelihood`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from driftline.estimators.time_series import lag_polynomials
from driftline.estimators.time_series.components import Component, Constant, Irregular, unknowns_of
from driftline.kernels.arrays import Array

_SIGNS = {"ar": 1, "ma": -1}  # a moving average is invertible when its negative is stationary


class Unknowns:
    def __init__(self, components: Mapping[str, Component]) -> None:
        self._components = components
        self.places: dict[tuple[str, str], slice] = {}
        flags: list[bool] = []
        for name, component in components.items():
            for key, size in unknowns_of(component).items():
                self.places[name, key] = slice(len(flags), len(flags) + size)
                flags += [key.endswith("variance")] * size
        self.positive = np.array(flags, dtype=bool)

    def natural(self, point: Array) -> Array:
        values = point.copy()
        for (_, key), place in self.places.items():
            if key in _SIGNS:
                values[place] = _SIGNS[key] * lag_polynomials.constrain(point[place])
        return values

    def named(self, values: Array) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        for (name, key), place in self.places.items():
            part = values[place].tolist()
            found.setdefault(name, {})[key] = tuple(part) if key in _SIGNS else part[0]
        return found

    def filled(self, point: Array) -> dict[str, Component]:
        values = self.named(self.natural(point))
        return {k: replace(c, **values.get(k, {})) for k, c in self._components.items()}  # type: ignore[type-var]

    def stderrs(self, point: Array, covariance: Array) -> dict[str, dict[str, Any]]:
        errors = np.sqrt(covariance.diagonal())
        for (_, key), place in self.places.items():
            if key in _SIGNS:
                steps = 1e-6 * np.eye(len(point))[place]
                slopes = np.array(
                    [self.natural(point + h) - self.natural(point - h) for h in steps]
                )
                slopes = slopes[:, place] / 2e-6
                errors[place] = np.sqrt((slopes.T @ covariance[place, place] @ slopes).diagonal())
        return self.named(errors)

    def starts(self, y: Array) -> list[Array]:
        """One guess; or two with ARMA coefficients, whose likelihood often has several peaks."""
        present = y[~np.isnan(y)]
        if len(present) < 2:
            raise ValueError(f"y has too few values to fit, got {len(present)}")
        centred = y - present.mean()
        plain = np.where(self.positive, np.mean(np.diff(present) ** 2) / 4 or 1.0, 0.0)
        other = plain.copy()
        alone = sum(not isinstance(c, Constant | Irregular) for c in self._components.values()) == 1
        for (name, key), place in self.places.items():
            if key == "value":
                plain[place] = other[place] = present.mean()
            elif key in _SIGNS and alone:
                orders = unknowns_of(self._components[name])
                p, q = orders.get("ar", 0), orders.get("ma", 0)
                if key == "ar":
                    plain[place] = other[place] = np.arcsin(lag_polynomials.levinson(centred, p)[0])
                if q:
                    rough = lag_polynomials.hannan_rissanen(centred, p, q)[key == "ma"]
                    free = lag_polynomials.unconstrain(_SIGNS[key] * rough)
                    other[place] = 0 if free is None else free
            elif key == "ar":  # at zero it could not be told from white noise
                plain[place.start], other[place.start] = 0.3, 1.1
        return [plain] if (plain == other).all() else [plain, other]
