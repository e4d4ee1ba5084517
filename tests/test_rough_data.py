"""Data as people keep them: each awkward case runs as meant, or is refused by name."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from helpers import assert_same_posterior, build, converged, quick, row, survey
from hypothesis import given, settings
from hypothesis import strategies as st

from facsem import DataError, FacsemError
from facsem.sampling import schedule

DATA = survey(missing=0.1)
WORDS = {1: "low", 2: "mid", 3: "high", 4: "top"}


def imputed(text, data, **commands):
    fit = quick(text, data, imputations=1, **commands)
    return fit, fit.imputations[0]


def test_shared_thresholds_give_a_code_one_meaning_in_a_wave_that_lacks_it():
    data = DATA.assign(o1=DATA.o, o2=survey(seed=1).o.replace(2, np.nan))
    text = "o1 ~ x; o2 ~ x; o1 o2 | t1@0 t2@a t3@b"
    fit = quick(text, data, imputations=3, ordinal="o1 o2")
    assert not any("different categories" in each for each in fit.warnings)
    assert {code for frame in fit.imputations for code in frame.o2} == {1, 2, 3, 4}
    assert row(fit, "o2", "threshold", "3")["mean"] == row(fit, "o1", "threshold", "3")["mean"]


def test_an_unchosen_nominal_category_gets_no_dummy_code():
    kind = pd.CategoricalDtype(["nobody", "low", "mid", "high"])
    fit, frame = imputed("y ~ g", DATA.assign(g=DATA.g.map(WORDS).astype(kind)), nominal="g")
    assert "Nobody chose the category 'nobody'" in fit.warnings[0]
    terms = fit.summary().query("outcome == 'y' and kind == 'coefficient'").term
    assert list(terms) == ["intercept", "g.mid", "g.high"]
    assert (frame.g.dtype, set(frame.g)) == (kind, {"low", "mid", "high"})


def test_terms_and_imputations_use_the_codes_of_the_data():
    data = DATA.assign(g=DATA.g * 5 - 5, o=DATA.o * 2 - 5)
    fit, frame = imputed("y ~ g; o ~ y", data, nominal="g", ordinal="o")
    plain = quick("y ~ g; o ~ y", DATA, nominal="g", ordinal="o", imputations=1)
    assert row(fit, "y", term="g.10")["mean"] == row(plain, "y", term="g.3")["mean"]
    assert (set(frame.g), set(frame.o)) == ({0, 5, 10}, {-3, -1, 1, 3})


def test_text_is_accepted_with_its_reference_reported():
    data = DATA.assign(g=DATA.g.map(WORDS), d=DATA.d.map({0: "no", 1: "yes"}).fillna(" "))
    fit, frame = imputed("y ~ d; g ~ y", data, nominal="g")
    assert "with 'no' as the reference" in fit.warnings[0]
    assert "nominal: high (reference), low, mid" in str(fit)
    assert (len(frame), set(frame.d), set(frame.g)) == (200, {"no", "yes"}, {"low", "mid", "high"})


def test_few_values_stay_continuous_with_a_note():
    fit, frame = imputed("o ~ x", DATA.assign(o=DATA.o.astype("Int64")))
    assert "fewer: o. Consider ORDINAL or NOMINAL" in " ".join(str(fit).split())
    assert (frame.o[DATA.o.isna()] % 1 != 0).all()
    assert not frame.o.between(1, 4).all()


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_and_arrow_dtypes_change_no_draw(backend):
    order = pd.CategoricalDtype(WORDS.values(), ordered=True)
    plain = DATA.assign(g=DATA.g.map(WORDS), o=DATA.o.map(WORDS).astype(order))
    other = plain.assign(d=DATA.d.astype("boolean")).convert_dtypes(dtype_backend=backend)
    if backend == "pyarrow":
        other["o"] = pd.arrays.ArrowExtensionArray(pa.array(plain.o))
    (first, _), (second, frame) = (
        imputed("y ~ x d g; o ~ x", each, ordinal="d o", nominal="g") for each in (plain, other)
    )
    np.testing.assert_array_equal(first.summary()["mean"], second.summary()["mean"])
    assert dict(frame.dtypes) == dict(other.dtypes)
    assert list(frame.o) == list(first.imputations[0].o)


def test_unused_columns_of_any_type_or_name_are_carried_along():
    columns = {0: np.inf, "net income": 999, ("a", "b"): 1j, "": pd.Timestamp(0), "z": None}
    odd = pd.DataFrame(columns, DATA.index)
    data = pd.concat([DATA, odd, odd], axis=1)
    fit, frame = imputed("y ~ w", data)
    pd.testing.assert_frame_equal(frame.drop(columns="y"), data.drop(columns="y"))
    assert not any("999" in each for each in fit.warnings)


def test_a_column_after_the_at_sign_is_an_offset():
    data = survey()
    offset = quick("y ~ x 1@m; y ~ 1", data, fixed="x m")
    assert "so it is an offset" in offset.warnings[0]
    assert row(offset, "y", term="x")["mean"] == pytest.approx(
        np.polyfit(data.x, data.y - data.m, 1)[0], abs=0.04
    )


def test_an_spss_file_gives_its_codes_in_order_and_its_missing_values_as_missing(tmp_path):
    labels = {**WORDS, 5: "beyond", 9: "refused"}
    words = DATA.d.map({0: "no", 1: "yes"})
    pyreadstat.write_sav(
        DATA.assign(o=DATA.o.fillna(9), x=DATA.x.fillna(-95), d=words.fillna("")),
        path := tmp_path / "data.sav",
        column_labels={"o": "Trust"},
        variable_value_labels={"o": labels},
        missing_ranges={"o": [9], "x": [{"lo": -99, "hi": -90}]},
    )
    fit, plain = (quick("o ~ x d", each, ordinal="o d") for each in (path, DATA.assign(d=words)))
    pd.testing.assert_frame_equal(fit.summary(), plain.summary())
    assert "Nobody chose the category '5' of 'o'" in fit.warnings[0]
    dataset = build("o ~ x", path).dataset
    assert (dataset.value_labels, dataset.variable_labels) == ({"o": labels}, {"o": "Trust"})


@pytest.mark.parametrize(
    "column",
    [DATA.x.fillna(-99.9).astype("float32"), DATA.x.map("{:.2f}".format).replace("nan", " -99.90")],
)
def test_the_missing_code_matches_in_single_precision_and_in_text(column):
    model = build("y ~ x", DATA.assign(x=column, y=DATA.w), missing=-99.9)
    np.testing.assert_array_equal(model.variables["x"].unknown, DATA.x.isna())


def test_nearly_collinear_predictors_run_and_are_imputed():
    whole = survey()
    near = whole.x + whole.m + 1e-3 * whole.w
    data = whole.assign(near=near.mask(DATA.x.isna()))
    # The default prior of predictors would outweigh so small a residual variance.
    fit = converged("y ~ x m near", data, imputations=1, options="xprior2")
    assert converged("y ~ x m near", data).converged
    assert fit.converged
    np.testing.assert_allclose(fit.imputations[0].near, near, atol=0.01)


def test_an_open_sign_turns_slopes_and_scores_with_the_loadings():
    data = survey().assign(z=lambda frame: frame.v4)
    text = "f@1; {v1 v2 v3} ~ f; f ~ z"
    for sign in (1, -1):
        turned = data.assign(**{name: sign * data[name] for name in ("v1", "v2", "v3")})
        fit = quick(text, turned, latent="f", chains=4, burn=100, iterations=400)
        assert row(fit, "v1", term="f").lower > 0
        slope = row(fit, "f", term="z")
        assert min(sign * slope.lower, sign * slope.upper) > 0
        assert sign * fit.latent_scores().f.corr(data.z) > 0.7


def test_a_reverse_keyed_first_indicator_leaves_no_chain_in_a_mirror_mode():
    fit = converged("f -> v1:v4", DATA.assign(v1=-DATA.v1), latent="f", chains=6)
    assert fit.converged
    assert all(row(fit, name, term="f").upper < 0 for name in ("v2", "v3", "v4"))


def test_a_weak_first_indicator_is_named_if_mixing_stays_poor(monkeypatch):
    monkeypatch.setattr(schedule, "_LONGEST", 2000)
    fit = converged("f -> w v1:v3", latent="f")
    assert not fit.converged
    assert "'w' barely measures the latent" in " ".join(fit.warnings)


def clustered():
    data = survey(missing=0.1).assign(id=np.arange(200) // 5, t=np.arange(200) % 5)
    return data.assign(y=data.y + np.random.default_rng(2).normal(size=40)[data.id])


@pytest.mark.parametrize(
    "spell",
    [lambda id: id * 1009 - 77, lambda id: id.map("s{:02}".format).astype("category")],
    ids=["scattered", "categories"],
)
def test_cluster_identifiers_come_back_as_given(spell):
    data = clustered()
    other = data.assign(id=spell(data.id))
    (plain, _), (fit, frame) = (imputed("y ~ x", each, clusterid="id") for each in (data, other))
    pd.testing.assert_frame_equal(fit.summary(), plain.summary())
    pd.testing.assert_series_equal(frame.id, other.id)
    assert list(fit.latent_scores("id").index) == list(other.id.unique())


def test_unsorted_rows_give_the_same_posterior_and_keep_their_order():
    data = clustered()
    shuffled = data.sample(frac=1, random_state=0)
    fits = [converged("f -> v1:v3; y ~ f", x, clusterid="id", latent="f") for x in (data, shuffled)]
    assert_same_posterior(*fits)
    first, second = (fit.latent_scores().f for fit in fits)
    assert second.index.equals(shuffled.index)
    assert first.corr(second) > 0.99


def test_a_lag_never_crosses_clusters():
    model = build("y ~ y.lag", clustered().assign(y=DATA.w), clusterid="id", timeid="t")
    lagged = model.design.previous(model.variables["y"].values)
    np.testing.assert_array_equal(lagged, DATA.w.groupby(np.arange(200) // 5).shift())


def test_a_blank_cluster_identifier_is_missing():
    data = clustered().astype({"id": str})
    with pytest.raises(DataError, match="'id' is missing in row 3"):
        build("y ~ x", data.assign(id=data.id.mask(data.index == 3, " ")), clusterid="id")


CELLS = [[0, 1, 2.5, None], ["a", "b", "", None], [1e-300, 1e99, 999, np.inf], [1, "1", True, [1]]]
COLUMNS = st.sampled_from(CELLS).flatmap(
    lambda x: st.lists(st.sampled_from(x), min_size=8, max_size=8)
)


@settings(max_examples=150)
@given(COLUMNS, COLUMNS, st.sampled_from(["fixed", "ordinal", "nominal", "count", "clusterid"]))
def test_any_small_table_gives_a_model_or_is_refused(x, y, command):
    try:
        model = build("y ~ x", pd.DataFrame({"x": x, "y": y}), **{command: "x"})
        assert "y" in model.variables
    except FacsemError as fault:
        assert ";" in str(fault)
