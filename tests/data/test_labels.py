"""Identifiers and categories are labels: none merge, change or vanish."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from data_files import lines, opened, text_file, workbook
from helpers import build, quick, survey
from pyarrow import feather, parquet

import facsem
from facsem import DataError
from facsem.data.sources import open_dataset
from facsem.imputing import analyse_table
from facsem.results.archive.migrations import with_present_names

LONG = 1_234_567_890_123_456_000
IDS = {
    "school.class": [f"{a}.{b}" for a in (1, 2) for b in range(1, 13)],
    "padded late": [*map(str, range(1, 61)), "01", "02"],
    "long": [str(LONG + k) for k in range(12)],
    "long and negative": [str(-LONG + k) for k in range(12)],
    "like exponents": ["1e2", "100", "10E1", *map(str, range(10))],
    "two decimals": [f"1.{k:02}" for k in range(1, 13)],
}


@pytest.mark.parametrize("kind", IDS)
def test_clusters_keep_their_spelling(tmp_path, kind):
    path = text_file(tmp_path, lines(room=np.repeat(IDS[kind], 4)) + f"{IDS[kind][0]},NA,1\n")
    assert set(build("y ~ x", path, clusterid="room").design.levels[1].ids) == set(IDS[kind])
    analysis, _ = analyse_table(path, {"clusterid": "room"})
    assert len(analysis.model.design.levels[1]) == len(IDS[kind])


@pytest.mark.parametrize(
    "cells", [IDS["school.class"], IDS["padded late"] * 5, IDS["long"], ["03.2021", "10.2020"]]
)
def test_labels_that_no_model_uses_are_carried_as_written(tmp_path, cells):
    assert opened(tmp_path, lines(room=cells)).frame.room.tolist() == cells


def test_a_measurement_typed_in_two_ways_is_a_number(tmp_path):
    assert opened(tmp_path, lines(a=["1.5", "1.50", "2", "2.0"])).frame.a.tolist() == [
        1.5,
        1.5,
        2,
        2,
    ]


def test_labels_in_a_sheet_are_alike_as_text_and_as_numbers(tmp_path):
    path = workbook(tmp_path, a=[["room", "x"], [1, 1], ["1", 2], ["01", 3], [None, 4]])
    assert open_dataset(path).frame.room.dropna().tolist() == ["1", "1", "01"]


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
@pytest.mark.parametrize(("kind", "first"), [(pa.int64(), -LONG), (pa.uint64(), 10 * LONG)])
def test_long_numbers_beside_a_null(tmp_path, write, kind, first):
    write(pa.table({"a": pa.array([first, None, first + 1], kind)}), path := tmp_path / "data")
    assert open_dataset(path).frame.a.tolist() == [first, pd.NA, first + 1]


def test_long_numbers_beside_a_missing_code():
    dataset = open_dataset(pd.DataFrame({"a": [LONG, -99, LONG + 1]}), missing="-99")
    assert dataset.without_codes().a.tolist() == [LONG, pd.NA, LONG + 1]


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (np.arange(20) * 1e3 + 1e17, "may have lost their last digits"),
        (np.arange(20, dtype=np.float32) * 2 + 2**24, "may have lost their last digits"),
        ([float(x) for x in IDS["school.class"][:20]], "1.1 and 1.10 are the same"),
        ([*map(str, range(19)), "01"], "'01', which are the same number"),
        ([*"abcdefghijklmnopqrs", "A"], "differ only in letter case"),
        ([*"abcdefghijklmnopqrs", "n/a"], "the cluster 'n/a'"),
        ([*range(19), -99], "the cluster '-99'"),
        (range(90, 110), None),
        ([*range(19), 99], None),
    ],
)
def test_doubtful_clusters(ids, message):
    warnings = build("y ~ x", survey().assign(c=np.tile(ids, 10)), clusterid="c").warnings
    assert [message in each for each in warnings if "'c'" in each] == [True] * bool(message)


CODES = {
    "16 digits": [2021030100000001, 2021030100000002, 2021030100000003],
    "19 digits": [LONG + 1, LONG + 2, LONG + 3],
    "19 digits as text": [str(LONG + k) for k in (1, 2, 3)],
    "decimals": [Decimal(LONG + k) for k in (1, 2, 3)],
    "tenths": ["1.1", "1.10", "1.2"],
    "zeros": ["01", "1", "2"],
    "a word among numbers": ["1", "2", "other"],
    "floats a bit apart": [0.3, 0.1 + 0.2, 0.4],
}


def with_codes(codes, dtype=None):
    data = survey(90)
    return data.assign(g=pd.Series(np.array(codes)[data.g - 1], dtype=dtype))


@pytest.mark.parametrize("dtype", [None, "category"])
@pytest.mark.parametrize("kind", CODES)
def test_each_category_has_its_term_and_its_equation(kind, dtype):
    data, names = with_codes(CODES[kind], dtype), [f"g.{each}" for each in CODES[kind][1:]]
    model = build("y ~ g; g ~ x", data, nominal="g")
    assert [term.name for term in model.submodels[0].equations[0].terms[1:]] == names
    assert [equation.name for equation in model.submodels[1].equations] == names


@pytest.mark.parametrize(
    ("scale", "first"), [("nominal", LONG), ("ordinal", LONG), ("ordinal", 20210301)]
)
def test_long_codes_give_the_draws_of_short_ones_and_are_imputed(scale, first):
    fits = []
    for codes in ([0, 1, 3], [first, first + 1, first + 3]):
        data = with_codes(codes, "Int64")
        data.loc[:9, "g"] = pd.NA
        fits.append(quick("y ~ g; g ~ x", data, imputations=1, **{scale: "g"}))
    short, long = (each.imputations[0].g for each in fits)
    assert (long - short).tolist() == [first] * 90
    np.testing.assert_allclose(*(each.summary()["median"] for each in fits))


@pytest.mark.parametrize("kind", ["19 digits", "tenths"])
def test_a_label_is_compared_by_its_spelling(kind):
    data, code = with_codes(CODES[kind]), CODES[kind][1]
    assert len(build("y ~ x", data, filter=f"g != {code}").dataset) == (data.g != code).sum()
    levels = build(f"y ~ (g == {code})", data, nominal=f"g({code})").variables["g"].levels
    assert levels.labels[0] == code


def test_zero_has_no_sign_and_earlier_names_are_still_found():
    model = build("y ~ g", with_codes([-1.0, -0.0, 2e15]), nominal="g")
    assert model.variables["g"].levels.names == ["-1", "0", "2000000000000000"]
    saved = {"parameter|y ~ g.-0": [["y ~ g.2e+15", 1.0]], "y ~ g.-0.5": None}
    expected = {"parameter|y ~ g.0": [["y ~ g.2000000000000000", 1.0]], "y ~ g.-0.5": None}
    assert with_present_names(saved, model) == expected


@pytest.mark.parametrize("text", ["y ~ x g", "y ~ x*g", "g ~ x", "logit(g) ~ x", "FCS: y g"])
@pytest.mark.parametrize("scale", ["nominal", "ordinal"])
@pytest.mark.parametrize("left", [{"filter": "g == 1"}, {"bygroup": "first"}, {"missing": "2 3"}])
def test_one_category_left_is_an_error(text, scale, left):
    data = survey().assign(first=lambda frame: frame.g == 1)
    with pytest.raises(DataError, match="'g' has the same value"):
        build(text, data, **{scale: "g"}, **left)


def test_an_outcome_with_one_category_in_a_group_is_an_error():
    data = survey().assign(first=lambda frame: frame.g == 1)
    with pytest.raises(DataError, match="where first is True: 'g' has the same value"):
        build("g ~ x", data, nominal="g", group="first")


def test_impute_takes_a_few_long_codes_for_categories():
    data = with_codes(CODES["19 digits"])[["x", "g"]].assign(y=[np.nan, *range(89)])
    assert analyse_table(data, {})[0].model.variables["g"].is_nominal


def test_a_fit_that_was_saved_with_one_category_still_opens(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        lenient = replace(open_dataset(survey()), was_fitted=True)
        earlier.setattr("facsem.analysis.open_for", lambda *_: lenient)
        fit = quick("y ~ x g", nominal="g", filter="g == 1")
    fit.save(tmp_path / "fit.nc")
    assert facsem.load(tmp_path / "fit.nc").summary().equals(fit.summary())


@pytest.mark.parametrize(("text", "is_noted"), [("y ~ g x", True), ("y ~ d x", False)])
def test_few_codes_in_a_complete_predictor_are_noted(text, is_noted):
    assert any("NOMINAL" in each for each in build(text).notes) == is_noted


def test_a_float_of_stata_equals_the_number_that_was_typed(tmp_path):
    data = survey(40)[["x", "y"]].assign(dose=[0.1, 0.2, 0.3, 99.9] * 10).astype("float32")
    data.to_stata(path := tmp_path / "data.dta", write_index=False)
    dataset = open_dataset(path, missing="99.9")
    np.testing.assert_array_equal(dataset.coded("dose").values[:4], [0.1, 0.2, 0.3, np.nan])
    assert dataset.frame.x.tolist() == data.x.tolist()
    assert build("y ~ dose", data, nominal="dose").variables["dose"].levels.names[1] == "0.2"
    assert len(build("y ~ x", data, filter="dose <= 0.3 and dose != 0.1").dataset) == 20


def test_text_identifiers_of_spss_stay_text(tmp_path):
    pyreadstat.write_sav(with_codes(CODES["tenths"]), path := tmp_path / "data.sav")
    assert build("y ~ g", path, nominal="g").variables["g"].levels.names == CODES["tenths"]
