"""The studies of the papers run, at their quick settings."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import build

import facsem
from facsem import templates

PAPERS = Path(__file__).parents[2] / "examples" / "papers"
pytestmark = pytest.mark.filterwarnings("ignore::facsem.FacsemWarning")


def study(name, **options):
    return runpy.run_path(str(PAPERS / f"{name}.py"))["study"](quick=True, **options)


def test_bollen_and_curran():
    tables = study("bollen_curran")
    simplex = tables["Rogosa and Willett"]
    assert simplex.loc[["alt, free lags", "alt, no lags"], "df"].tolist() == [1, 5]
    assert simplex.loc["alt, no lags", "df_difference"] == 4
    assert simplex.loc["alt, no lags", "p"] > 0.05
    effect = tables["Table 5"].loc["coefficient", "income1", "minority"]
    assert abs(effect["median"] + 0.78) < 3.5 * effect.sd


def test_bianconcini_and_bollen():
    tables = study("bianconcini_bollen", persons=800, indices=False)
    assert tables["Table 4"].df.tolist() == [5]
    assert tables["Table 18"].loc[("", "df", ""), ("alternative 2", "median")] == 13


# Tables 5 and 10, 11 and 13, and 15 and 17, at six waves. Table 13 prints -1 for +1.
@pytest.mark.parametrize(
    ("template", "ordinal", "binary"),
    [
        (templates.growth, [12, 21, 21, 21], [12, 16, 11, 16]),
        (templates.autoregressive, [10, 15, 15, 15], [10, 10, 10, 10]),
        (templates.alt, [5, 13, 13, 13], [5, 8, 5, 8]),
    ],
)
def test_the_degrees_of_freedom_are_bianconcini_and_bollens(template, ordinal, binary):
    families = ("standard", "alternative 1", "alternative 1 muthen", "alternative 2")
    rng = np.random.default_rng(1)
    for categories, expected in ((4, ordinal), (2, binary)):
        data = pd.DataFrame(rng.integers(categories, size=(60, 6))).add_prefix("y")
        scripts = (template(data, "y0:y5", ordinal=True, parameterization=x) for x in families)
        assert [build(each, data).degrees_of_freedom for each in scripts] == expected


def test_the_three_series_have_the_degrees_of_freedom_of_table_18():
    paper = runpy.run_path(str(PAPERS / "bianconcini_bollen.py"))
    data, series = paper["simulate"](2000, np.random.default_rng(1)), paper["SERIES"]
    form = paper["forms_of"]("alternative 2", series)
    script = templates.alt(data, series, ordinal=True, parameterization=form, cross_first=False)
    assert build(script, data).degrees_of_freedom == 84
    with pytest.raises(facsem.FacsemError, match="all be theta, or all delta"):
        templates.alt(
            data, series, ordinal=True, parameterization=form | {"drug": "standard delta"}
        )


def test_merkle():
    tables = study("merkle")
    assert tables["Table 2"]["integer"].mean() == pytest.approx(1, abs=0.05)
    assert tables["Table 3"].loc[(slice(None), "2"), "integer"].mean() == pytest.approx(
        2.5, abs=0.1
    )
    inner = tables["Figure 1"].loc["no extreme answer"]
    assert inner["largest gap"] < 0.25


def test_liu():
    rivals = study("liu", curves=["linear", "common knot"])["Table 6"]
    assert rivals.index.tolist() == ["common knot", "linear"]
    assert rivals["read residual"].tolist() == pytest.approx([44.57, 120.36], rel=0.25)


def test_enders_and_keller():
    table = study("enders_keller")["Models"]
    assert {name.rstrip("ab") for name in table.index} == {*map(str, range(1, 23))}
    distances = abs(table["median"] - table["their data"]) / (table.upper - table.lower)
    assert distances.notna().all()
    assert (distances < 1).mean() > 0.8
