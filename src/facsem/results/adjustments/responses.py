"""The joint normal distribution of the responses of one level, at one draw."""

import numpy as np
import scipy

from facsem.algebra.expressions import evaluate
from facsem.arrays import Ints, Mask, Matrix, Vector
from facsem.model.families import NormalFamily
from facsem.model.simulation import covariance_matrix
from facsem.model.structure import Model, Point


class Responses:
    """The predictor model's responses at a level, with a row for each and a column for each unit.

    Each unit's log density is quadratic in them. Its precision matrix and its gradient give the
    distribution of any of them given the rest.
    """

    def __init__(self, model: Model, point: Point, level: int) -> None:
        self._point, self._level = point, model.whole.levels[level]
        self._rows = model.whole.rows
        own = [s for s in model.submodels if s.automatic and s.variable.level == level]
        self.submodels = {each.variable.name: each for each in own}
        owners = {equation: each.variable for each in own for equation in each.equations}
        blocks = [each for each in model.blocks if each.equations[0] in owners]
        equations = [equation for block in blocks for equation in block.equations]
        self._places = {equation.name: k for k, equation in enumerate(equations)}
        weights = np.eye(len(equations))
        for row, equation in zip(weights, equations, strict=True):
            for term in (each for each in equation.terms if each.name in self._places):
                row[self._places[term.name]] = -evaluate(term.coefficient, point)
        covariance = scipy.linalg.block_diag(*(covariance_matrix(each, point) for each in blocks))
        scaled, first = np.linalg.solve(covariance, weights).T, self._level.first
        self._precision = scaled @ weights
        self._gradient = scaled @ np.array([evaluate(e.residual, point)[first] for e in equations])
        self.values = np.array([point[equation.response][first] for equation in equations])
        # Cluster means also belong to the level below, so they stay as they are.
        self._gaps = np.array(
            [
                np.isnan(model.whole_data.get(owners[e].column, 0 * self._rows))[first]
                for e in equations
            ]
        )
        self.free = self._gaps.copy()  # the missing responses that no rule has settled yet
        self._sampled = self.values.copy()

    def places(self, name: str) -> Ints:
        """Return the rows of a variable's responses."""
        return np.array([self._places[each.name] for each in self.submodels[name].equations])

    def is_missing(self, name: str) -> Mask:
        return np.asarray(self._gaps[self.places(name)[0]])

    def by_unit(self, values: Matrix, reduce: np.ufunc = np.fmax) -> Matrix:
        """Reduce values for the data's rows, along the last axis, to one for each unit."""
        arranged = np.where(self._rows >= 0, values[..., self._rows], np.nan)
        order = np.argsort(self._level.index, kind="stable")
        starts = np.searchsorted(self._level.index[order], np.arange(len(self._level)))
        return np.asarray(reduce.reduceat(arranged[..., order], starts, axis=-1))

    def observe(self, name: str, responses: Matrix) -> Vector:
        """Return the values that a variable has at these responses."""
        submodel = self.submodels[name]
        assert isinstance(submodel.family, NormalFamily)
        return submodel.family.observe(submodel, responses, self._point)

    def given_the_rest(self, place: int) -> tuple[Vector, float]:
        """Return a response's mean in each unit, and its SD, given all the other responses."""
        precision = self._precision[place, place]
        return self.values[place] - self._gradient[place] / precision, float(precision**-0.5)

    def free_given_the_rest(self, unit: int) -> tuple[Ints, Vector, Matrix]:
        """Return the rows of a unit's free responses, and their mean and covariance matrix."""
        places = np.flatnonzero(self.free[:, unit])
        covariance = np.linalg.inv(self._precision[np.ix_(places, places)])
        mean = self.values[places, unit] - covariance @ self._gradient[places, unit]
        return places, mean, covariance

    def move(self, units: Ints, values: Matrix) -> None:
        """Replace all the responses of some units."""
        self._gradient[:, units] += self._precision @ (values - self.values[:, units])
        self.values[:, units] = values

    def set_final(self, place: int, units: Ints, values: Vector) -> None:
        """Replace one response in some units, with no effect on the others' distributions."""
        self.values[place, units] = values

    def changes(self) -> Point:
        """Return the columns of the variables whose responses have moved."""
        found = Point()
        for name, submodel in self.submodels.items():
            own, column, index = (
                self.values[self.places(name)],
                submodel.variable.column,
                self._level.index,
            )
            moved = (own != self._sampled[self.places(name)]).any(axis=0)
            if moved.any():
                found |= dict(zip(submodel.responses, own[:, index], strict=True))
                found[column] = np.where(
                    moved[index], self.observe(name, own)[index], self._point[column]
                )
        return found
