"""The data sets that SAVE writes."""

import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import quick, survey

import facsem
from facsem.results.data_files import write_data

DATA = survey(40, missing=0.2)[["x", "y"]]


def test_text_is_never_split_nor_taken_for_missing(tmp_path):
    texts = ["NA", None, 'a "b"', "c,d", "e\rf"]
    frame = pd.DataFrame({"the text": texts, "n": 2**60 + 1})
    write_data([frame], tmp_path / "a.csv", None)
    write_data([frame], tmp_path / "a.dat", None, has_header=True)
    back = pd.read_csv(tmp_path / "a.csv", keep_default_na=False, na_values="")
    pd.testing.assert_frame_equal(back, frame)
    header, *rows = (tmp_path / "a.dat").read_bytes().decode().split("\n")[:-1]
    assert shlex.split(header) == list(frame)
    fields = [row.strip().rpartition(" ") for row in rows]
    assert [each[0] for each in fields] == ['"NA"', "NA", '"a ""b"""', '"c,d"', '"e\rf"']
    assert {each[2] for each in fields} == {f"{2**60 + 1}.0000"}


def test_columns_of_one_name_are_all_written(tmp_path):
    data = pd.concat(
        [DATA, pd.DataFrame({"a": 1, "b": 2}, DATA.index).set_axis(["a", "a"], axis=1)], axis=1
    )
    saves = "stacked0 = a.csv; avgimp = b.csv"
    fit = quick("y ~ x;", data, options="saveresidual", save=saves, output_dir=tmp_path)
    for table in (*map(pd.read_csv, tmp_path.iterdir()), fit.imputations.stacked(original=True)):
        assert table.iloc[0, -3:-1].tolist() == [1, 2]


def test_a_stack_in_a_file_of_spss_or_stata_is_an_export(tmp_path):
    saves = "stacked = a.sav; stacked0 = b.dta"
    fit = quick("y ~ x;", DATA.assign(by=1), imputations=2, save=saves, output_dir=tmp_path)
    for back in (pyreadstat.read_sav(tmp_path / "a.sav")[0], pd.read_stata(tmp_path / "b.dta")):
        np.testing.assert_array_equal(back.y, fit.imputations.stacked(original=True).y)
    assert "'by' to v_by" in " ".join(str(fit).split())
    assert (tmp_path / "b_read.do").is_file()


@pytest.mark.parametrize(
    ("save", "message"),
    [
        ("stacked = a.xlsx", "'a.xlsx' will hold plain text"),
        ("stacked = a.dat", "four decimals, too few for 'dose'"),
        ("stacked = a.csv", "An imputed value of 'visits' equals a missing code"),
    ],
)
def test_what_a_text_file_loses_is_told(tmp_path, save, message):
    data = DATA.assign(dose=DATA.x / 1000, visits=[0, 2, 1, 1] * 10)  # 1 is the missing code
    with pytest.warns(facsem.FacsemWarning) as caught:
        quick("visits ~ x;", data, count="visits", missing=1, save=save, output_dir=tmp_path)
    assert any(message in str(each.message) for each in caught)
