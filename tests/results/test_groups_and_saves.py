"""BYGROUP, and the kinds of SAVE that are no imputations."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, quick, survey

import facsem


@pytest.fixture
def data():
    frame = survey(300).assign(site=lambda d: np.where(d.w > 0, "north", "east"))
    frame["y"] = np.where(frame.w > 0, 2, -2) * frame.x + frame.v1 - 1
    return frame.assign(y=frame.y.mask(frame.d == 1)).set_axis(np.arange(300)[::-1] // 2)


@pytest.mark.parametrize("route", ["model", "fcs", "impute"])
def test_each_group_is_imputed_on_its_own_and_the_rows_keep_their_order(data, route):
    if route == "impute":
        fit = facsem.impute(
            data[["x", "y", "site"]], 20, bygroup="site", seed=1, iterations=200, progress=False
        )
    else:
        fit = quick(
            "y ~ x;" if route == "model" else "FCS: x y;", data, bygroup="site", imputations=20
        )
    filled = fit.imputations[1]
    assert filled.index.equals(data.index) and (filled.site == data.site).all()
    assert (filled.y == data.y).sum() == data.y.count() and filled.y.notna().all()
    imputed = pd.concat(each[data.d == 1] for each in fit.imputations)
    for site in ("east", "north"):
        ours, seen = (rows[rows.site == site] for rows in (imputed, data[data.d == 0]))
        assert np.polyfit(ours.x, ours.y, 1) == pytest.approx(
            np.polyfit(seen.x, seen.y, 1), abs=0.15
        )


def test_the_results_by_group(data):
    fit = quick(
        "f -> v1:v3; y ~ x@b;", data, latent="f", bygroup="site", waldtest="b = 0", filter="o < 4"
    )
    assert list(fit.groups) == ["east", "north"] == list(fit.wald_tests().group)
    assert_recovers(fit.groups["north"], {("y", "coefficient", "x"): 2})
    assert len(fit.summary()) == 2 * len(fit.groups["east"].summary())
    kept = data[data.o < 4]
    assert np.corrcoef(fit.latent_scores().f, kept.v1)[0, 1] > 0.7
    assert "Where site is north" in str(fit) and fit.warnings[0].startswith("Where site is east")
    with pytest.raises(facsem.FacsemError, match=r"fit\.groups"):
        fit.to_arviz()


def test_groups_with_the_same_data_get_different_noise():
    half = survey(50, missing=0.2)
    filled = quick(
        "y ~ x;", pd.concat([half.assign(k=1), half.assign(k=2)]), bygroup="k", imputations=1
    ).imputations[0]
    assert (filled.y[:50] != filled.y[50:]).sum() == half.y.isna().sum()


@pytest.mark.parametrize(
    ("text", "group", "reason"),
    [
        ("y ~ x;", "y", "'y' is missing in rows"),
        ("y ~ x;", "d g", "one variable"),
        ("m ~ d;", "d", "where d is 0.*constant"),
    ],
)
def test_faulty_groups(data, text, group, reason):
    with pytest.raises(facsem.FacsemError, match=reason):
        quick(text, data, bygroup=group)


def test_the_means_and_variances_of_cells(data, tmp_path):
    saves = "avgimp = mean.csv; varimp = variance.dat; dataset = data.csv"
    quick(
        "y ~ x;",
        data,
        bygroup="site",
        iterations=800,
        save=saves,
        output_dir=tmp_path,
        transform="z = 2 * x",
    )
    means, variances = (
        pd.read_csv(tmp_path / "mean.csv"),
        pd.read_csv(tmp_path / "variance.dat", sep=r"\s+"),
    )
    gaps, expected = data.y.isna().to_numpy(), (np.where(data.w > 0, 2, -2) * data.x).to_numpy()
    assert np.allclose(means.y[~gaps], data.y[~gaps]) and (variances.y[~gaps] == 0).all()
    assert np.sqrt(np.mean((means.y - expected)[gaps] ** 2)) < 0.3
    assert variances.y[gaps].mean() == pytest.approx(1.5, abs=0.4)
    assert list(means.site) == list(data.site) and variances.site.isna().all()
    assert np.allclose(pd.read_csv(tmp_path / "data.csv").z, 2 * data.x)


def test_the_warm_up_and_its_r_hats(tmp_path):
    fit = quick("y ~ x;", burn=200, save="burn = burn.dat; psr = psr.csv", output_dir=tmp_path)
    table, draws = fit.summary(), np.loadtxt(tmp_path / "burn.dat")
    assert draws.shape == (400, len(table)) and np.allclose(
        draws.mean(axis=0), table["mean"], atol=0.05
    )
    rhats = np.loadtxt(tmp_path / "psr.csv", delimiter=",")
    assert rhats.shape == (20, len(table)) and rhats[-1].max() < 1.1
    pd.testing.assert_frame_equal(table, quick("y ~ x;", burn=200).summary())
