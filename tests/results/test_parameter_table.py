"""The parameter table of a facsem script."""

import numpy as np
import pytest
from helpers import quick, survey

DATA = survey(120).assign(id=np.arange(120) // 10, t=np.arange(120) % 10)
DATA["z"] = np.sin(DATA.id)


def names(table):
    cells = table[["lhs", "op", "rhs", "group", "level"]].astype(str).to_numpy()
    return [" ".join(filter(None, row)) for row in cells]


def test_rows_values_and_what_is_free():
    text = "f -> v1 v2@l v3; y ~ f x*m; v1 ~~ v2@cov(0.1); v3 ~~ y; o ~ x; m ~ o.latent;"
    fit = quick(text, DATA, latent="f", ordinal="o", parameters="twice = 2*l")
    table = fit.parameter_table()
    assert " ".join(table.columns[:8]) == "lhs op rhs group level label free median"
    table = table.set_axis(names(table))
    assert table.index.is_unique and table.index[-1] == "twice :="
    assert table.free[["f =~ v2", "y ~ f", "y ~ x:m", "m ~ o", "v3 ~~ y", "o | t2"]].all()
    assert not table.free[["f =~ v1", "f ~1", "v1 ~~ v2", "o | t1", "o ~~ o", "twice :="]].any()
    assert table["median"]["twice :="] == pytest.approx(2 * table["median"]["f =~ v2"])
    assert (table["median"]["v1 ~~ v2"], table.label["f =~ v2"]) == (0.1, "l")


@pytest.mark.parametrize(
    ("text", "commands", "expected"),
    [
        ("g ~ x; y ~ g;", {"nominal": "g"}, ["g#2 ~ x", "g#3 ~1", "y ~ g#2"]),
        ("y ~ x; var(y) ~ x;", {}, ["var(y) ~1", "var(y) ~ x"]),
        ("g ~ x;", {"count": "g"}, ["dispersion(g) ~1"]),
        ("{ v1 v2 } ~ 1@f; f ~ 1;", {"latent": "f"}, ["f =~ v1", "f ~1"]),
        (
            "y ~ x z | x;",
            {"clusterid": "id"},
            ["y ~ x within", "y ~ z id", "y ~1 id", "y ~~ y within", "y ~~ y id", "y ~~ y$x id"],
        ),
        ("y ~ y.lag;", {"clusterid": "id", "timeid": "t"}, ["y ~ y&1 within"]),
        ("y ~ x@b;", {"group": "d", "parameters": "k = b[0] - b[1]"}, ["y ~ x 0", "k :="]),
        ("y ~ x;", {"bygroup": "d"}, ["y ~ x 0", "y ~ x 1"]),
    ],
)
def test_names(text, commands, expected):
    found = names(quick(text, DATA, **commands).parameter_table())
    assert len(set(found)) == len(found) and set(expected) <= set(found)
