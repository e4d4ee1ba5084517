import datetime
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import quick, survey
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import facsem
from facsem import FacsemError
from facsem.data.dataset import Dataset
from facsem.data.sources import open_dataset
from facsem.results.exports import export
from facsem.results.files import write_together

MOODS = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
WHOLE = pd.DataFrame(
    {
        "Größe (cm)": [170.25, 1 / 3, -999.0, 180.0],
        "mood": pd.Series(["high", "low", "mid", "low"], dtype=MOODS),
        "land": ["NA", "DE", "NA", 'Côte "d"'],
        "answer": [1.0, 5.0, 9.0, 1.0],
        "if": pd.array([True, False, True, True]),
        "unused": [1, 99, 3, 4],
        "code": ["007", "a,\nb", "", "x"],
        "seen": pd.to_datetime(["1970-01-03", None, "2020-02-29", "2021-01-01"]),
    }
).set_axis(pd.Index(list("abcd"), name="person"))
HOLES = pd.DataFrame(False, WHOLE.index, WHOLE.columns)
HOLES.iloc[3, [0, 1, 3, 4]] = HOLES.iloc[2, 2] = True
DATASET = Dataset(
    WHOLE.mask(HOLES),
    "99",
    {"answer": {9.0: "agree", 1.0: "disagree", 5.0: "unsure"}, "unused": {1.0: "least"}},
    {"answer": "Do you agree?"},
)
FRAMES = [WHOLE, WHOLE.assign(answer=[1.0, 5.0, 9.0, 9.0])]
NAMES = {"mice": "a.csv", "mitml": "a.csv", "stata": "a.dta", "spss": "a.sav", "mplus": "a.dat"}


def written(folder, format, dataset=DATASET, frames=FRAMES, inputs=()):
    return export(dataset, frames, folder / NAMES[format], format, inputs, print)


def exported(folder, format, frame, completed=None, **labels):
    """Export one imputation. Return the data file, the script's text, and all warnings."""
    told, frames = [], [frame if completed is None else completed]
    dataset = Dataset(frame, **labels)
    path, script, *_ = export(dataset, frames, folder / NAMES[format], format, (), told.append)
    return path, script.read_text(encoding="utf-8"), " ".join(told)


def test_mice_gets_the_incomplete_data_first_and_mitml_does_not(tmp_path):
    read = {"keep_default_na": False, "na_values": "NA_"}
    long = pd.read_csv(written(tmp_path, "mice")[0], **read)
    assert list(long[".imp"]) == [0] * 4 + [1] * 4 + [2] * 4
    assert list(long[".id"]) == [1, 2, 3, 4] * 3
    assert list(long.person) == list("abcd") * 3
    assert list(long.answer[3::4].fillna("")) == ["", "disagree", "agree"]
    assert list(long.land[4:8]) == list(WHOLE.land)
    assert repr(1 / 3) in (tmp_path / "a.csv").read_text(encoding="utf-8")
    assert long.unused[1::4].isna().all()
    without = pd.read_csv(written(tmp_path, "mitml")[0], **read)
    pd.testing.assert_frame_equal(without, long[4:].reset_index(drop=True), check_dtype=False)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_restores_the_types_and_the_labels(tmp_path):
    fold = pd.date_range("2021-10-31 00:30:00.5", periods=4, freq="h", tz="UTC")
    times = {
        "day": datetime.date(1500, 1, 2),
        "zoned": fold.tz_convert("Europe/Paris"),
        "span": pd.Timedelta(hours=-26),
    }
    dataset = replace(DATASET, frame=DATASET.frame.assign(**times))
    script = written(tmp_path, "mice", dataset, [each.assign(**times) for each in FRAMES])[1]
    checks = """stopifnot(
      is.ordered(long$mood), identical(levels(long$mood), c("low", "mid", "high")),
      identical(levels(long$answer), c("disagree", "unsure", "agree")),
      identical(as.character(long$land[c(1, 3, 4)]), c("NA", NA, "C\\u00f4te \\"d\\"")),
      attr(long$answer, "label") == "Do you agree?", attr(long$unused, "labels")["least"] == 1,
      is.logical(long$v_if), long$code[1] == "007", as.numeric(long$seen[1]) == 2 * 86400,
      long$day[1] == as.Date("1500-01-02"), format(long$zoned[2], "%H:%M:%OS1") == "02:30:00.5",
      diff(as.numeric(long$zoned[1:2])) == 3600, as.numeric(long$span[1], "hours") == -26
    )"""
    script.write_text(script.read_text().partition("imputations <- mice")[0] + checks)
    done = subprocess.run(["Rscript", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("format", "read", "number"),
    [("stata", pyreadstat.read_dta, "_imputation"), ("spss", pyreadstat.read_sav, "Imputation_")],
)
def test_stata_and_spss_get_codes_with_labels(tmp_path, format, read, number):
    path, script = export(DATASET, FRAMES, tmp_path / NAMES[format], None, (), print)
    frame, meta = read(path)
    assert list(frame[number]) == [0] * 4 + [1] * 4 + [2] * 4
    np.testing.assert_array_equal(frame.answer[3::4], [np.nan, 1, 9])
    np.testing.assert_array_equal(frame.mood[:8], [2, 0, 1, np.nan, 2, 0, 1, 0])
    assert list(frame["Größe_cm"][4:8]) == list(WHOLE.iloc[:, 0])
    assert list(frame.code[:4]) == list(WHOLE.code)
    assert frame.seen[2] == WHOLE.seen.iloc[2]
    assert frame.unused[1::4].isna().all()
    labels = meta.variable_value_labels
    assert labels["answer"] == DATASET.value_labels["answer"]
    assert labels["mood"] == {0: "low", 1: "mid", 2: "high"}
    assert list(frame.land[4:8].map(labels["land"])) == list(WHOLE.land)
    assert meta.column_names_to_labels["answer"] == "Do you agree?"
    assert meta.column_names_to_labels["Größe_cm"] == "Größe (cm)"
    commands = " ".join(script.read_text("utf-8").replace("///", "").split())
    assert {
        "stata": "flong, m(_imputation) id(_row) imputed(Größe_cm mood land answer v_if) clear",
        "spss": "SPLIT FILE LAYERED BY Imputation_.",
    }[format] in commands


def test_mplus_gets_numbers_a_list_and_a_missing_code_that_is_no_value(tmp_path):
    listing, script, *parts = written(tmp_path, "mplus")
    assert listing.read_text().split() == [each.name for each in parts] == ["a_1.dat", "a_2.dat"]
    values, commands = np.loadtxt(parts[1]), script.read_text(encoding="utf-8")
    assert values[:, 0].tolist() == WHOLE.iloc[:, 0].tolist()
    assert values[:, 3].tolist() == [1, 5, 9, 9]
    assert values[:2, [5, 7]].tolist() == [[1, 2], [-9999, -9999]]
    for part in ("TYPE = IMPUTATION;", "ALL (-9999);", "9 = agree", "NAMES = Grosse_c mood land"):
        assert part in commands


def test_names_are_made_valid_and_stay_distinct(tmp_path):
    labels = ["wellbeing at wave 1", "wellbeing at wave 2", "a b", "a_b", "A_B", 2020, "by", "", ""]
    frame = pd.DataFrame(np.eye(len(labels)), columns=labels)
    commands = written(tmp_path, "mplus", Dataset(frame), [frame])[1].read_text()
    assert "NAMES = wellbei1 wellbei2 a_b_3 a_b A_B_2 v2020 v_by v v_2;" in commands
    for format, read in (("stata", pyreadstat.read_dta), ("spss", pyreadstat.read_sav)):
        found = read(written(tmp_path, format, Dataset(frame), [frame])[0])[0]
        np.testing.assert_array_equal(found.iloc[len(frame) :, 2:], frame)


def test_a_fit_exports_its_extra_columns_and_spares_its_data_file(tmp_path):
    survey(missing=0.1).to_csv(source := tmp_path / "data.csv", index=False)
    before = source.read_bytes()
    imputations = quick("y ~ x", source, imputations=2, options="saveresidual").imputations
    long = pd.read_csv(imputations.export(str(tmp_path / "new" / "a.csv"), "mice")[0])
    pd.testing.assert_frame_equal(long, imputations.stacked(original=True))
    with pytest.raises(FacsemError, match="cannot write"):
        imputations.export(source, "mice")
    assert source.read_bytes() == before
    with pytest.raises(FacsemError, match="imputations=20"):
        quick("y ~ x").imputations.export(tmp_path / "a.dta")


def test_no_file_of_an_export_goes_over_an_input(tmp_path):
    (source := tmp_path / "a_2.dat").write_text("mine")
    with pytest.raises(FacsemError, match="is an input"):
        written(tmp_path, "mplus", inputs=[source])
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
    assert source in written(tmp_path, "mplus", inputs=[tmp_path / "deleted.csv"])


def test_a_failed_export_leaves_the_earlier_one(tmp_path):
    before = {each: each.read_bytes() for each in written(tmp_path, "stata")}
    tiny = pd.DataFrame({"x": [1.0]})
    with pytest.raises(FacsemError, match="up to 1,000 imputations"):
        written(tmp_path, "stata", Dataset(tiny), [tiny] * 1001)
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_no_file_appears_if_a_later_one_fails(tmp_path):
    def full_disk(place):
        place.write_text("half")
        raise OSError(28, "No space left on device")

    with pytest.raises(FacsemError, match="second': No space"):
        write_together({tmp_path / "first": Path.touch, tmp_path / "second": full_disk}, ())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "format", "message"),
    [
        ("a.csv", None, "format= takes 'mice'"),
        ("a.csv", "mplsu", "did you mean 'mplus'"),
        ("a.dta", "mice", "end the path in .csv"),
        ("a.rds", "mitml", "end the path in .csv"),
        ("a.sav", "spss", r"facsem\[files\]"),
        ("$a.dta", None, r"cannot spell a file's name with '\$'"),
        ("a" * 80 + ".dat", "mplus", "choose a shorter one"),
        ("", "mice", "it is a folder"),
    ],
)
def test_refusals(tmp_path, monkeypatch, name, format, message):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(FacsemError, match=message):
        export(DATASET, FRAMES, tmp_path / name, format, (), print)
    assert not list(tmp_path.iterdir())


def read_back(path, **keywords):
    return (pyreadstat.read_sav if path.suffix == ".sav" else pyreadstat.read_dta)(path, **keywords)


def test_stata_gets_29_characters_for_an_imputed_name_and_32_for_another(tmp_path):
    names = ["a" * 29, "a" * 30, "a" * 39 + "2", "b" * 32, "b" * 33, "in", "_n"]
    whole = pd.DataFrame(1.0, range(2), names)
    holes = whole.mask(np.outer([0, 1], [1, 1, 1, 0, 0, 0, 0]) == 1)
    path, script, told = exported(tmp_path, "stata", holes, whole)
    new = ["a" * 29, "a" * 27 + "_2", "a" * 28 + "2", "b" * 32, "b" * 30 + "_2", "v_in", "v_n"]
    assert list(read_back(path)[0])[2:] == new
    assert script.replace("///", "").split("imputed(")[1].split(")")[0].split() == new[:3]
    assert "29 for an imputed" in told
    assert [f"'{old}' to {each}" in told for old, each in zip(names, new, strict=True)] == [
        old != each for old, each in zip(names, new, strict=True)
    ]


NAME = st.text("aAß_.$ 1é学ा²\n\0", max_size=4) | st.sampled_from(
    ["with", "BY", "str8", "NA", "Row_", "_row", ".imp", "学" * 30, "a" * 70 + ".1"]
)
VALID = {
    "stata": r"[^\W\d_]\w{0,31}",
    "spss": r"[^\W\d_]([\w.$ा]*[\w$ा])?",
    "mice": r"[^\W\d_][\w.]*",
    "mplus": r"[A-Za-z][A-Za-z0-9_]{0,7}",
}


@settings(max_examples=15, suppress_health_check=HealthCheck)
@given(labels=st.lists(NAME | st.integers(0, 9) | st.tuples(NAME, NAME), min_size=1, max_size=8))
def test_any_name_becomes_valid_and_any_renaming_is_told(tmp_path, labels):
    frame = pd.DataFrame([range(len(labels))], columns=pd.Index(labels, tupleize_cols=False))
    for format, pattern in VALID.items():
        path, script, told = exported(tmp_path, format, frame)
        if format == "mplus":
            names = script.split("NAMES =")[1].split(";")[0].split()
        else:
            back = pd.read_csv(path) if format == "mice" else read_back(path)[0]
            names = list(back)[2:]
            assert back.iloc[-1, 2:].tolist() == [*range(len(labels))]
        assert len({x.lower() if format in ("spss", "mplus") else x for x in names}) == len(labels)
        for label, name in zip(labels, names, strict=True):
            assert re.fullmatch(pattern, name) and (format != "spss" or len(name.encode()) <= 64)
            assert name == str(label) or f"{str(label)!r} to {name}" in told


@pytest.mark.parametrize("format", ["stata", "spss", "mice"])
def test_an_export_that_changes_nothing_warns_of_nothing(tmp_path, format):
    frame = pd.DataFrame({"Größe": [1.5], "学校": ["a"], "day": [datetime.date(2020, 1, 2)]})
    assert exported(tmp_path, format, frame)[2] == ""


SOURCES = {
    "spss": (
        pyreadstat.write_sav,
        {
            "DOLLAR9.2": 1234.5,
            "N6": 42.0,
            "ADATE10": 1.38e10 // 86400 * 86400,
            "MOYR8": 1.38e10 // 86400 * 86400,
            "YMDHMS23.3": 1.38e10 + 0.25,
            "TIME5": 3600.0,
            "TIME11.2": 100_000.5,
            "DTIME12": -200_000.0,
        },
    ),
    "stata": (
        pyreadstat.write_dta,
        {
            "%12.2fc": 1234.5,
            "%td": 22_000.0,
            "%tdnn/dd/CCYY": 22_000.0,
            "%tm": 730.0,
            "%tc": 1.9e12 + 250,
            "%tC": 1.9e12,
            "%tcHH:MM": 3.6e6,
            "%tcHH:MM:SS": 1.9e12,
        },
    ),
}


@pytest.mark.parametrize("format", SOURCES)
def test_a_file_keeps_its_values_labels_and_formats_through_a_saved_fit(tmp_path, format):
    write, by_format = SOURCES[format]
    data = survey(30, missing=0.1)[["x", "d"]].assign(sex=["F", "M"] * 15, zip="12345")
    formats = {f"c{k}": each for k, each in enumerate(by_format)}
    data = data.assign(**{name: by_format[each] for name, each in formats.items()})
    labels, more = {"d": {0: "0", 1: "yes"}}, {}
    if format == "spss":
        labels["sex"], more = {"F": "woman"}, {"variable_measure": {"d": "ordinal"}}
    source = tmp_path / f"source.{NAMES[format][2:]}"
    keywords = {"column_labels": {"x": "Größe"}, "variable_value_labels": labels, **more}
    write(data, source, variable_format=formats, **keywords)
    quick("d ~ x;", source, ordinal="d", imputations=1).save(tmp_path / "fit.nc")
    path = facsem.load(tmp_path / "fit.nc").imputations.export(tmp_path / NAMES[format])[0]
    back, meta = read_back(path, disable_datetime_conversion=True)
    pd.testing.assert_frame_equal(back.iloc[:30, 2:], data, check_exact=True, check_dtype=False)
    assert {name: meta.original_variable_types[name] for name in formats} == formats
    assert {name: meta.variable_value_labels[name] for name in labels} == labels
    assert meta.column_names_to_labels["x"] == "Größe"
    assert format == "stata" or meta.variable_measure["d"] == "ordinal"


@pytest.mark.parametrize("format", ["stata", "spss"])
def test_dates_and_times_get_the_programs_own_types(tmp_path, format):
    moment = datetime.datetime(2021, 3, 1, 13, 5, 7)
    cells = {"day": moment.date(), "clock": moment.time(), "moment": moment}
    frame = pd.DataFrame({**cells, "zoned": pd.Timestamp(moment, tz="Asia/Tokyo")}, [0])
    frame = frame.assign(early=datetime.date(50, 1, 2), fine=pd.Timestamp(1))
    path, _, told = exported(tmp_path, format, frame)
    back, meta = read_back(path)
    assert back.iloc[0, 2:7].tolist() == [*cells.values(), moment, "0050-01-02"]
    assert meta.column_names_to_labels["zoned"] == "(time zone Asia/Tokyo)"
    for part in ("clock times: 'zoned' (Asia/Tokyo)", "are text: 'early'", "as in: 'fine'"):
        assert part in told


def test_statas_dates_reach_spss_as_dates_in_any_display_format(tmp_path):
    frame = pd.DataFrame({"day": [366.0], "moment": [86_400_500.0], "clock": [3.6e6]})
    formats = {"day": "%tdnn/dd/CCYY", "moment": "%tcDDmonCCYY_HH:MM", "clock": "%tcHH:MM"}
    pyreadstat.write_dta(frame, tmp_path / "source.dta", variable_format=formats)
    dataset = open_dataset(tmp_path / "source.dta")
    back = read_back(written(tmp_path, "spss", dataset, [dataset.frame])[0])[0]
    assert [*map(str, back.iloc[0, 2:])] == ["1961-01-01", "1960-01-02 00:00:00.500000", "01:00:00"]


def test_text_and_labels_beyond_spsss_limits_are_cut_between_characters_and_told(tmp_path):
    frame = pd.DataFrame({"essay": ["é" * 20_000] * 2, "answer": ["é" * 100] * 2, "q": [1.0, 2.0]})
    labels = {"value_labels": {"q": {1.0: "a" + "é" * 100}}, "variable_labels": {"q": "é" * 200}}
    path, script, told = exported(tmp_path, "spss", frame, **labels)
    back, meta = read_back(path)
    assert back.iloc[0, 2:4].tolist() == ["é" * 16_383, "é" * 100]
    assert meta.variable_value_labels["q"] == {1: "a" + "é" * 59}
    assert meta.column_names_to_labels["q"] == "é" * 127
    assert [*re.findall(r"keeps ([0-9,]+) bytes", told)] == ["32,767", "120", "255"]
    assert "32,767" in script


def test_what_stata_cannot_hold_is_told(tmp_path):
    frame = pd.DataFrame({"a b": [1.5, np.inf, 1e308], "essay": ["é" * 3000, "a\0b", "c"]})
    labels = {1.5: "half", 2.0: "two", 2_147_483_621.0: "a missing code"}
    described = {"value_labels": {"a b": labels}, "variable_labels": {"a b": "l" * 80}}
    path, _, told = exported(tmp_path, "stata", frame, **described)
    back, meta = read_back(path)
    np.testing.assert_array_equal(back.a_b[:3], [1.5, np.nan, np.nan])
    assert back.essay[:3].tolist() == ["é" * 3000, "a\N{REPLACEMENT CHARACTER}b", "c"]
    assert meta.variable_value_labels == {"a_b": {2: "two"}}
    assert meta.column_names_to_labels["a_b"] == "l" * 80  # the old name gives way
    for part in ("missing in: 'a b'", "1.5 = 'half'", "2147483621 =", "them in: 'essay'"):
        assert part in told


def test_mplus_gets_lines_that_it_reads_to_their_end(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(2, 520)) * 1e-7).add_prefix("item_")
    _, script, told = exported(tmp_path, "mplus", frame, variable_labels={"item_1": "学 校" * 90})
    records = (tmp_path / "a_1.dat").read_text()
    assert max(map(len, records.splitlines())) <= 10_000
    assert [*map(float, records.split())] == frame.to_numpy().ravel().tolist()
    assert max(len(line.encode()) for line in script.splitlines()) <= 90
    assert "over 500 variables" in told


@pytest.mark.parametrize("format", NAMES)
def test_an_imputed_count_that_equals_the_missing_code_is_a_value(tmp_path, format):
    frame = pd.DataFrame({"visits": [99, 99, 3], "carried": [99, 1, 2]})
    told, frames = [], [frame.assign(visits=[99, 4, 3]), frame.assign(visits=[5, 99, 3])]
    path = export(Dataset(frame, "99"), frames, tmp_path / NAMES[format], format, (), told.append)[
        0
    ]
    if format == "mplus":
        back = pd.read_csv(tmp_path / "a_2.dat", sep=" ", header=None, na_values="-999")
    else:
        back = (pd.read_csv(path) if path.suffix == ".csv" else read_back(path)[0]).iloc[-3:, 2:]
    np.testing.assert_array_equal(back, [[5, np.nan], [99, 1], [3, 2]])


@pytest.mark.skipif(not shutil.which("pspp"), reason="needs PSPP")
def test_pspp_runs_the_script_and_shows_every_value(tmp_path):
    cells = {
        "Größenänderung": 123456789.25,
        "Größenwahn": 2**53 - 1,
        "with": datetime.datetime(2021, 3, 1, 13, 5, 7, 250_000),
        "span": -pd.Timedelta(days=100, seconds=1),
        "आयु": datetime.date(2021, 3, 1),
    }
    _, script, _ = exported(tmp_path, "spss", pd.DataFrame(cells, [0]))
    (tmp_path / "check.sps").write_text(f"{script}LIST.\n", encoding="utf-8")
    command = ["pspp", "--syntax-encoding=UTF-8", "-o", "out.csv", "check.sps"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    shown = "123456789.25,9007199254740991,01-MAR-2021 13:05:07.250,-100 00:00:01,01-MAR-2021"
    assert shown in (tmp_path / "out.csv").read_text(encoding="utf-8")
