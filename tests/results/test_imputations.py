import numpy as np
import pandas as pd
import pytest
from helpers import quick, survey

from facsem import FacsemError

DATA = survey(missing=0.15)
MODEL = "y ~ x d g; o ~ x; f -> v1:v3"
COMMANDS = {"ordinal": "d o", "nominal": "g", "latent": "f", "imputations": 3}


def estimates(data):
    return quick(MODEL, data, **COMMANDS).summary()["median"].to_numpy()


def test_imputed_data_keep_names_codes_dtypes_index_and_observed_cells():
    levels = pd.CategoricalDtype(["low", "mid", "high", "unchosen", "top"], ordered=True)
    data = DATA.assign(
        o=DATA.o.map({1: "low", 2: "mid", 3: "high", 4: "top"}).astype(levels),
        g=DATA.g.map({1: "b", 2: "a", 3: "c"}).astype("string"),
        d=DATA.d.astype("boolean"),
        y=DATA.y.round().astype("Int64"),
        unused=[{"any": "thing"}] * len(DATA),
    ).set_axis([f"id{i % 150}" for i in range(len(DATA))])
    original = data.copy()
    fit = quick(MODEL, data, **COMMANDS)
    pd.testing.assert_frame_equal(data, original)
    assert "Nobody chose the category 'unchosen'" in fit.warnings[0]
    for frame in fit.imputations:
        assert dict(frame.dtypes) == dict(data.dtypes) | {"y": pd.Float64Dtype()}
        assert frame[["y", "x", "d", "g", "o", "v1"]].notna().all().all()
        assert frame.m.isna().any()
        assert "unchosen" not in set(frame.o)
        pd.testing.assert_frame_equal(frame.where(data.notna()), data, check_dtype=False)
    assert not fit.imputations[0].x.equals(fit.imputations[-1].x)


def test_codes_labels_and_dtypes_change_no_draw():
    ordered = pd.Categorical(
        DATA.o.map({1: "z", 2: "b", 3: "y", 4: "a"}), list("zbya"), ordered=True
    )
    for other in (
        DATA.assign(o=DATA.o * 5 - 10, g=DATA.g * 10),
        DATA.assign(o=ordered),
        DATA.convert_dtypes(),
        DATA.rename(columns=str.upper),
    ):
        np.testing.assert_array_equal(estimates(other), estimates(DATA))


def test_empty_rows_change_no_draw_and_are_imputed():
    padded = DATA.reindex(range(-20, len(DATA)))
    np.testing.assert_array_equal(estimates(padded), estimates(DATA))
    fit = quick("y ~ w; o ~ y", padded, ordinal="o", fixed="w", imputations=1, options="savelatent")
    frame = fit.imputations[0]
    assert frame[["y", "w", "o", "o.latent"]].notna().all().all()
    assert frame.y[:20].std() > 0.5
    assert "20 rows have no observed value" in fit.warnings[0]


def test_stacking():
    imputations = quick(
        "y ~ x", DATA.fillna(999).set_axis(DATA.index + 10), missing=999, imputations=2
    ).imputations
    stacked = imputations.stacked(original=True)
    assert list(stacked.columns) == [".imp", ".id", *DATA.columns]
    assert list(stacked[".id"]) == list(DATA.index + 10) * 3
    assert list(stacked.groupby(".imp").x.count()) == [DATA.x.count(), 200, 200]
    assert list(imputations.stacked()[".imp"].unique()) == [1, 2]
    with pytest.raises(FacsemError, match="imputations=20"):
        quick("y ~ x").imputations.stacked()


def test_extra_columns():
    options = "savelatent saveresidual savepredicted"
    frame = quick(MODEL, DATA.assign(y=DATA.y + 1000), **COMMANDS, options=options).imputations[0]
    assert {"f.latent", "o.latent", "d.latent", "g.2.latent", "f.residual"} <= set(frame.columns)
    np.testing.assert_allclose(frame["y.predicted"] + frame["y.residual"], frame.y)
    np.testing.assert_allclose(frame["o.predicted"] + frame["o.residual"], frame["o.latent"])
    np.testing.assert_allclose(frame.filter(like="probability").sum(axis=1), 1)
    np.testing.assert_array_equal(frame["d.latent"] > 0, frame.d)
    assert frame.sort_values("o.latent").o.is_monotonic_increasing
