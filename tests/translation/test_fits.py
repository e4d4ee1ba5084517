"""Fits of lavaan's models: their tables, scripts, reports and files."""

import numpy as np
import pandas as pd
import pytest
from lavaan_models import DATA

import facsem

QUICK = {"seed": 1, "chains": 2, "burn": 60, "iterations": 200, "jobs": 1, "progress": False}


def rows(fit):
    table = fit.parameter_table()
    names = table[["lhs", "op", "rhs", "group", "level"]].astype(str).agg(" ".join, axis=1)
    return table.set_axis([" ".join(name.split()) for name in names])


def test_a_regression_agrees_with_least_squares():
    fit = facsem.sem("y ~ a*x + b*m + x:m\nboth := a + b", DATA, **QUICK)
    table = rows(fit)
    design = np.column_stack([DATA.x, DATA.m, DATA.x * DATA.m, np.ones(len(DATA))])
    slopes = np.linalg.lstsq(design, DATA.y, rcond=None)[0]
    found = table.loc[["y ~ x", "y ~ m", "y ~ x:m", "y ~1", "both := a+b"]]
    assert (abs(found["median"] - [*slopes, slopes[:2].sum()]) < 0.4 * found.sd).all()
    assert list(found.free) == [True] * 4 + [False]
    assert list(found.label) == ["a", "b", "", "", "both"]


def test_the_printed_script_gives_the_same_draws(tmp_path):
    DATA.to_csv(path := tmp_path / "data.csv", index=False)
    fit = facsem.cfa(
        "f =~ v1 + v2 + v3; f ~ x", path, group="side", group_equal="loadings", **QUICK
    )
    (script := tmp_path / "model.imp").write_text(fit.script)
    assert facsem.run(script, **QUICK).summary().equals(fit.summary())
    table = rows(fit)
    assert list(table.group.unique()) == ["b", "a"]
    assert table["median"]["f =~ v2 a"] == table["median"]["f =~ v2 b"]
    assert table["median"]["f ~ x a"] != table["median"]["f ~ x b"]
    assert rows(fit.groups["a"]).equals(table[table.group == "a"])
    assert str(fit).count("f =~ v2 (.p2.)") == 2


def test_delta_is_reported_everywhere_and_saved(tmp_path):
    text = "f =~ u1 + a*u2 + u3; f ~~ v*f; share := a^2*v"
    fit = facsem.cfa(text, DATA, ordered=True, **QUICK)
    table = rows(fit)
    assert table["mean"]["share := a^2*v"] + table["mean"]["u2 ~~ u2"] == pytest.approx(1)
    assert not table.free["u2 ~~ u2"] and table.sd["u2 ~*~ u2"] == 0
    derived = fit.summary().query("kind == 'derived'").set_index("term")["mean"]
    assert derived["share"] == pytest.approx(table["mean"]["share := a^2*v"])
    shown = f"{table['median']['f ~~ f']:.3f}"
    assert shown in next(line for line in str(fit).split("\n") if "f ~~ f (v)" in line)
    assert "f ~~ f (v)" in fit._repr_html_()
    fit.save(tmp_path / "fit.nc")
    loaded = facsem.load(tmp_path / "fit.nc")
    assert rows(loaded).equals(table) and loaded.script == fit.script
    assert rows(fit.rescale("unit_variance"))["median"]["f ~~ f"] == pytest.approx(1)


def test_names_that_a_script_would_confuse():
    data = pd.DataFrame({"y": DATA.y, "Y": DATA.m.mask(DATA.index < 5), "intercept": DATA.x})
    fit = facsem.sem("y ~ y*Y + Y*intercept; or := y - Y", data, imputations=1, **QUICK)
    plain = facsem.sem("y ~ a*m + b*x; k := a - b", data.set_axis([*"ymx"], axis=1), **QUICK)
    ours, theirs = rows(fit), rows(plain)
    assert list(ours.index[:2]) == ["y ~ Y", "y ~ intercept"]
    assert (abs(ours["median"] - theirs["median"].to_numpy()) < 0.5 * ours.sd).all()
    assert list(fit.imputations[0].columns) == list(data.columns)
    assert fit.imputations[0].notna().all().all()
    assert len(fit.predict(data.tail(3), "y")) == 3


def test_two_levels_split_a_mediator_at_its_cluster_mean():
    rng = np.random.default_rng(0)
    cluster = np.arange(1200) // 12
    z, m_part, y_part = rng.normal(size=(3, 100))[:, cluster]
    m_between, m_within = z + m_part, rng.normal(size=1200)
    y = 2 - m_between + 0.5 * y_part + 0.5 * m_within + rng.normal(size=1200)
    data = pd.DataFrame({"id": cluster, "z": z, "m": m_between + m_within, "y": y})
    text = "level: 1\n y ~ m\nlevel: 2\n y ~ m\n m ~ z"
    table = rows(facsem.sem(text, data, cluster="id", **QUICK))
    truth = {"y ~ m within": 0.5, "y ~ m id": -1, "m ~ z id": 1, "y ~1 id": 2, "y ~~ y id": 0.25}
    found = table.loc[[*truth]]
    assert (abs(found["median"] - [*truth.values()]) < 3.5 * found.sd).all()


@pytest.mark.parametrize(("scale", "expected"), [("[sd]", 4), ("[var]", 2), ("", 0.5)])
def test_a_tight_prior_says_what_it_is_the_prior_of(scale, expected):
    text = f'y ~~ prior("gamma(200000, 100000){scale}")*y + prior("beta(30000, 10000)")*m'
    table = rows(facsem.sem(text, DATA, **QUICK))["median"]
    assert table["y ~~ y"] == pytest.approx(expected, rel=0.02)
    assert table["y ~~ m"] / np.sqrt(table["y ~~ y"] * table["m ~~ m"]) == pytest.approx(0.5, 0.02)


def test_moments_give_what_their_rows_give():
    text, options = "f =~ v1 + v2 + v3", {"group_equal": ["loadings", "intercepts"], **QUICK}
    parts = {name: own[["v1", "v2", "v3"]] for name, own in DATA.groupby("side", sort=False)}
    given = {
        f"sample_{name}": {group: compute(own) for group, own in parts.items()}
        for name, compute in (("cov", pd.DataFrame.cov), ("mean", pd.DataFrame.mean), ("nobs", len))
    }
    ours = rows(facsem.cfa(text, **given, **options))
    theirs = rows(facsem.cfa(text, DATA, group="side", **options))
    assert (abs(ours["median"] - theirs["median"]) <= 0.6 * theirs.sd).all()
    alone = {"sample_cov": parts["a"].cov(), "sample_nobs": 120}
    assert "~1" not in set(rows(facsem.cfa(text, **alone, **QUICK)).op)
    for faulty, message in [
        ({**alone, "data": DATA}, "either the data"),
        ({**alone, "ordered": True}, "ordered= needs the rows"),
        ({**given, "sample_nobs": {"a": 120}}, "an entry for each"),
    ]:
        with pytest.raises(facsem.FacsemError, match=message):
            facsem.cfa(text, **faulty)
    with pytest.raises(facsem.DataError, match="sample_mean="):
        facsem.growth(text, **alone)


def test_each_group_has_its_own_prior_on_an_sd():
    text = 'y ~~ c(a, b)*y + prior(c("normal(1, .001)[sd]", "normal(3, .001)[sd]"))*y; k := b/a'
    table = rows(facsem.sem(text, DATA, group="side", **QUICK))["median"]
    assert list(table[["y ~~ y b", "y ~~ y a", "k := b/a"]]) == pytest.approx([1, 9, 9], 0.01)


def test_one_label_may_name_parameters_of_different_kinds():
    table = rows(facsem.sem("y ~ a*x + m; y ~~ a*y", DATA, **QUICK))
    assert table["median"]["y ~ x"] == table["median"]["y ~~ y"] and table.free["y ~ x"]


def test_shared_thresholds_go_by_position_when_the_codes_differ():
    text, data = "u1 ~~ u2; u1 + u2 | a*t1 + b*t2", DATA.assign(u2=DATA.u2 + 1)
    table = rows(facsem.sem(text, data, parameterization="theta", **QUICK)).query("op == '|'")
    assert len(table) == 4 and table["median"].nunique() == 2
