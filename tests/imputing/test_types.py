"""Imputation with no script: the types of the columns, and the keywords that name them."""

import numpy as np
import pandas as pd
import pytest
from helpers import survey
from imputed import impute, understood

import facsem
from facsem.data.collinearity import redundant
from facsem.data.column_types import guess_type
from facsem.data.dataset import Dataset

DATA = survey(missing=0.15)[["x", "m", "d", "o", "g", "w"]]
ROWS = np.arange(60)


def scales(data, **keywords):
    return {name: each.scale for name, each in understood(data, **keywords).variables.items()}


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("a", ROWS / 7, "continuous"),
        ("a", ROWS % 11, "continuous"),
        ("a", (ROWS % 3) / 2, "continuous"),
        ("a", (ROWS / 7).astype(str), "continuous"),
        ("paid", ROWS**2, "continuous"),
        ("a", ROWS % 2 * 5, "binary"),
        ("a", ROWS % 2 > 0, "binary"),
        ("a", ["yes", "no", " ", None] * 15, "binary"),
        ("a", pd.array([*ROWS % 7, None], "Int64"), "ordinal"),
        ("a", pd.Categorical(list("cab") * 20, list("cab"), ordered=True), "ordinal"),
        ("a", list("cab") * 20, "nominal"),
        ("a", pd.Categorical(ROWS % 4), "nominal"),
        ("party_id", ROWS % 4, "nominal"),
        ("labelled", ROWS % 9, "nominal"),
        ("a", ROWS[::-1] + 1001, "an identifier"),
        ("a", ROWS + 2**60, "an identifier"),
        ("PatientID", ROWS**2, "an identifier"),
        ("case id", [f"P{k}" for k in ROWS], "an identifier"),
        ("school_id", ROWS // 4, "an identifier that repeats"),
        ("a", [f"remark {k}" for k in ROWS], "free text, or too many categories"),
        ("a", pd.date_range("2020", periods=60), "dates or times"),
        ("a", ["2020-01-31", "1/2/2021", "03Mar2020"] * 20, "dates or times"),
        ("a", [[1], {"b": 2}] * 30, "neither numbers nor text"),
        ("a", [3, None] * 30, "constant"),
        ("a", [None] * 60, "never observed"),
    ],
)
def test_the_guess_at_a_type(name, cells, expected):
    labels = {"labelled": {float(code): f"kind {code}" for code in range(9)}}
    guess = guess_type(Dataset(pd.DataFrame({name: cells}), value_labels=labels), name)
    assert (guess.kind or guess.reason) == expected


def test_an_ordinary_table_is_imputed_and_the_assumptions_are_told(capsys):
    data = DATA.assign(
        g=DATA.g.map({1: "north", 2: "south", 3: "east"}),
        id=DATA.index,
        seen=pd.date_range("2020", periods=len(DATA)),
        total=DATA.x + DATA.m,
        same=1,
    )
    original = data.copy()
    fit = impute(data, 3, progress=True)
    pd.testing.assert_frame_equal(data, original)
    for told in (str(fit), capsys.readouterr().err):
        told = " ".join(told.split())
        for part in ("continuous: x, m, w.", "binary: d.", "ordinal: o.", "nominal: g."):
            assert f"Taken as {part}" in told
        assert "id (an identifier); seen (dates or times); same (constant)." in told
        assert "'total' is the sum of x, m, so it is not modelled" in told
    assert len(fit.imputations) == 3
    for frame in fit.imputations:
        np.testing.assert_allclose(frame.total, frame.x + frame.m, equal_nan=False)
        pd.testing.assert_frame_equal(frame.where(data.notna()), data)


def test_a_file_with_a_missing_code_gives_the_same_imputations(tmp_path):
    DATA.fillna(-99).to_csv(path := tmp_path / "data.csv", index=False)
    np.testing.assert_array_equal(
        impute(path, missing=-99).imputations[1], impute(DATA).imputations[1]
    )


def test_overrides():
    data = DATA.assign(n=DATA.o.sample(frac=1, random_state=1).to_numpy(), v1=DATA.x**2, v2=1)
    found = scales(data, continuous="D", nominal={"g": 2}, count=["n"], exclude="v1:v2 m")
    assert found == {
        **dict.fromkeys("xdw", "continuous"),
        "o": "ordinal",
        "g": "nominal",
        "n": "count",
    }
    for reference in ({"g": 2}, "g(2)"):
        assert understood(DATA, nominal=reference).variables["g"].levels.names[0] == "2"
    assert "z" in scales(DATA, transform="z = x^2")
    assert "total" not in scales(DATA.assign(total=DATA.x + DATA.m), continuous="total")


def test_complete_columns_only_predict_unless_they_vary_within_clusters():
    assert [each.name for each in understood(DATA).fixed] == ["w"]
    data = DATA.assign(class_id=DATA.index // 10, size=DATA.index // 10 * 1.5)
    assert "Give clusterid='class_id'" in understood(data).warnings[0]
    model = understood(data, clusterid="class_id")
    assert [each.name for each in model.fixed] == ["size"]
    assert "w.mean[class_id]" in model.variables
    assert not model.warnings


@pytest.mark.parametrize(
    "labels",
    [
        ["Age (years)", "Income [$]", "smokes?", 'a "b"; #c', "MODEL: x", "größe\n1"],
        ["g.2", "1", "G", "intercept", "g", ""],
        ["a", "a", "A", "a*", "b", "b"],
        range(6),
        pd.MultiIndex.from_product([["pre", "post"], ["a", "b", "c"]]),
    ],
)
def test_the_labels_of_the_columns_change_no_draw(labels):
    data = DATA.set_axis(labels, axis="columns")
    imputations = impute(data).imputations
    pd.testing.assert_index_equal(imputations[1].columns, data.columns)
    np.testing.assert_allclose(imputations[1], impute(DATA).imputations[1], rtol=1e-6)
    assert list(imputations.stacked(original=True).columns[2:]) == list(data.columns)


def test_overrides_take_any_label():
    data = DATA.rename(columns={"g": "home town", "o": 7, "w": "w [kg]"})
    found = scales(data, nominal="home town", continuous=[7], exclude=["w [kg]"])
    assert (found["home town"], found["column 7"], len(found)) == ("nominal", "continuous", 5)


def test_imputations_follow_a_change_of_unit():
    units = {"x": 1e-4, "m": 1e4, "w": 1e-3}
    data = DATA.drop(columns="g")
    rescaled = data.assign(**{name: data[name] * unit for name, unit in units.items()})
    first, second = (impute(each, 40, iterations=400).imputations for each in (data, rescaled))
    first, second = (each.stacked()[data.columns] for each in (first, second))
    np.testing.assert_allclose(first.corr(), second.corr(), atol=0.03)
    assert second.x.std() / units["x"] == pytest.approx(first.x.std(), rel=0.02)


def test_collinearity_is_found_with_no_complete_row_and_only_where_it_is_exact():
    rng = np.random.default_rng(3)
    table = rng.normal(size=(40, 300)) + rng.normal(size=300)
    table[rng.random(table.shape) < 0.15] = np.nan
    columns = {f"v{k}": each[None] for k, each in enumerate(table)}
    kinds = rng.integers(3, size=300)
    columns |= {
        "total": table[:5].sum(axis=0)[None],
        "near": table[[9]] + 1e-3 * rng.normal(size=300),
        "kind": 1.0 * (kinds == np.array([[1], [2]])),
        "first": 1.0 * (kinds == 0)[None],
    }
    assert np.isnan(table).any(axis=0).mean() > 0.99
    found = dict(redundant(columns, ["kind", *reversed(columns)]))
    assert found == {"first": ["kind"], "total": ["v0", "v1", "v2", "v3", "v4"]}


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (DATA, {"m": 0}, "m is the number of imputations"),
        (DATA, {"m": 2.5}, "m is the number of imputations"),
        (DATA, {"imputations": 5}, "is m="),
        (DATA, {"model": "x ~ m"}, "call facsem.fit"),
        (DATA, {"exclued": "x"}, "did you mean 'exclude'"),
        (DATA, {"ordinal": "oo"}, "ordinal= names 'oo'.*did you mean 'o'"),
        (DATA, {"exclude": [3]}, "none of the columns"),
        (DATA, {"exclude": "x [cm]"}, "none of the columns"),
        (DATA, {"exclude": "x #2"}, "none of the columns"),
        (DATA, {"ordinal": {"o": 1}}, "not a dict"),
        (DATA, {"nominal": {"g": 9}}, "no category 9"),
        (DATA, {"ordinal": "o", "exclude": "o"}, "both ordinal= and exclude="),
        (DATA, {"fixed": "x"}, "FIXED but missing"),
        (DATA, {"latent": "f"}, "needs equations"),
        (DATA, {"exclude": list(DATA)}, "only columns that are not modelled"),
        (DATA.assign(z=np.nan), {"continuous": "z"}, "never observed"),
        (DATA.assign(z=1), {"nominal": "z"}, "has the same value"),
        (DATA.dropna(), {}, "no missing value.*missing=999"),
        (DATA.assign(w=DATA.w.astype(object).mask(DATA.d == 1, "n/a")), {}, "'n/a'.*exclude="),
        (DATA.to_numpy(), {}, "DataFrame, a path or"),
    ],
)
def test_refusals(data, keywords, message):
    with pytest.raises(facsem.FacsemError, match=message):
        impute(data, **keywords)
