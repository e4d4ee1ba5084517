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

from facsem import FacsemError
from facsem.data.dataset import Dataset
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
    return export(dataset, frames, folder / NAMES[format], format, inputs)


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
    script = written(tmp_path, "mice")[1]
    checks = """stopifnot(
      is.ordered(long$mood), identical(levels(long$mood), c("low", "mid", "high")),
      identical(levels(long$answer), c("disagree", "unsure", "agree")),
      identical(as.character(long$land[c(1, 3, 4)]), c("NA", NA, "C\\u00f4te \\"d\\"")),
      attr(long$answer, "label") == "Do you agree?", attr(long$unused, "labels")["least"] == 1,
      is.logical(long$v_if), long$code[1] == "007", as.numeric(long$seen[1]) == 2 * 86400
    )"""
    script.write_text(script.read_text().replace("mice::as.mids(long)", checks))
    done = subprocess.run(["Rscript", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("format", "read", "number"),
    [("stata", pyreadstat.read_dta, "_imputation"), ("spss", pyreadstat.read_sav, "Imputation_")],
)
def test_stata_and_spss_get_codes_with_labels(tmp_path, format, read, number):
    path, script = export(DATASET, FRAMES, tmp_path / NAMES[format], None, ())
    frame, meta = read(path)
    assert list(frame[number]) == [0] * 4 + [1] * 4 + [2] * 4
    np.testing.assert_array_equal(frame.answer[3::4], [np.nan, 1, 9])
    np.testing.assert_array_equal(frame.mood[:8], [2, 0, 1, np.nan, 2, 0, 1, 0])
    assert list(frame.Gro_e_cm[4:8]) == list(WHOLE.iloc[:, 0])
    assert list(frame.code[:4]) == list(WHOLE.code)
    assert frame.seen[2] == WHOLE.seen.iloc[2]
    assert frame.unused[1::4].isna().all()
    labels = meta.variable_value_labels
    assert labels["answer"] == DATASET.value_labels["answer"]
    assert labels["mood"] == {0: "low", 1: "mid", 2: "high"}
    assert list(frame.land[4:8].map(labels["land"])) == list(WHOLE.land)
    assert meta.column_names_to_labels["answer"] == "Do you agree?"
    assert meta.column_names_to_labels["Gro_e_cm"] == "Größe (cm)"
    commands = " ".join(script.read_text().replace("///", "").split())
    assert {
        "stata": "flong, m(_imputation) id(_row) imputed(Gro_e_cm mood land answer v_if) clear",
        "spss": "SPLIT FILE LAYERED BY Imputation_.",
    }[format] in commands


def test_mplus_gets_numbers_a_list_and_a_missing_code_that_is_no_value(tmp_path):
    listing, script, *parts = written(tmp_path, "mplus")
    assert listing.read_text().split() == [each.name for each in parts] == ["a_1.dat", "a_2.dat"]
    values, commands = np.loadtxt(parts[1]), script.read_text(encoding="utf-8")
    assert values[:, 0].tolist() == WHOLE.iloc[:, 0].tolist()
    assert values[:, 3].tolist() == [1, 5, 9, 9]
    assert values[:2, [5, 7]].tolist() == [[1, 2], [-9999, -9999]]
    for part in ("TYPE = IMPUTATION;", "ALL (-9999);", "9 = agree", "NAMES = Gro_e_cm mood land"):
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
    with pytest.raises(FacsemError, match=r"'answer' has a label for 1\.5"):
        written(tmp_path, "stata", replace(DATASET, value_labels={"answer": {1.5: "between"}}))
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
        ("", "mice", "it is a folder"),
    ],
)
def test_refusals(tmp_path, monkeypatch, name, format, message):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(FacsemError, match=message):
        export(DATASET, FRAMES, tmp_path / name, format, ())
    assert not list(tmp_path.iterdir())
