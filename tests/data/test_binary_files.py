"""Excel, SPSS, Stata, SAS and Parquet files give the table that was written."""

import datetime
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from data_files import workbook
from helpers import build
from hypothesis import given, settings
from hypothesis import strategies as st

from facsem import DataError, ScriptError
from facsem.data import reader_process
from facsem.data.sources import open_dataset

TABLE = pd.DataFrame({"a": [1.5, np.nan, -3, 4], "b": [1, 2, 2, 1], "c": ["x", "", "y", "x"]})
WRITERS = {
    ".xlsx": lambda frame, path: frame.to_excel(path, index=False),
    ".parquet": lambda frame, path: frame.to_parquet(path),
    ".feather": lambda frame, path: frame.to_feather(path),
    ".sav": pyreadstat.write_sav,
    ".zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    ".por": pyreadstat.write_por,
    ".dta": lambda frame, path: frame.to_stata(path, write_index=False),
    ".xpt": pyreadstat.write_xport,
    ".sas7bdat": lambda frame, path: pyreadstat.write_sas7bdat(frame, path),
}
if not hasattr(pyreadstat, "write_sas7bdat"):
    del WRITERS[".sas7bdat"]


def written(folder, suffix):
    WRITERS[suffix](TABLE, path := folder / f"data{suffix}")
    return path


def assert_is_the_table(dataset):
    found = [dataset.coded(dataset.find(name)).values for name in "abc"]
    np.testing.assert_array_equal(found, [TABLE.a, TABLE.b, [0, np.nan, 1, 0]])
    assert list(dataset.frame.index) == [1, 2, 3, 4]


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format(tmp_path, suffix):
    path = written(tmp_path, suffix)
    assert_is_the_table(
        open_dataset(path.rename(tmp_path / f"Donn\xe9es{suffix.upper()}"), None, None)
    )


def test_content_counts_for_more_than_the_suffix(tmp_path):
    TABLE.to_csv(tmp_path / "text.xls", sep="\t", index=False)
    for path in (tmp_path / "text.xls", written(tmp_path, ".parquet").rename(tmp_path / "a.dat")):
        assert_is_the_table(open_dataset(path, None, None))


@pytest.mark.parametrize(
    ("suffix", "module"),
    [(".xlsx", "python_calamine"), (".sav", "pyreadstat"), (".parquet", "pyarrow")],
)
def test_a_missing_library_is_named_with_its_command(tmp_path, monkeypatch, suffix, module):
    path = written(tmp_path, suffix)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=r'needs the package .*pip install "facsem\[files\]"'):
        open_dataset(path, None, None)


def test_stata_labels_and_tagged_missing_values(tmp_path):
    frame = pd.DataFrame({"q": [2, 1, "a", 2], "r": [1, 2, 3, 4]})
    pyreadstat.write_dta(
        frame,
        path := tmp_path / "data.dta",
        column_labels={"q": "Trust"},
        variable_value_labels={"q": {2: "high", 1: "low", "a": "refused"}},
        missing_user_values={"q": ["a"]},
    )
    dataset = open_dataset(path, None, None)
    np.testing.assert_array_equal(dataset.coded("q").values, [2, 1, np.nan, 2])
    assert dataset.value_labels == {"q": {1.0: "low", 2.0: "high"}}
    assert dataset.variable_labels == {"q": "Trust"}


@pytest.mark.parametrize(
    ("form", "numbers", "warning"),
    [
        ("TIME8", [3600, 90_000, np.nan, -60], "number of seconds"),
        ("DATE11", [1.3e10, 0, np.nan, 9e11], "out of range"),
    ],
)
def test_times_that_python_cannot_hold_stay_numbers(tmp_path, form, numbers, warning):
    path = tmp_path / "data.sav"
    pyreadstat.write_sav(TABLE.assign(t=numbers), path, variable_format={"t": form})
    dataset = open_dataset(path, None, None)
    np.testing.assert_array_equal(dataset.frame.t, numbers)
    assert warning in dataset.warnings[0]


@pytest.mark.parametrize("suffix", [".sav", ".xpt"])
def test_text_in_a_windows_encoding(tmp_path, suffix):
    WRITERS[suffix](TABLE.assign(c="café"), path := tmp_path / f"data{suffix}")
    path.write_bytes(path.read_bytes().replace("é".encode(), "és".encode("cp1252")))
    dataset = open_dataset(path, None, None)
    assert set(dataset.frame.c) == {"cafés"} and "Windows-1252" in dataset.warnings[0]


def test_parquet_keeps_orders_decimals_and_a_named_index(tmp_path):
    order = pd.Categorical(["low", "high", "mid"], ["low", "mid", "high"], ordered=True)
    frame = pd.DataFrame({"id": [7, 8, 9], "o": order, "d": [Decimal("1.5"), None, Decimal(2)]})
    frame.set_index("id").to_parquet(path := tmp_path / "data.parquet")
    dataset = open_dataset(path, None, None)
    found = [dataset.coded(name).values for name in ("id", "o", "d")]
    np.testing.assert_array_equal(found, [[7, 8, 9], [0, 2, 1], [1.5, np.nan, 2]])


def test_an_untidy_workbook(tmp_path):
    day = datetime.datetime(2020, 1, 2)
    rows = [
        [],
        [None, "Wave 1"],
        [],
        [None, "A ", "B", "C", "day"],
        [None, "1,5", "1", "x", day],
        [None, "#N/A", 2, " ", day],
        [None, "\u22123", 2, "y ", None],
        [None, 4, 1, "x", day],
    ]
    path = workbook(tmp_path, notes=[["Read me"], ["a", "age"]], hidden=[[1, 2]], data=rows)
    dataset = open_dataset(path, None, None)
    assert_is_the_table(dataset)
    assert dataset.frame.day[1] == day
    assert (dataset.warnings, dataset.notes[1]) == ((), "The data are those of the sheet 'data'.")


def test_a_second_table_is_named_even_when_a_variable_is_not_found(tmp_path):
    path = workbook(tmp_path, one=[["a", "b"], [1, 2]], two=[["x", "y"], [3, 4]])
    with pytest.raises(ScriptError, match=r"unknown variable .*To use 'two' instead"):
        build("y ~ x", path)


@pytest.mark.parametrize(
    ("rows", "names", "message"),
    [
        ([], None, "empty"),
        ([["a", "b"]], None, "no rows"),
        ([[1, 2], [3, 4]], None, "row 1: it holds numbers, not names"),
        ([[1, 2], [3, 4]], ["a"], "2 columns, but VARIABLES lists 1"),
    ],
)
def test_faults_in_a_workbook(tmp_path, rows, names, message):
    with pytest.raises(DataError, match=message):
        open_dataset(workbook(tmp_path, data=rows), names, None)


def test_a_crash_of_the_library_is_an_error(tmp_path, monkeypatch):
    (program := tmp_path / "dies.py").write_text("import os; os._exit(139)")
    monkeypatch.setattr(reader_process, "__file__", str(program))
    with pytest.raises(DataError, match=r"SPSS file .*the reader crashed"):
        open_dataset(written(tmp_path, ".sav"), None, None)


def assert_read_or_refused(path):
    try:
        dataset = open_dataset(path, None, "1")
        for name in dataset.names:
            assert dataset.coded(dataset.find(name)).values.shape == (len(dataset),)
    except DataError as fault:
        assert ";" in str(fault) or "data file" in str(fault) or "no rows" in str(fault)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_damaged_file_is_read_or_refused(tmp_path, suffix):
    path, rng = written(tmp_path, suffix), np.random.default_rng(0)
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    path.write_bytes(whole[:40])
    with pytest.raises(DataError, match=r"damaged|no rows"):
        open_dataset(path, None, None)
    # Any other file costs a process.
    for _ in range(40 if suffix == ".parquet" else 1):
        damaged = whole.copy()
        damaged[rng.choice(np.flatnonzero(whole), 3)] = rng.integers(256, size=3)
        path.write_bytes(damaged)
        assert_read_or_refused(path)


CELLS = st.sampled_from(
    [None, "a", "A", " ", "Total", "1,5", "1.234", "true", 1, 2.5, 1e300, True, datetime.time(1)]
)


@settings(max_examples=25)
@given(st.lists(st.lists(CELLS, max_size=4), max_size=6))
def test_any_small_sheet_is_read_or_refused(tmp_path_factory, rows):
    assert_read_or_refused(workbook(tmp_path_factory.getbasetemp(), data=rows))
