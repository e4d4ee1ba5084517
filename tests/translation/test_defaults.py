"""The parameters that lavaan adds, fixes and holds equal."""

import pytest
from lavaan_models import described

F = "f =~ v1 + v2; g =~ v3 + v4\n"
U = "f =~ u1 + u2 + u3"
FREE = object()


def check(rows, expected):
    found = {name: rows.get(name) for name in expected}
    assert {k: FREE if isinstance(x, str) else x for k, x in found.items()} == expected


def test_a_whole_table():
    assert described("f =~ v1 + v2; y ~ f + x") == {
        "f =~ v1": 1,
        "f =~ v2": "f=~v2",
        "y ~ f": "y~f",
        "y ~ x": "y~x",
        **{f"{x} ~~ {x}": f"{x}~~{x}" for x in ("v1", "v2", "y", "f")},
        "v1 ~1": "v1~1",
        "v2 ~1": "v2~1",
        "y ~1": "y~1",
        "f ~1": 0,
    }


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (F, {}, {"f ~~ g": FREE, "v1 ~~ v2": None}),
        (F, {"orthogonal": True}, {"f ~~ g": 0}),
        (F + "g ~~ f", {"orthogonal": True}, {"f ~~ g": FREE}),
        (F + "g ~ f; f ~~ f", {"std_lv": True}, {"f =~ v1": FREE, "f ~~ f": 1, "g ~~ g": 1}),
        (F + "g + y + m ~ f; y ~ m", {}, {"g ~~ y": FREE, "y ~~ m": None, "g ~~ m": None}),
        (F + "v1 + y ~ x", {}, {"v1 ~~ y": None}),
        (F + "h =~ f + g", {}, {"f ~~ g": None, "h =~ f": 1}),
        ("f =~ v1; g =~ v2; v2 ~~ v2", {}, {"v1 ~~ v1": 0, "v2 ~~ v2": FREE}),
        ("f =~ v1; g =~ v1 + v2", {}, {"v1 ~~ v1": FREE}),
        (F + "g ~~ 0*g", {}, {"f ~~ g": 0}),
        ("y ~ x + m + w; x ~~ m", {}, {"x ~~ x": FREE, "x ~~ w": None, "w ~~ w": None}),
        (F + "y ~ f", {"is_growth": True}, {"v1 ~1": 0, "y ~1": 0, "f ~1": FREE}),
        (U, {"ordered": True}, {"u1 | t2": FREE, "u1 ~1": 0, "u1 ~*~ u1": 1}),
        (U, {"ordered": True, "parameterization": "theta"}, {"u1 ~~ u1": 1}),
        (
            "level: 1\n y + m ~ x\nlevel: 2\n y ~ z",
            {"cluster": "id"},
            {"y ~1": 0, "m ~1": FREE, "y ~1 between": FREE, "y ~~ y between": FREE},
        ),
    ],
)
def test_defaults(text, options, expected):
    check(described(text, **options), expected)


@pytest.mark.parametrize(
    ("kind", "equal"),
    [
        ("loadings", {"f =~ v2", "g =~ v4"}),
        ("intercepts", {"v1 ~1", "v2 ~1", "v3 ~1", "v4 ~1"}),
        ("means", {"f ~1"}),
        ("regressions", {"v1 ~ x"}),
        ("residuals", {"v1 ~~ v1", "v2 ~~ v2", "v3 ~~ v3", "v4 ~~ v4"}),
        ("residual.covariances", {"v1 ~~ v3"}),
        ("lv.variances", {"f ~~ f", "g ~~ g"}),
        ("lv.covariances", {"f ~~ g"}),
    ],
)
def test_each_kind_of_equality(kind, equal):
    rows = described(F + "v1 ~ x; v3 ~~ v1; f ~ 1", group="side", group_equal=kind)
    assert {k for k, x in rows.items() if isinstance(x, str) and rows.get(f"{k}'") == x} == equal


@pytest.mark.parametrize(
    ("text", "equal", "options", "expected"),
    [
        (F, ["intercepts"], {}, {"f ~1": 0, "f ~1'": FREE}),
        (F, ["intercepts", "means"], {}, {"f ~1'": 0}),
        (F, ["loadings"], {"std_lv": True}, {"f ~~ f": 1, "f ~~ f'": FREE}),
        (F, ["loadings", "lv.variances"], {"std_lv": True}, {"f ~~ f'": 1}),
        (U, ["intercepts"], {"ordered": True}, {"u1 ~*~ u1": 1, "u1 ~*~ u1'": FREE, "f ~1'": FREE}),
        (U, ["thresholds"], {"ordered": True, "parameterization": "theta"}, {"u1 ~~ u1'": FREE}),
    ],
)
def test_what_an_equality_frees_after_the_first_group(text, equal, options, expected):
    check(described(text, group="side", group_equal=equal, **options), expected)


def test_partial_invariance():
    rows = described(F, group="side", group_equal="loadings", group_partial="g =~ v4")
    assert rows["f =~ v2"] == rows["f =~ v2'"] and rows["g =~ v4"] != rows["g =~ v4'"]
