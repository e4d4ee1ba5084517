"""The slots of correlations reach all positive definite matrices of a pattern, and no others."""

import numpy as np
import pytest
from helpers import build

from facsem.algebra.expressions import evaluate, numbers, total
from facsem.model.simulation import is_possible
from facsem.sampling.density.coordinates import Coordinates

MEANS = "v1 ~ 1; v2 ~ 1; v3 ~ 1; v4 ~ 1; y ~ 1;"


@pytest.mark.parametrize(
    "pattern",
    [
        "v1:v3 ~~ v2:v4;",
        "v1 ~~ v2; v2 ~~ v3; v3 ~~ v4; v4 ~~ v1;",
        "v1 v2 ~~ v2 v3; y ~~ v2 v4; v4 ~~ v1 v3;",
    ],
)
def test_correlations_and_their_slots(pattern):
    model = build(MEANS + pattern)
    coordinates = Coordinates([model])
    parameters, slots = [*coordinates.slots], [*coordinates.slots.values()]

    def decoded(values):
        point = dict(zip(slots, values, strict=True))
        return numbers([coordinates.values[each] for each in parameters], point)

    log_jacobian, steps = total(coordinates.log_jacobians), 1e-6 * np.eye(len(slots))
    for values in np.random.default_rng(1).normal(size=(5, len(slots))):
        point = dict(zip(parameters, decoded(values), strict=True))
        assert all(is_possible(block, point) for block in model.blocks)
        assert [*coordinates.encode(point).values()] == pytest.approx(values)
        assert numbers(coordinates.inverses(), point) == pytest.approx(values)
        slopes = [(decoded(values + step) - decoded(values - step)) / 2e-6 for step in steps]
        found = evaluate(log_jacobian, dict(zip(slots, values, strict=True)))
        assert found == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)
