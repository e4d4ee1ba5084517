"""A file's decimal mark comes from the whole file, and 1,234 is never off by 1000 in silence."""

import numpy as np
import pandas as pd
import pytest
from data_files import opened, workbook
from hypothesis import given, settings
from hypothesis import strategies as st

from facsem import DataError
from facsem.data.sources import open_dataset

MONTHS, VERSIONS = ["03.2021", "10.2020"] * 3, ["1.2", "1.3"] * 3
TIMES, LISTS = ["9.30", "10.15", "11.45", "8.05", "9.55", "12.20"], ["1,2", "2,3", "1"] * 2
WHOLE, POINTS, COMMAS = ["5"] * 6, ["0.5"] * 6, ["0,5"] * 6


def table(separator, first, second):
    rows = [("a", "b"), *zip(first * 3, second, strict=False)]
    return "".join(separator.join(f'"{cell}"' for cell in row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("separator", "cells", "beside", "values", "is_warned"),
    [
        (";", ["1.234,5", "\u22122"], WHOLE, [1234.5, -2], False),
        (";", ["1\xa0234,5", "2"], POINTS, [1234.5, 2], False),
        (";", ["1'234.5", "2"], WHOLE, [1234.5, 2], False),
        (",", ["1,234.5", "12,34,567"], WHOLE, [1234.5, 1234567], False),
        (",", ["70,25", "2"], POINTS, [70.25, 2], False),
        (",", ["1,5", "2"], WHOLE, [1.5, 2], True),
        (";", ["TRUE", "false"], COMMAS, [1, 0], False),
        (",", ["1.234", "2"], WHOLE, [1.234, 2], False),
        (",", ["1.234", "2"], LISTS, [1.234, 2], False),
        (",", ["1.234", "999", "998"], WHOLE, [1.234, 999, 998], False),
        (";", ["1.234", "2"], POINTS, [1.234, 2], False),
        (";", ["1,234", "2"], COMMAS, [1.234, 2], False),
        (";", ["1.234", "2"], ["1.000,5"] * 6, [1234, 2], False),
        (",", ["1,234", "850", "920"], POINTS, [1234, 850, 920], False),
        (",", ["1,234", "2"], POINTS, [1234, 2], True),
        (";", ["1.234", "2"], COMMAS, [1234, 2], True),
        (";", ["1.234", "2"], TIMES, [1.234, 2], True),
        ("\t", ["1.234", "2"], WHOLE, [1.234, 2], True),
    ],
)
def test_spellings(tmp_path, separator, cells, beside, values, is_warned):
    dataset = opened(tmp_path, table(separator, cells, beside))
    assert dataset.coded("a").values[: len(values)].tolist() == values
    assert ["DECIMAL" in text for text in dataset.warnings if "'a'" in text] == [True] * is_warned


@pytest.mark.parametrize(
    ("separator", "cells", "beside"),
    [
        *((";", ["3,413", "2"], each) for each in (WHOLE, MONTHS, VERSIONS, TIMES, POINTS)),
        *((";", ["3.413", "2"], each) for each in (WHOLE, MONTHS, VERSIONS, LISTS)),
        *((each, ["3,413", "2"], VERSIONS) for each in ",\t| "),
        ("\t", ["3,413", "2"], LISTS),
        (",", ["3.413", "850", "920"], POINTS),
        (",", ["3.413", "2,100"], POINTS),
    ],
)
def test_where_it_could_be_either_the_user_is_asked(tmp_path, separator, cells, beside):
    text, own = table(separator, cells, beside), cells[0][1]
    dataset = opened(tmp_path, text)
    with pytest.raises(DataError, match=f"'{cells[0]}'.*'DECIMAL: comma;' or 'DECIMAL: point;'"):
        dataset.coded("a")
    for mark in ".,":
        answered = opened(tmp_path, text, decimal=mark)
        assert answered.coded("a").values[0] == (3.413 if mark == own else 3413)
        assert not answered.warnings


def test_the_last_line_counts_as_much_as_the_first(tmp_path):
    dataset = opened(tmp_path, "a;b\n" + "1,234;2,000\n" * 500 + "0,5;1,000\n")
    assert dataset.frame.iloc[0].tolist() == [1.234, 2] and not dataset.warnings


def test_text_in_a_sheet_or_a_dataframe_follows_the_declared_mark(tmp_path):
    path = workbook(tmp_path, data=[["a", "b"], ["1,234", 0.5], [7, 1]])
    with pytest.raises(DataError, match="DECIMAL"):
        open_dataset(path).coded("a")
    frame = pd.DataFrame({"a": ["1,234", "7"], "b": ["NA", "x"]})
    for source in (path, frame):
        dataset = open_dataset(source, decimal=",")
        assert dataset.frame.a.tolist() == [1.234, 7]
    assert frame.a.tolist() == ["1,234", "7"] and dataset.frame.b.equals(frame.b)


@settings(max_examples=80)
@given(
    st.lists(
        st.lists(st.integers(-(10**7), 10**7), min_size=3, max_size=3), min_size=1, max_size=3
    ),
    st.lists(st.sampled_from([0, 1, 3]), min_size=3, max_size=3),
    st.sampled_from([(";", ".,"), (";", ",."), ("\t", ".,"), ("\t", ",."), (",", ".,")]),
    st.sampled_from([",", ""]),
)
def test_a_number_is_right_or_told(tmp_path_factory, columns, decimals, locale, grouping):
    separator, marks = locale
    values = [np.array(each) / 10**k for each, k in zip(columns, decimals, strict=False)]
    texts = [
        [f'"{x:{grouping}.{k}f}"'.translate(str.maketrans(".,", marks)) for x in each]
        for each, k in zip(values, decimals, strict=False)
    ]
    rows = [[*"abc"[: len(texts)], "z"], *([*row, "1"] for row in zip(*texts, strict=True))]
    text = "".join(separator.join(row) + "\n" for row in rows)
    guessed = opened(tmp_path_factory.getbasetemp(), text)
    told = opened(tmp_path_factory.getbasetemp(), text, decimal=marks[0])
    for name, expected in zip("abc", values, strict=False):
        assert told.frame[name].tolist() == expected.tolist()
        if name not in guessed.doubts and not any(f"'{name}'" in x for x in guessed.warnings):
            assert guessed.frame[name].tolist() == expected.tolist()
