"""Exploratory factors and cross-loadings: their rotation, what turns with it, and refusals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import build, converged, posterior_of, quick, row
from scipy import optimize

import facsem
from facsem.model.exploratory import criteria
from facsem.model.linear_form import plain_form
from facsem.model.loading_rules import Criterion

DATA = pd.read_csv(Path(__file__).parents[2] / "examples" / "data" / "abilities.csv")
TWO = "f g -> t1:t6 | geomin;"
LOADINGS = np.array([[0.8, 0], [0.7, 0.1], [0.6, 0.3], [0, 0.8], [-0.1, 0.7], [0, 0.6]])
ZEROS = ((False, True),) * 3 + ((True, False),) * 3


def turn(*angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def stated_criterion(name, loadings):
    """As the textbooks write them."""
    squares = loadings**2
    if name == "varimax":
        return -(squares / squares.sum(axis=1, keepdims=True)).var(axis=0).sum()
    return {
        "geomin": np.sqrt((squares + 0.01).prod(axis=1)).sum(),
        "oblimin": squares.prod(axis=1).sum(),
        "target": squares[np.array(ZEROS)].sum(),
    }[name]


@pytest.mark.parametrize(
    "criterion",
    [
        Criterion("geomin", False, 0.01),
        Criterion("geomin", True, 0.01),
        Criterion("oblimin", False),
        Criterion("varimax", True),
        Criterion("target", False, zeros=ZEROS),
    ],
    ids=str,
)
def test_every_draw_is_turned_to_the_minimum_in_one_order_and_sign(criterion):
    rng = np.random.default_rng(0)
    upright = LOADINGS @ turn(0.2, 1.4) + rng.normal(0, 0.04, (30, 6, 2))
    draws = upright @ np.linalg.qr(rng.normal(size=(30, 2, 2)))[0]
    found = draws @ np.linalg.inv(
        criteria.rotations(criterion, draws, *criteria.reference(criterion, draws))
    )

    def rotated(loadings, x):
        return loadings @ np.linalg.inv(
            turn(x[0], x[0] + np.pi / 2 if criterion.is_orthogonal else x[1])
        )

    for own, loadings in zip(found[:5], upright, strict=False):
        best = optimize.minimize(
            lambda x, at=loadings: stated_criterion(criterion.name, rotated(at, x)), [0.2, 1.4]
        )
        assert own == pytest.approx(rotated(loadings, best.x), abs=1e-3)
    assert min(found[:, 0, 0].min(), found[:, 3, 1].min()) > 0.6


@pytest.fixture(scope="module")
def fit():
    data = DATA.assign(t9=DATA.t9.mask(DATA.index % 9 == 0))
    text = f"{TWO} {{f g}} ~ t9; grade ~ f@b g@c; PARAMETERS: gap = b - c;"
    return converged(text, data, latent="f g", imputations=2, options="savelatent")


def test_the_rotated_model_implies_the_same_moments_in_every_draw(fit):
    posterior = posterior_of(fit)
    forms = [plain_form(x.model) for x in (posterior.sampled, posterior.reported)]
    before, after = (
        form.moments(run.point)
        for form, run in zip(forms, (posterior.sampled, posterior.reported), strict=True)
    )
    seen = forms[0].manifest
    assert np.allclose(before.slopes[..., seen, :], after.slopes[..., seen, :])
    assert np.allclose(*(x.covariances[..., seen, :][..., seen] for x in (before, after)))
    for item in ("t3", "grade"):
        implied = fit.implied_moments().covariances
        expected = row(fit, item, term="f")["mean"] * np.sqrt(implied.f["f"] / implied[item][item])
        assert row(fit, item, "standardized", "f")["mean"] == pytest.approx(expected, abs=0.01)


def test_what_is_reported_is_rotated_and_has_converged(fit):
    assert fit.converged
    assert fit.warnings == ()
    assert row(fit, "t1", "standardized", "f")["median"] == pytest.approx(0.8, abs=0.1)
    assert row(fit, "t1", "standardized", "g")["median"] == pytest.approx(0, abs=0.1)
    assert row(fit, "f", "correlation", "g")["median"] == pytest.approx(0.4, abs=0.1)
    slopes = [row(fit, "grade", term=each)["mean"] for each in "fg"]
    assert row(fit, "", "derived", "gap")["mean"] == pytest.approx(slopes[0] - slopes[1])
    assert fit.marginal_effects("grade")["mean"].tolist() == pytest.approx(slopes, abs=0.01)
    assert "(unrotated)" not in str(fit)


def test_scores_are_rotated(fit):
    scores, drawn = fit.latent_scores(), fit.imputations[0]
    new = fit.latent_scores(data=DATA.iloc[1:9])
    assert new.to_numpy() == pytest.approx(scores.iloc[1:9].to_numpy(), abs=0.08)
    correlation = fit.implied_moments().covariances.f["g"]
    assert drawn["f.latent"].corr(drawn["g.latent"]) == pytest.approx(correlation, abs=0.12)
    assert drawn["f.latent"].corr(scores.f) > 0.85


def test_a_saved_fit_is_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert facsem.load(tmp_path / "fit.nc").summary().equals(fit.summary())


def test_the_picture_sorts_the_items_by_factor(fit):
    first, second = fit.plot_loadings().axes
    assert (first.get_title(), second.get_title()) == ("f", "g")
    assert [x.get_text() for x in first.get_yticklabels()] == ["t1", "t2", "t3", "t4", "t5", "t6"]


def test_a_useless_first_item_and_other_units_change_nothing():
    data = DATA.assign(t0=np.random.default_rng(0).normal(size=len(DATA)))
    first, second = (
        converged(f"f g -> {items} | oblimin;", frame, latent="f g")
        .summary()
        .query("kind in ('standardized', 'correlation')")
        .set_index(["outcome", "term"])
        for items, frame in (
            ("t0:t6", data),
            ("t3 t2 t1 t6 t5 t4 t0", data * np.logspace(-3, 4, 11)),
        )
    )
    second = second.loc[first.index]
    assert (abs(first["mean"] - second["mean"]) / first.sd).max() < 0.2
    assert abs(np.log(first.sd / second.sd)).max() < 0.15


def test_groups_with_equal_loadings_share_a_rotation():
    data = DATA.astype(float).assign(half=DATA.index // 250)
    data.loc[data.half == 1, ["t4", "t5", "t6"]] += [4, 3.5, 3]
    both = quick(TWO, data, latent="f g", group="half", equal="loadings intercepts", iterations=400)
    first, second = both.groups.values()
    assert row(first, "t3", term="g")["mean"] == row(second, "t3", term="g")["mean"]
    assert row(first, "g", "variance").sd == 0 < row(second, "g", "variance").sd
    assert row(second, "g", term="intercept")["median"] == pytest.approx(0.5, abs=0.2)
    assert row(second, "f", term="intercept")["median"] == pytest.approx(0, abs=0.2)
    assert both.degrees_of_freedom == 20


def test_waves_with_equal_loadings_share_a_rotation():
    later = 1.5 * DATA.sample(frac=1, random_state=0, ignore_index=True)
    data = DATA.assign(**{f"u{k}": later[f"t{k}"] for k in range(1, 7)})
    ties = "f -> t1:t6@a1:a6; h -> u1:u6@a1:a6; g -> t1:t6@b1:b6; k -> u1:u6@b1:b6;"
    text = f"{TWO} h k -> u1:u6 | geomin; {ties} f g ~~ h k;"
    waves = quick(text, data, latent="f g h k", iterations=400)
    assert row(waves, "k", "variance")["median"] == pytest.approx(1.5**2, rel=0.15)
    assert row(waves, "h", "correlation", "k")["median"] == pytest.approx(0.4, abs=0.12)
    assert abs(row(waves, "f", "correlation", "k")["median"]) < 0.15


def test_a_factor_too_many_is_warned_of():
    noise = dict(zip("uv", np.random.default_rng(0).normal(size=(2, len(DATA))), strict=True))
    with pytest.warns(facsem.FacsemWarning, match="Fewer than 2 items load clearly on 'g'"):
        quick("f g -> t4:t6 u v | geomin;", DATA.assign(**noise), latent="f g")


def test_lavaans_blocks_are_translated():
    model = 'efa("a")*f + efa("a")*g =~ t1 + t2 + t3 + t4 + t5 + t6\ngrade ~ f + g'
    controls = {"seed": 1, "chains": 1, "iterations": 100, "progress": False}
    found = facsem.sem(model, DATA, rotation="varimax", **controls)
    table = found.parameter_table().set_index(["lhs", "op", "rhs"])
    assert "f g -> t1 t2 t3 t4 t5 t6 | varimax;" in found.script
    assert table.loc[("f", "~~", "g"), ["median", "free"]].tolist() == [0, False]
    assert table.loc[("g", "=~", "t4"), "median"] == pytest.approx(7.5, abs=1)


@pytest.mark.parametrize("defaults", ["facsem", "blimp"])
def test_cross_loadings_are_held_near_zero_but_for_the_real_one(defaults):
    text = "f -> t1:t3; g -> t4:t6; f ~~ g; f g -> t1:t6 | shrinkage;"
    found = quick(text, DATA, latent="f g", iterations=600, defaults=defaults)
    assert row(found, "t3", "standardized", "g")["median"] > 0.15
    assert abs(row(found, "t5", "standardized", "f")["median"]) < 0.04
    assert not any("identif" in each or "prior decides" in each for each in found.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f g -> t1:t6 | geomn", "did you mean 'geomin'"),
        ("f g -> t1:t6 | geomin(0)", "one number from 1e-6 to 10"),
        ("f g -> t1:t6 | normal(1, 1)", "a mean of 0"),
        ("f g -> t1:t6 | shrinkage", "'f' needs its main loadings"),
        ("f g -> t1:t6 | target", "the items expected on 'f'"),
        ("f g -> t1@1 t2:t6 | geomin", "takes no '@'"),
        ("f g t9 -> t1:t6 | geomin", "'t9' is no latent"),
        ("f g -> t1:t4 | geomin", "not identified"),
        (f"{TWO} f -> t7:t9 | geomin", "'f' is rotated twice"),
        (f"{TWO} grade ~ f", "'grade ~ f' is not free for each"),
        (f"{TWO} f ~ grade", "'f ~ grade' is not free for each"),
        (f"{TWO} f -> t1@1", "'t1 ~ f' is not free for each"),
        (f"{TWO} grade ~~ f", "'f ~~ grade' is not free for each"),
        (f"{TWO} grade ~ f g f*g", r"'f\*g' of 'grade' is no plain slope"),
        (f"{TWO} g ~ f", "is one of them"),
        (f"{TWO} f ~~ g@0", "Ask for an orthogonal rotation"),
        (f"{TWO} f@2", "variances or correlations are constrained"),
        (f"{TWO} grade ~ f@b g@b", "'b' is held equal"),
        (f"{TWO} grade ~ f@b g t9@b", "'b' is held equal"),
        (f"{TWO} grade ~ f@b g; PARAMETERS: b ~ normal(0, 1)", "a prior or a bound of 'b'"),
        (f"{TWO} grade ~ f@b g; PARAMETERS: b > 0", "a prior or a bound of 'b'"),
        (f"{TWO} GROUP: half; EQUAL: correlations", "is held equal"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(facsem.ScriptError, match=message):
        build(text, DATA.assign(half=DATA.index % 2), latent="f g")
