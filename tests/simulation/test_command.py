"""SIMULATE draws what it says."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import facsem
from facsem.analysis import read_recipe
from facsem.cli import main
from facsem.language.commands import split_commands


def drawn(statements, seed=1):
    commands = split_commands(f"SIMULATE: {statements}\nSEED: {seed};", "test.imp")
    return read_recipe(commands, None).dataset.frame


def test_normal_takes_a_variance_and_tildes_give_a_correlation():
    data = drawn(
        """n = 200000;
        define: b = 0.5; x1 ~~ x2 = 0.3;
        n: x1:x2 = normal(1, 4); twice := 2 * b; y ~ normal(twice * x1, 9);"""
    )
    assert list(data) == ["x1", "x2", "twice", "y"]
    data = data.drop(columns="twice")
    assert_allclose(data.mean(), [1, 1, 1], atol=0.03)
    assert_allclose(data.cov(), [[4, 1.2, 4], [1.2, 4, 1.2], [4, 1.2, 13]], atol=0.12)


def test_uniform_bernoulli_and_missing():
    data = drawn(
        "n = 100000; n: u = uniform(2, 6); d = bernoulli((u - 2) / 4); m = missing(d, u) + 0 * u;"
    )
    assert_allclose([data.u.mean(), data.u.var()], [4, 16 / 12], atol=0.015)
    assert data.d[data.u > 5].mean() == pytest.approx(7 / 8, abs=0.008)
    assert data.m.equals(data.u.mask(data.d == 1))


def test_three_levels_are_nested_and_sizes_are_totals():
    data = drawn(
        """pupil(1) = 24; class(2) = 6; school(3) = 2;
        school: s = normal(0, 1); class: c = normal(s, 1); pupil: t = pupil.time;"""
    )
    assert data.school.tolist() == [1] * 12 + [2] * 12
    assert data["class"].tolist() == np.repeat(range(1, 7), 4).tolist()
    assert data.t.tolist() == [1, 2, 3, 4] * 6
    assert (data.s.nunique(), data.c.nunique()) == (2, 6)


def test_series_are_stationary_from_their_first_occasion():
    data = drawn(
        """day(1) = 2 * 10000; person(2) = 10000;
        day: e1:e2 = normal(0, 1); e1 ~~ e2 = 0.4;
        y = 0.6 * y.lag - 0.3 * x.lag + e1; x = 0.5 * x.lag + e2;"""
    )
    carry, shocks = np.array([[0.6, -0.3], [0, 0.5]]), np.array([1, 0.4, 0.4, 1])
    same = np.linalg.solve(np.eye(4) - np.kron(carry, carry), shocks).reshape(2, 2)
    expected = np.block([[same, (carry @ same).T], [carry @ same, same]])
    assert_allclose(np.cov(data[["y", "x"]].to_numpy().reshape(-1, 4).T), expected, atol=0.07)


def test_the_seed_decides_the_data():
    text = "n = 5; n: x = normal(0, 1);"
    assert drawn(text).equals(drawn(text))
    assert not drawn(text).equals(drawn(text, seed=2))


def test_a_script_with_no_model_writes_its_data(tmp_path, capsys):
    text = "n = 20; n: x = normal(0, 1); y = normal(x, 1);"
    (script := tmp_path / "a.imp").write_text(f"SIMULATE: {text}\nSAVE: dataset = a.csv;")
    assert main(["run", str(script), "--seed", "7"]) == 0
    assert "20 rows of x y" in capsys.readouterr().out
    assert_allclose(pd.read_csv(tmp_path / "a.csv"), drawn(text, seed=7))
    for ask in (facsem.run(script).summary, facsem.Model.from_script(script).plan):
        with pytest.raises(facsem.FacsemError, match="add a MODEL"):
            ask()


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("define: b = 1;", "starts with its levels"),
        ("n = 2.5; n: x = normal(0, 1);", "whole number"),
        ("a(1) = 10; b(2) = 3; a: x = normal(0, 1);", "shared equally"),
        ("n = 9; n: x = normal(0, -1);", "variance cannot be negative"),
        ("n = 9; n: x = normal(0);", r"normal\(mean, variance\)"),
        ("n = 9; n: x = bernoulli(2);", "between 0 and 1"),
        ("n = 9; n: x = poisson(2);", "unknown function 'poisson'"),
        ("n = 9; n: x = normal(z, 1);", "does not define 'z'"),
        ("n = 9; n: x = y; y = x;", "in terms of one another"),
        ("n = 9; n: x = normal(0, 1); x = 2;", "defined twice"),
        ("n = 99; n: x = ln(normal(0, 1));", "undefined or infinite"),
        ("n = 9; define: x = normal(0, 1);", "holds constants"),
        ("n = 9; n: x = normal(0, 1); u = uniform(0, 1); x ~~ u = 0.3;", "joins normal draws"),
        ("n = 9; n: x1:x2 = normal(0, 4); x1 ~~ x2 = 2;", "this is a correlation"),
        ("n = 9; n: a1:a3 = normal(0, 1); a1 ~~ a2 a3 = .9; a2 ~~ a3 = -.9;", "contradict"),
        ("a(1) = 8; b(2) = 2; a: x = normal(0, 1); b: z = x;", "lower level"),
    ],
)
def test_a_fault_is_named(statements, message):
    with pytest.raises(facsem.ScriptError, match=message):
        drawn(statements)
