"""A case tells how its data arise once. One world draws them from that, and another scores them."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from validation.calibration.distributions import Array, Distribution, Unusable

MISSING_SHARE = 0.15


class World(Protocol):
    def given(self, name: str, values: Array) -> Array:
        """A column of the design."""

    def latent(self, distribution: Distribution, names: str = "", repeats: int = 1) -> Array:
        """Values that the data do not hold. Those with `names` in the script are ranked."""

    def observe(
        self,
        names: str,
        distribution: Distribution,
        missing: float = MISSING_SHARE,
        repeats: int = 1,
    ) -> Array:
        """Columns, missing completely at random. A cluster's value `repeats` on its rows."""

    def hide(self, name: str, rows: Array) -> None:
        """Make a column missing where `rows` is 1."""

    def censor(self, name: str, values: Array, floor: float, ceiling: float) -> Array:
        """Record a column as no lower and no higher than these. Returns what others depend on."""


class Simulation:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self.complete: dict[str, Array] = {}
        self.observed: dict[str, Array] = {}
        self.censored: set[str] = set()

    def given(self, name: str, values: Array) -> Array:
        self.observed[name] = values
        return values

    def latent(self, distribution: Distribution, names: str = "", repeats: int = 1) -> Array:
        values = distribution.draw(self._rng).repeat(repeats, axis=0)
        self.complete |= zip(names.split(), np.atleast_2d(values.T), strict=False)
        return values

    def observe(
        self,
        names: str,
        distribution: Distribution,
        missing: float = MISSING_SHARE,
        repeats: int = 1,
    ) -> Array:
        values = distribution.draw(self._rng)
        for name, column in zip(names.split(), np.atleast_2d(values.T), strict=True):
            kept = self._rng.random(column.size) >= missing
            # facsem takes the categories from the data, so it would fit another model.
            if np.unique(column[kept]).size < max(distribution.categories, 2):
                raise Unusable
            self.complete[name] = self.observed[name] = column.repeat(repeats)
            if missing:
                self.hide(name, np.where(kept, 0.0, 1.0).repeat(repeats))
        return values.repeat(repeats, axis=0)

    def hide(self, name: str, rows: Array) -> None:
        if not rows.any():
            raise Unusable
        self.observed[name] = np.where(rows == 1, np.nan, self.observed[name])

    def censor(self, name: str, values: Array, floor: float, ceiling: float) -> Array:
        self.observed[name] = np.clip(self.observed[name], floor, ceiling)
        self.censored.add(name)
        if np.sum((floor < self.observed[name]) & (self.observed[name] < ceiling)) < 2:
            raise Unusable
        return values


class Scoring:
    """Collects the terms of the log likelihood that hold no latent and no missing value."""

    def __init__(self, observed: Mapping[str, Array]) -> None:
        self._observed = observed
        self.terms: list[float] = []

    def given(self, name: str, values: Array) -> Array:
        return values

    def latent(self, distribution: Distribution, names: str = "", repeats: int = 1) -> Array:
        return np.full(distribution.shape, np.nan).repeat(repeats, axis=0)

    def observe(
        self,
        names: str,
        distribution: Distribution,
        missing: float = MISSING_SHARE,
        repeats: int = 1,
    ) -> Array:
        values = np.array([self._observed[name] for name in names.split()]).T.squeeze()
        terms = distribution.log_density(values[::repeats])
        self.terms.extend(terms[~np.isnan(terms)])
        return values

    def hide(self, name: str, rows: Array) -> None:
        """The observed data lack those values already."""

    def censor(self, name: str, values: Array, floor: float, ceiling: float) -> Array:
        return np.where((floor < values) & (values < ceiling), values, np.nan)
