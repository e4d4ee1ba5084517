import pickle

import numpy as np
import pytest

from facsem.algebra import matrices
from facsem.algebra.calculus import degree, derivative, gradient
from facsem.algebra.expansion import expand
from facsem.algebra.expressions import (
    ONE,
    ZERO,
    call,
    choose,
    column,
    constant,
    dot,
    evaluate,
    exp,
    parameter,
    vector,
)

x, w, a, b = column("x"), column("w"), parameter("a"), parameter("b")
POINT = {x: np.array([0.3, 0.6, 0.9]), w: np.array([-1.0, 0.2, 2.0]), a: 0.4, b: -0.7}
UNARY = ["exp", "log", "sqrt", "log1p", "expm1", "tanh", "phi", "iphi", "abs"]
SMOOTH = [call(name, a * x) * w for name in UNARY] + [
    call("pow", x, a) / (b - w),
    call("min", x, a) * call("max", w, b),
    choose(call("lt", w, 1.0), a * a * x, exp(b * w) * a),
]


def slope(value, variable):
    ahead, behind = (POINT | {variable: POINT[variable] + step} for step in (1e-6, -1e-6))
    return (evaluate(value, ahead) - evaluate(value, behind)) / 2e-6


def test_equal_expressions_are_one_object_even_after_pickling():
    assert a * x * w is w * (x * a)
    assert pickle.loads(pickle.dumps(exp(a * x) + 1)) is exp(a * x) + 1


@pytest.mark.parametrize("value", SMOOTH, ids=repr)
def test_derivatives_in_both_modes(value):
    np.testing.assert_allclose(evaluate(derivative(value, x), POINT), slope(value, x), atol=1e-6)
    parts = [rate * derivative(node, a) for node, _, rate in gradient(value, 0, {a})]
    np.testing.assert_allclose(evaluate(sum(parts), POINT), slope(value, a), atol=1e-6)


def test_expansion_separates_parameters_from_columns():
    value = b * (x - (a + w)) * (x - 2) / a + call("min", x - a, 0.0)
    linear = expand(value)
    assert set(linear) == {ONE, x, w, x * x, x * w, call("min", x - a, 0.0)}
    assert not any(coefficient.by_row for coefficient in linear.values())
    rebuilt = sum(coefficient * atom for atom, coefficient in linear.items())
    np.testing.assert_allclose(evaluate(rebuilt, POINT), evaluate(value, POINT), atol=1e-12)


def test_degrees():
    assert [degree(x * w * a, *each) for each in ([x], [x, w], [b])] == [1, 2, 0]
    assert degree(x / w, x) == 1
    assert degree(x / w, w) == degree(exp(x), x) == np.inf


def test_symbolic_cholesky_and_inverse():
    matrix = np.array([[2, 0.5, 0.3], [0.5, 1, -0.2], [0.3, -0.2, 3]])
    inverse = matrices.inverse(matrices.cholesky([[constant(v) for v in row] for row in matrix]))
    found = [entry.key for row in inverse for entry in row]
    np.testing.assert_allclose(found, np.linalg.inv(np.linalg.cholesky(matrix))[np.tril_indices(3)])


def test_an_inner_product_is_one_node_with_the_value_and_slopes_of_the_sum():
    value = exp(dot(vector([a, ZERO, a * b]), vector([b, a, ONE])))
    assert evaluate(value, POINT) == pytest.approx(np.exp(2 * 0.4 * -0.7))
    assert evaluate(derivative(value, a), POINT) == pytest.approx(slope(value, a))
    assert dot(vector([a, ZERO]), vector([ZERO, b])) is ZERO
