import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import quick, survey
from matplotlib import pyplot

from facsem import FacsemError
from facsem.data.dataset import Dataset
from facsem.results.plots.patterns import plot_patterns
from facsem.results.plots.values import plot_values

matplotlib.use("Agg")
DATA = survey(missing=0.15)[["x", "g", "m", "w"]]


@pytest.fixture
def imputations():
    data = DATA.assign(g=DATA.g.map({1: "a", 2: "b", 3: "$c$"}))
    return quick("FCS: x g w", data, nominal="g", imputations=3).imputations


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def texts(things):
    return [each.get_text() for each in things]


def test_patterns_show_the_counts_and_what_was_left_missing(imputations):
    figure = imputations.plot_patterns()
    top, _, grid, side = figure.axes
    gaps = DATA[texts(grid.get_yticklabels())].isna()
    assert sorted(gaps) == ["g", "m", "x"]
    assert [bar.get_height() for bar in top.patches] == list(gaps.value_counts())
    assert [bar.get_width() for bar in side.patches] == list(gaps.mean())
    colours = grid.collections[0].get_array()
    shown = (colours != colours[0, 0]).any(axis=2).T
    assert [(gaps == each).all(axis=1).sum() for each in shown] == list(gaps.value_counts())
    assert texts(figure.legends[0].texts) == ["observed", "imputed", "left missing"]


def test_values_show_densities_and_shares(imputations):
    curves, bars = imputations.plot_values().axes
    stacked = imputations.stacked()
    grid, density = curves.lines[-1].get_data()
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=0.02)
    imputed = stacked.x[np.tile(DATA.x.isna(), 3)]
    assert np.trapezoid(grid * density, grid) == pytest.approx(imputed.mean(), abs=0.05)
    assert texts(bars.get_xticklabels()) == [r"\$c\$", "a", "b"]
    shares = [DATA.g, stacked.g[np.tile(DATA.g.isna(), 3)]]
    seen, drawn = (each.value_counts(normalize=True) for each in shares)
    assert [bar.get_height() for bar in bars.patches] == pytest.approx(
        [*seen[[3, 1, 2]], *drawn[["$c$", "a", "b"]]]
    )
    assert [each.get_title() for each in imputations.plot_values("g").axes] == ["g"]


def test_forty_long_names_do_not_overlap():
    rng = np.random.default_rng(1)
    names = [f"A rather long name of a measure, wave {k}" for k in range(40)]
    whole = pd.DataFrame(rng.normal(size=(100, 40)), columns=names)
    dataset = Dataset(whole.mask(rng.random(whole.shape) < 0.1))
    patterns, values = (plot(dataset, [whole], None) for plot in (plot_patterns, plot_values))
    for figure, labels in (
        (patterns, patterns.axes[2].get_yticklabels()),
        (values, [each.title for each in values.axes]),
    ):
        figure.draw_without_rendering()
        boxes = [each.get_window_extent() for each in labels]
        assert len(set(texts(labels))) == 40
        assert all(box.count_overlaps(boxes) == 1 and box.x0 >= 0 for box in boxes)
    assert "The 25 most common" in patterns.get_suptitle()


def test_refusals(imputations):
    with pytest.raises(FacsemError, match="did you mean 'x'"):
        imputations.plot_patterns(["xx"])
    with pytest.raises(FacsemError, match="no value of 'm' was imputed"):
        imputations.plot_values(["x", "m"])
    complete = quick("y ~ x", imputations=1).imputations
    for plot in (complete.plot_patterns, complete.plot_values):
        with pytest.raises(FacsemError, match=r"no (missing )?value"):
            plot()
    assert not pyplot.get_fignums()
