"""The compiled interpreters against numpy and scipy."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from facsem.algebra.expressions import call, column, evaluate, log_mass, slot
from facsem.algebra.numeric import NUMPY_FUNCTIONS
from facsem.data.design import Design, Level
from facsem.kernels.normal import FAR
from facsem.kernels.rowwise import run_rows
from facsem.kernels.tape import OPERATIONS
from facsem.sampling.density.programs import ProgramBuilder
from facsem.sampling.density.storage import Storage
from facsem.sampling.density.tapes import compile_tape
from facsem.sampling.steps.row_step import normal, normal_between

a, b, out = column("a"), column("b"), column("out")
UNARY = OPERATIONS[OPERATIONS.index("exp") :]


def computed(value, first, second=0.0, uniforms=(), state=(), rows=None):
    size = np.size(first)
    storage = Storage(Design(np.arange(size), {0: Level("", np.arange(size), pd.RangeIndex(size))}))
    places = [storage.place(each) for each in (a, b, out)]
    builder = ProgramBuilder(storage, None if rows is None else {0: rows})
    builder.store({(out, 0): value})
    z = np.zeros(storage.shape)
    z[places] = np.broadcast_arrays(first, second, -1.0)
    tape, nodes = compile_tape(builder.numbers)
    run_rows(builder.build(nodes), tape, np.array(state, float), z, np.array(uniforms, float))
    return z[places[2]]


@pytest.mark.parametrize("operation", OPERATIONS)
def test_operations_by_rows_and_on_the_tape(operation):
    first, second = np.random.default_rng(0).normal(0, 2, (2, 700))
    second[:100], first[100:110] = first[:100], 0
    count = 1 if operation in UNARY else 2
    with np.errstate(all="ignore"):
        expected = NUMPY_FUNCTIONS[operation](*(first, second)[:count])
    by_rows = computed(call(operation, *(a, b)[:count]), first, second)
    np.testing.assert_allclose(by_rows, expected, rtol=1e-12, atol=1e-12)
    scalar = call(operation, *(slot(0), slot(1))[:count])
    on_tape = [
        computed(scalar, [0.0], state=pair)[0]
        for pair in zip(first[::20], second[::20], strict=True)
    ]
    np.testing.assert_allclose(on_tape, expected[::20], rtol=1e-12, atol=1e-12)


def test_a_program_writes_only_its_rows():
    first, rows = np.arange(600.0), np.arange(0, 600, 2)
    value = slot(0) * (a - 2) * (a + b) / slot(1) + 1
    expected = evaluate(value, {a: first, b: 3.0, slot(0): 0.5, slot(1): 4.0})
    found = computed(value, first, 3.0, state=[0.5, 4.0], rows=rows)
    np.testing.assert_allclose(found[rows], expected[rows])
    assert (found[1::2] == -1).all()


def test_exp_and_log_keep_their_special_values():
    values = [np.nan, np.inf, -np.inf, 0.0, -1.0, 800.0]
    np.testing.assert_allclose(
        computed(call("exp", a), values), [np.nan, np.inf, 0, 1, np.exp(-1), np.inf], atol=1e-100
    )
    np.testing.assert_allclose(
        computed(call("log", a), values), [np.nan, np.inf, np.nan, -np.inf, np.nan, np.log(800)]
    )


def test_normal_quantiles():
    shares = np.concatenate([np.logspace(-17, -1, 200), np.linspace(0.1, 0.999999, 200)])
    found = computed(normal("draw", 0), shares, uniforms=shares)
    np.testing.assert_allclose(found, special.ndtri(shares), atol=1e-11)


INTERVALS = [
    (-FAR, FAR),
    (-FAR, 0.3),
    (-1, 2),
    (0.5, 0.5001),
    (3, FAR),
    (10, 10.5),
    (-40, -39),
    (-FAR, -200),
]


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
def test_intervals_far_into_the_tails(lower, upper):
    shares = np.linspace(0.001, 0.999, 300)
    ends = np.full(300, float(lower)), np.full(300, float(upper))
    near, far = sorted((lower, upper) if lower + upper < 0 else (-upper, -lower), reverse=True)
    expected = special.log_ndtr(near) + np.log1p(
        -np.exp(special.log_ndtr(far) - special.log_ndtr(near))
    )
    np.testing.assert_allclose(computed(log_mass(a, b, 0), *ends), expected, rtol=1e-9, atol=1e-12)
    draws = np.sort(computed(normal_between(a, b, "draw", 0), *ends, uniforms=shares))
    exact = stats.truncnorm.ppf(
        shares, *(np.inf * x if abs(x) == FAR else x for x in (lower, upper))
    )
    np.testing.assert_allclose(draws, exact, atol=1e-8)
