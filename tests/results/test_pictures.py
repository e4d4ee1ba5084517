"""What a fit's pictures draw, against calculations from its draws."""

from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import quick, row, survey
from matplotlib import pyplot
from scipy import special, stats

from facsem import FacsemError

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore::facsem.FacsemWarning")
DATA = survey().assign(
    w=lambda d: 10 + 2 * d.w,
    z=lambda d: d.y + 0.3 * d.x * (d.w - 10),
    k=lambda d: np.random.default_rng(1).poisson(np.exp(0.5 + 0.5 * d.x)),
    a=lambda d: np.digitize(d.v2, [1.2, 2, 2.8]),
    b=lambda d: 1 * (d.v3 > 3),
    cluster=np.arange(200) // 10,
)
ENDS = [0.025, 0.975]


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def moderated():
    return quick("z ~ x w x*w m;", DATA, fixed="x w m", center="w")


@pytest.fixture(scope="module")
def measured():
    model = "f -> v1 v4 a; logit(b) ~ f; v1 ~~ y; y ~ f d;"
    return quick(model, DATA, latent="f", ordinal="a b", fixed="d")


def draws(fit, kind="coefficient"):
    values = fit.to_arviz().posterior[kind]
    names = values[f"{kind}_name"].values
    return dict(zip(names, values.values.reshape(-1, len(names)).T[..., None], strict=True))


def number(text):
    return float(text.replace("\N{MINUS SIGN}", "-"))


def path_labels(axes):
    return {each.get_gid(): each.get_text() for each in axes.texts if each.get_gid()}


def drawn(axes, name):
    return [each for each in axes.lines if each.get_gid() == name]


def test_a_diagram_writes_each_estimate_on_its_path(measured):
    axes = measured.plot_diagram()
    labels = path_labels(axes)
    assert labels.pop("f to v1") == "1"
    (covariance,) = (labels.pop(each) for each in ("v1 to y", "y to v1") if each in labels)
    expected = measured.summary().query("kind == 'covariance'")["median"].item()
    assert number(covariance) == pytest.approx(expected, abs=0.005)
    assert set(labels) == {"f to v4", "f to a", "f to b", "f to y", "d to y"}
    for name, text in labels.items():
        term, outcome = name.split(" to ")
        assert number(text) == pytest.approx(row(measured, outcome, term=term)["median"], abs=0.005)
    paths = measured.summary().query(
        "kind in ('coefficient', 'covariance') and term != 'intercept'"
    )
    dashed = sum(each.get_linestyle() == "--" for each in axes.lines)
    assert dashed == (paths.lower * paths.upper < 0).sum() > 0


def test_a_standardized_diagram_goes_on_the_given_axes(moderated):
    _, given = pyplot.subplots()
    assert moderated.plot_diagram(standardized=True, ax=given) is given
    expected = row(moderated, "z", "standardized", "m")["median"]
    assert number(path_labels(given)["m to z"]) == pytest.approx(expected, abs=0.005)


def test_nothing_overlaps_in_a_diagram_of_forty_items():
    rng = np.random.default_rng(0)
    items = np.repeat(rng.normal(size=(100, 4)), 10, axis=1) + rng.normal(size=(100, 40))
    data = pd.DataFrame(items, columns=[f"question{j + 1}" for j in range(40)])
    model = "".join(f"f{k + 1} -> question{10 * k + 1}:question{10 * k + 10};" for k in range(4))
    fit = quick(model + "f1 f2 f3 ~~ f2 f3 f4;", data, latent="f1 f2 f3 f4", burn=10, iterations=20)
    axes = fit.plot_diagram()
    boxes = [each.get_window_extent() for each in axes.texts]
    assert len(path_labels(axes)) == 46
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(axes.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert min(each.get_fontsize() for each in axes.texts) > 7.9


def test_many_formulas_go_to_the_caption():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 14)))
    data.columns = [f"{name}{t}" for name in ("y", "age") for t in range(1, 8)]
    model = "{ t in 1:7 } : y[t] ~ 1@start (max(age[t], 0))@slope;"
    axes = quick(model, data, latent="start slope", fixed="age1:age7").plot_diagram()
    assert set(path_labels(axes).values()) == {"1"}
    assert "max(age1,0) for slope" in " ".join(axes.texts[-1].get_text().split())


def test_a_log_variance_has_its_own_slopes():
    fit = quick("y ~ x; var(y) ~ w;", fixed="x w")
    names = [each.get_text() for each in fit.plot_forest().get_yticklabels()]
    assert names == ["y ~ x", "log var(y) ~ w"]
    expected = row(fit, "y", "log_variance", "w")["median"]
    text = path_labels(fit.plot_diagram())["w to log var(y)"]
    assert number(text) == pytest.approx(expected, abs=0.005)


def test_a_forest_has_the_summarys_intervals(moderated):
    axes = moderated.plot_forest()
    table = moderated.summary().query("kind == 'coefficient' and term != 'intercept'")
    assert [each.get_text() for each in axes.get_yticklabels()] == [f"z ~ {x}" for x in table.term]
    np.testing.assert_allclose(axes.lines[0].get_xdata(), table["median"])
    ends = np.array(axes.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, table[["lower", "upper"]])


def test_ratios_have_a_log_axis_about_one(measured):
    axes = measured.plot_forest("odds_ratio")
    assert axes.get_xscale() == "log"
    assert axes.lines[1].get_xdata()[0] == 1


def test_conditional_effects_are_on_raw_scales(moderated):
    b, axes = draws(moderated), moderated.plot_conditional_effects("x", "w", at=[8, 13])
    for line, band, w in zip(axes.lines, axes.collections, [8, 13] - DATA.w.mean(), strict=True):
        x = line.get_xdata()
        level = b["z ~ intercept"] + b["z ~ w"] * w + b["z ~ m"] * DATA.m.mean()
        expected = level + (b["z ~ x"] + b["z ~ x*w"] * w) * x
        np.testing.assert_allclose(line.get_ydata(), np.median(expected, axis=0))
        corners = band.get_paths()[0].vertices
        first = np.unique(corners[corners[:, 0] == DATA.x.min(), 1])
        np.testing.assert_allclose(first, np.quantile(expected[:, 0], ENDS))


def test_johnson_neyman_bounds_are_where_an_interval_ends_at_zero(moderated):
    b, axes = draws(moderated), moderated.plot_johnson_neyman("x", "w")

    def slopes(w):
        return b["z ~ x"] + b["z ~ x*w"] * (w - DATA.w.mean())

    w, medians = drawn(axes, "median")[0].get_data()
    np.testing.assert_allclose(medians, np.median(slopes(w), axis=0), atol=1e-8)
    fine = np.linspace(DATA.w.min(), DATA.w.max(), 20_000)
    is_clear = np.quantile(slopes(fine), ENDS, axis=0).prod(axis=0) > 0
    bounds = [each.get_xdata()[0] for each in drawn(axes, "boundary")]
    assert len(bounds) == 2
    np.testing.assert_allclose(bounds, fine[1:][np.diff(is_clear)], atol=1e-3)
    regions = [each.get_label() for each in axes.collections[:2]]
    assert regions == ["95% interval excludes 0", "95% interval holds 0"]


def test_a_nominal_moderator_has_a_slope_for_each_category():
    data = DATA.assign(g=DATA.g.map({1: "$a^$", 2: "_b", 3: "c"}))
    fit = quick("y ~ x g x*g;", data, nominal="g", fixed="x g")
    b, axes = draws(fit), fit.plot_johnson_neyman("x", "g")
    expected = [np.median(b["y ~ x"] + more) for more in (0, b["y ~ x*g._b"], b["y ~ x*g.c"])]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), expected)
    axes = fit.plot_conditional_effects("x", "g")
    axes.figure.canvas.draw()  # which fails on a name that is read as a formula
    assert [x.get_text().strip() for x in axes.get_legend().texts] == [r"\$a^\$", "_b", "c"]


def test_a_latent_slope_is_moderated_by_its_predictor():
    data = DATA.assign(u=DATA.groupby("cluster").w.transform("mean"))
    model = "y ~ 1@level x@slope; level ~ u; slope ~ u;"
    fit = quick(model, data, clusterid="cluster", latent="cluster = level slope", fixed="x u")
    b, (u, medians) = draws(fit), drawn(fit.plot_johnson_neyman("x", "u"), "median")[0].get_data()
    expected = np.median(b["slope ~ intercept"] + b["slope ~ u"] * u, axis=0)
    np.testing.assert_allclose(medians, expected, atol=1e-8)


def test_item_curves_of_a_probit_and_a_logit(measured):
    b, (ordinal, binary) = draws(measured), measured.plot_item_curves(["a", "b"]).axes
    f = ordinal.lines[0].get_xdata()
    cuts = [-np.inf, 0, *draws(measured, "threshold").values(), np.inf]
    below = [special.ndtr(cut - b["a ~ intercept"] - b["a ~ f"] * f) for cut in cuts]
    expected = np.median(np.diff(below, axis=0), axis=1)
    np.testing.assert_allclose([each.get_ydata() for each in ordinal.lines], expected, atol=1e-9)
    expected = np.median(special.expit(b["b ~ intercept"] + b["b ~ f"] * f), axis=0)
    np.testing.assert_allclose([each.get_ydata() for each in binary.lines], [expected])


def test_item_curves_are_on_the_reported_scale():
    items = {f"v{j}": 1 + np.digitize(DATA[f"v{j}"] - j, [-0.8, 0, 0.8]) for j in range(1, 4)}
    fit = quick("f -> v1:v3;", pd.DataFrame(items), latent="f", ordinal="v1:v3", scaling="integer")
    f, lowest = fit.plot_item_curves("v2").axes[0].lines[0].get_data()
    assert f.mean() == pytest.approx(2.5, abs=0.3)
    chances = special.ndtr(draws(fit, "threshold")["v2 | t1"] - draws(fit)["v2 ~ f"] * f)
    np.testing.assert_allclose(lowest, np.median(chances, axis=0), atol=1e-9)


def test_normal_residuals_are_those_of_the_posterior_mean(moderated):
    b = {name[4:]: values.mean() for name, values in draws(moderated).items()}
    w = DATA.w - DATA.w.mean()
    fitted = b["intercept"] + (b["x"] + b["x*w"] * w) * DATA.x + b["w"] * w + b["m"] * DATA.m
    residuals = (DATA.z - fitted) / np.sqrt(row(moderated, "z", "variance")["mean"])
    scatter, quantiles = (x.collections[0].get_offsets() for x in moderated.plot_residuals().axes)
    np.testing.assert_allclose(scatter, np.column_stack([fitted, residuals]))
    np.testing.assert_allclose(quantiles[:, 1], np.sort(residuals))


def test_discrete_residuals_are_standard_normal():
    data = DATA.assign(o=DATA.o.mask(DATA.index < 20))
    fit = quick("k ~ x; o ~ x; g ~ x; logit(d) ~ x;", data, count="k", ordinal="o d", nominal="g")
    panels = fit.plot_residuals().axes[::2]
    found = {x.get_title(): np.array(x.collections[0].get_offsets())[:, 1] for x in panels}
    assert {name: x.size for name, x in found.items()} == {"k": 200, "o": 180, "g": 200, "d": 200}
    assert min(stats.kstest(each, "norm").pvalue for each in found.values()) > 0.01


def test_a_trajectory_is_that_of_the_mean_growth_factors():
    model = "{ t in 1:4 } : v[t] ~ 1@start slope@[t-1]; v1:v4@residual; 1 -> start slope;"
    fit = quick(model, latent="start slope")
    b, axes = draws(fit), fit.plot_trajectories("v1:v4")
    times, medians = axes.lines[-1].get_data()
    expected = np.median(b["start ~ intercept"] + b["slope ~ intercept"] * times, axis=0)
    np.testing.assert_allclose(medians, expected, atol=0.05)
    axes.figure.canvas.draw()
    assert axes.get_legend().get_window_extent().x1 < axes.figure.bbox.x1


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        ("conditional_effects", {"focal": "x", "moderator": "m"}, r"add x\*m to the model"),
        ("conditional_effects", {"focal": "x", "moderator": "w", "at": "high"}, "at lists values"),
        ("johnson_neyman", {"focal": "x", "moderator": "ww"}, "did you mean 'w'"),
        ("johnson_neyman", {"focal": "x", "moderator": "w", "outcome": "y"}, "no outcome"),
        ("forest", {"kinds": "slopes"}, "there are coefficient"),
        ("diagram", {"ax": 3}, "one matplotlib Axes"),
        ("item_curves", {}, "need a probit or logit outcome"),
        ("residuals", {"outcomes": []}, "name at least one"),
    ],
)
def test_a_refusal_leaves_no_figure(moderated, plot, arguments, message):
    with pytest.raises(FacsemError, match=message):
        getattr(moderated, f"plot_{plot}")(**arguments)
    assert pyplot.get_fignums() == []
