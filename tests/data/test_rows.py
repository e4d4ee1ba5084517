"""Which rows of a file are cases: not its summaries, but those whose cells are all empty."""

import numpy as np
import pandas as pd
import pytest
from data_files import lines, opened, text_file, workbook
from helpers import build

from facsem import DataError
from facsem.data.sources import open_dataset

VALUES = pd.DataFrame(np.random.default_rng(1).normal(50, 10, (30, 2)).round(1), columns=["x", "y"])
NUMBERS, NAMES = list(range(1, 31)), [f"P{k}" for k in range(1, 31)]


def cases(ids):
    return [
        ["id", "x", "y"],
        *([k, *row] for k, row in zip(ids, VALUES.to_numpy().tolist(), strict=True)),
    ]


def summary(label, statistic):
    return [label, *VALUES.agg(statistic).round(2).tolist()]


def as_text(rows, separator=","):
    text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    return text.replace(".", ",") if separator == ";" else text


FOOTERS = {
    "mean and sd": [summary("Mean", "mean"), summary("SD", "std")],
    "count first": [summary("N", "count"), summary("Std Dev:", "std"), summary("Max", "max")],
    "after a gap": [["", "", ""], summary("Total (n = 30)", "sum"), ["Source: our study", "", ""]],
    "initials": [summary("M", "mean")],
    "another language": [summary("Keskiarvo", "mean"), summary("Hajonta", "std")],
    "no labels": [summary("", "mean"), summary("", "std")],
    "a total with no label": [summary("", "sum")],
    "of some rows only": [["Average", 49.5, 51.25]],
    "under a heading": [["Descriptive statistics", "", ""], summary("min", "min")],
}


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize("ids", [NUMBERS, NAMES], ids=["numbers", "names"])
@pytest.mark.parametrize("footer", FOOTERS)
def test_summaries_are_left_out_with_a_warning(tmp_path, footer, ids, separator):
    dataset = opened(tmp_path, as_text([*cases(ids), *FOOTERS[footer]], separator))
    assert dataset.frame.to_numpy(object).tolist() == cases(ids)[1:]
    assert len(dataset.warnings) == 1 and "summary" in dataset.warnings[0]


def test_summaries_in_a_dataframe_stay_with_a_warning():
    header, *rows = [*cases(NAMES), *FOOTERS["mean and sd"]]
    frame = pd.DataFrame(rows, columns=header)
    for data in (frame, frame.set_index("id")):
        dataset = open_dataset(data)
        assert len(dataset) == 32 and "'Mean', 'SD'" in dataset.warnings[0]
    assert not open_dataset(VALUES.assign(sex=["F", "M"] * 15)).warnings


def test_a_total_under_words_that_recur(tmp_path):
    assert len(opened(tmp_path, as_text([*cases(["a", "b"] * 15), ["Total", 100, 100]]))) == 30


def test_summaries_in_a_sheet(tmp_path):
    dataset = open_dataset(workbook(tmp_path, a=[*cases(NUMBERS), [], *FOOTERS["mean and sd"]]))
    assert dataset.frame.id.tolist() == NUMBERS
    assert "rows 33 ('Mean'), 34 ('SD')" in dataset.warnings[0]


@pytest.mark.parametrize(("ids", "label"), [(NUMBERS, "Subtotal"), (["a", "b"] * 15, "a Total")])
def test_subtotals_amid_the_cases(tmp_path, ids, label):
    rows = cases(ids)
    dataset = opened(tmp_path, as_text([*rows[:10], [label, 400, 410], *rows[10:]]))
    assert dataset.frame.id.tolist() == ids and label in dataset.warnings[0]


@pytest.mark.parametrize(
    "ids",
    [
        [*NAMES[:-1], "Max"],
        [*NAMES[:-2], "SD", "SE"],
        ["good", "average", "poor"] * 9 + ["good", "poor", "average"],
        ["male", "female", "total"] * 10,
        ["fear", "fear total", "joy"] * 10,
        [*map(str, range(29)), "missing"],
    ],
)
def test_a_case_may_have_a_statistic_for_its_name(tmp_path, ids):
    dataset = opened(tmp_path, as_text(cases(ids)))
    assert dataset.frame.id.tolist() == ids and not dataset.warnings


def test_ordinary_last_rows_are_cases(tmp_path):
    rng = np.random.default_rng(0)
    for size in (6, 12, 30) * 2:
        for values in (
            rng.integers(1, 6, (size, 8)),
            rng.poisson(0.1, (size, 8)),
            rng.normal(size=(size, 3)).round(1),
        ):
            text = as_text([[f"q{k}" for k in range(values.shape[1])], *values])
            assert len(opened(tmp_path, text)) == size


@pytest.mark.parametrize("gaps", [[0, 7], [9, 19, 29]])
@pytest.mark.parametrize("separator", ",;\t")
def test_rows_of_empty_cells_are_cases(tmp_path, separator, gaps):
    data = VALUES.copy()
    data.iloc[gaps] = np.nan
    dataset = opened(tmp_path, data.to_csv(sep=separator, index=False))
    np.testing.assert_array_equal(dataset.frame, data)


def test_empty_rows_in_a_sheet_and_in_a_single_column(tmp_path):
    sheet = open_dataset(workbook(tmp_path, a=[["x", "y"], [1, 2], [], [], [3, 4]]))
    for dataset in (sheet, opened(tmp_path, 'x\n1\n""\n""\n3\n')):
        np.testing.assert_array_equal(dataset.frame.x, [1, np.nan, np.nan, 3])


def test_empty_rows_under_the_table_or_between_clusters_are_counted_and_left_out(tmp_path):
    text = lines(g=np.repeat(range(10), 4))
    dataset = opened(tmp_path, text + ",,\n" * 3)
    assert len(dataset) == 40 and "3 lines of empty cells" in dataset.notes[0]
    assert len(opened(tmp_path, "id,x\n1,5\n,\n2,6\n")) == 2
    spaced = text_file(tmp_path, text.replace("\n5,", "\n,,\n5,", 1))
    model = build("y ~ x", spaced, clusterid="g")
    assert len(model.dataset) == 40 and "1 line of empty cells" in model.notes[0]


@pytest.mark.parametrize("names", [None, ["x", "note", "y"]])
@pytest.mark.parametrize("rows", [range(1, 7), [9, 2, 14, 3, 8, 5], ["Fiat 128", *"bcdef"]])
@pytest.mark.parametrize(("separator", "mark"), [(" ", "."), (" ", ","), ("\t", "."), (";", ",")])
def test_what_r_writes(tmp_path, separator, mark, rows, names):
    body = [
        [f'"{name}"', f"0{mark}{k}", r'"5\" or so"', "NA" if k == 2 else k]
        for k, name in enumerate(rows)
    ]
    text = "".join(separator.join(map(str, x)) + "\n" for x in [['"x"', '"note"', '"y"'], *body])
    dataset = opened(tmp_path, text, names=names)
    assert dataset.frame.x.tolist() == [k / 10 for k in range(6)]
    np.testing.assert_array_equal(dataset.frame.y, [0, 1, np.nan, 3, 4, 5])
    assert set(dataset.frame.note) == {'5" or so'}
    assert "row's name" in (*dataset.warnings, *dataset.notes)[0]


@pytest.mark.parametrize("text", ["a b\n1 2 3\n1 5 6\n", "a b\n1 2 3\n2 5\n", "a\n1,5\n2,5\n"])
def test_no_other_short_header_is_read(tmp_path, text):
    with pytest.raises(DataError, match=r"line 2: it has \d fields"):
        opened(tmp_path, text)
