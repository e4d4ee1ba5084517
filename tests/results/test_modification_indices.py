"""Modification indices, against closed forms and the models that they suggest."""

import numpy as np
import pytest
from helpers import build, quick, survey

import facsem
from facsem.results.assessment.moment_scores import MomentScores

DATA = survey(600).assign(k=np.tile(["a", "b", "c"], 200))
ITEMS = DATA.assign(
    **{f"u{j}": np.digitize(DATA[f"v{j}"] - j, [-0.7, 0.2, 1]) for j in range(1, 5)}
)


def test_an_omitted_predictor_has_the_score_test_of_least_squares():
    found = quick("y ~ x; m ~ x;", DATA).modification_indices().set_index("parameter")
    y, m = (DATA[v] - np.polyval(np.polyfit(DATA.x, DATA[v], 1), DATA.x) for v in "ym")
    assert set(found.index) == {"y ~ m", "m ~ y", "y ~~ m"}
    assert found.mi.tolist() == pytest.approx([600 * np.corrcoef(y, m)[0, 1] ** 2] * 3, rel=0.03)
    assert found.change["y ~ m"] == pytest.approx(m @ y / (m @ m), rel=0.02)
    assert found.standardized["y ~ m"] == pytest.approx(
        found.change["y ~ m"] * DATA.m.std() / DATA.y.std(), rel=0.03
    )


def test_an_equality_has_the_test_of_its_difference_in_any_units():
    data = DATA.query("k != 'c'").assign(y=lambda t: t.y + 0.4 * t.x * (t.k == "b"))
    slopes, variances = zip(
        *(np.polyfit(own.x, own.y, 1, cov=True) for _, own in data.groupby("k")), strict=True
    )
    gap = slopes[1][0] - slopes[0][0]
    for unit in (1, 1e6):
        scaled = data.assign(y=unit * data.y, x=data.x / unit + 1e-3)
        (found,) = quick("y ~ x;", scaled, group="k", equal="slopes").modification_indices().iloc
        assert (found.group, found.constraint) == ("b", "equal")
        assert found.change == pytest.approx(gap * unit**2, rel=0.01)
        assert found.mi == pytest.approx(gap**2 / sum(variances)[0, 0], rel=0.06)


def test_simulated_information_agrees_with_the_exact_one_of_incomplete_data(monkeypatch):
    data = survey(400, missing=0.2).assign(v1=lambda t: t.v1 + 0.3 * t.w)
    fit = quick("f -> v1:v4; f ~ w;", data, latent="f")
    exact = fit.modification_indices().set_index("parameter")
    monkeypatch.setattr(MomentScores, "_of_normal_data", lambda s, m, r: s._by_simulation(m, [r]))
    simulated = fit.modification_indices().set_index("parameter").loc[exact.index]
    assert exact.index[0] == "v1 ~ w" and exact.change.iloc[0] == pytest.approx(0.3, abs=0.1)
    assert simulated.mi.tolist() == pytest.approx(exact.mi.tolist(), rel=0.1, abs=0.1)


def test_a_threshold_that_differs_is_found_and_each_statement_frees_one_parameter():
    data = ITEMS.assign(u3=ITEMS.u3.mask((ITEMS.k == "c") & (ITEMS.v3 - 3).between(0.2, 0.8), 1))
    script = "f -> u1:u3 v4; f ~ x; LATENT: f; ORDINAL: u1:u3; GROUP: k; "
    script += "EQUAL: loadings thresholds intercepts residuals slopes;"
    fit = quick(script, data)
    found = fit.modification_indices()
    assert (
        found.iloc[0][["parameter", "group"]].tolist() == ["u3 | t2", "c"] and found.change[0] > 0
    )
    chosen = found.drop_duplicates(["kind", "constraint"])
    assert len(chosen) == 10
    for statement in chosen.statement:
        freer = build(f"{script} {statement}", data)
        assert freer.degrees_of_freedom == fit.degrees_of_freedom - 1, statement


def test_a_saturated_model_has_nothing_to_free():
    assert quick("y ~ x;").modification_indices().empty


@pytest.mark.parametrize(
    ("text", "commands", "reason"),
    [
        ("logit(d) ~ x;", {"ordinal": "d"}, "logit outcome"),
        ("y ~ x;", {"clusterid": "g"}, "it has clusters"),
        ("m ~ x; y ~ m m^2;", {}, "not linear"),
        ("yjt(y) ~ x;", {}, "transformation of 'y'"),
        ("y ~ x;", {"weight": "g"}, "WEIGHT"),
    ],
)
def test_what_is_refused(text, commands, reason):
    with pytest.raises(facsem.FacsemError, match=reason):
        quick(text, iterations=40, **commands).modification_indices()
