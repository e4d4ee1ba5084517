"""The options for reading a file work, and doing what a message says reads the file."""

import pandas as pd
import pyreadstat
import pytest
from data_files import following, lines, opened, text_file, workbook
from helpers import build, quick, row, survey

import facsem
from facsem import FacsemError, ScriptError
from facsem.cli import main

A = [1.125, 2.25, 3.875, 2.5, 4.375, 1.75, 3.625, 2.125] * 3
COMMAS = [f"{x:.3f}".replace(".", ",") for x in A]


def said(text, data, **keywords):
    """Return the error, or else the warnings."""
    try:
        return " ".join(build(text, data, **keywords).warnings)
    except FacsemError as fault:
        return str(fault)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (lines(";", a=COMMAS), "a"),
        (lines("\t", a=COMMAS), "a"),
        (lines(":", a=A), "a"),
        (lines("#", a=A), "a"),
        (lines("\t", a=A, **{"n;o": ["p;q"] * 24}), "a"),
        (lines(вес=A).encode("cp1251"), "\u0432\u0435\u0441"),
        (lines(スコア=A).encode("cp932"), "\u30b9\u30b3\u30a2"),
        (lines(płaca=A).encode("cp1250"), "p\u0142aca"),
        (lines(점수=A).encode("euc_kr"), "\uc810\uc218"),
    ],
    ids=range(9),
)
def test_following_the_advice_reads_a_text_file(tmp_path, content, name):
    path = text_file(tmp_path, content)
    for model in following(said(f"y ~ {name}", path), f"y ~ {name}", path):
        assert model.variables[name].values.tolist() == A and not model.warnings


def test_following_the_advice_on_pairs_and_on_a_wrong_guess(tmp_path):
    for cells, values in (
        (["1,2", "2,5", "3,4"], [1.2, 2.5, 3.4]),
        (["1,250", "2,500", "3,100"], [1.25, 2.5, 3.1]),
    ):
        path = text_file(tmp_path, lines("\t", a=cells * 8))
        for model in following(said("y ~ a", path), "y ~ a", path):
            assert model.variables["a"].values[:3].tolist() == values


@pytest.mark.parametrize(
    "marks", [["n/a"], ["?", "-"], ["no answer", "NULL"], ["\u2013"], ["-99", "999"]]
)
@pytest.mark.parametrize("cells", [A, ["north", "south", "west"] * 8], ids=["numbers", "words"])
@pytest.mark.parametrize("source", ["file", "frame"])
def test_following_the_advice_on_missing_marks(tmp_path, marks, cells, source):
    path = text_file(tmp_path, lines(a=[*marks, *marks, *cells]))
    data = path if source == "file" else pd.read_csv(path, keep_default_na=False)
    keywords = {} if cells is A else {"nominal": "a"}
    (model,) = following(said("y ~ a", data, **keywords), "y ~ a", data, **keywords)
    assert model.variables["a"].unknown.tolist() == [True] * 2 * len(marks) + [False] * 24
    assert build("y ~ a", data, missing=marks, **keywords).warnings == model.warnings == ()


@pytest.mark.parametrize("cells", [["1", "2.5"], ["yes", "no"]])
def test_the_marks_of_other_programs_are_always_missing(tmp_path, cells):
    dataset = opened(tmp_path, lines(a=[*cells, ".", ".a", ".Z", "._", "#DIV/0!", "<NA>"]))
    assert dataset.frame.a.isna().tolist() == [False] * 2 + [True] * 6


@pytest.mark.parametrize(
    "cells", [["(1.5)", "2", "3"], ["1.5-", "2-", "3"], ["1 kg", "2 kg", "3 kg"]]
)
def test_a_number_with_more_than_digits_is_refused_for_that(tmp_path, cells):
    assert "no unit or brackets" in said("y ~ a", text_file(tmp_path, lines(a=cells * 4)))


def test_na_among_countries_is_told(tmp_path):
    assert "Namibia" in opened(tmp_path, lines(a=["ZA", "NA", "BW", "ZW"])).warnings[0]


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    rows = [line.split(",") for line in lines(a=A).split()]
    sheets = {"first": [["p", "q"], [1, 2]], "Wave #2; late": rows, "hidden": [["h"], [5]]}
    return workbook(tmp_path_factory.mktemp("book"), **sheets)


def test_following_the_advice_on_sheets(book):
    for model in following(said("y ~ a", book), "y ~ a", book):
        assert model.variables["a"].values.tolist() == A and not model.warnings


def test_a_sheet_by_number_hidden_or_unknown(book):
    assert facsem.read(book, sheet=2).a.tolist() == A
    assert facsem.read(book, sheet="HIDDEN").h.tolist() == [5]
    assert "sheets are 'first', 'Wave #2; late'" in said("y ~ a", book, sheet=0)


def test_following_the_advice_on_an_encoding_of_spss(tmp_path):
    word = "\u0434\u0430"
    pyreadstat.write_sav(survey(30).assign(t="zz"), path := tmp_path / "data.sav")
    path.write_bytes(path.read_bytes().replace(b"zz ", word.encode("cp1251") + b" "))
    assert next(following(said("y ~ x", path), "y ~ x", path)).dataset.frame.t[1] == word


@pytest.mark.parametrize(
    "command",
    ["SEPARATOR: ;;", 'SEPARATOR: ";"; # note', "separator: Semicolon;", "SEPARATOR: ';'"],
)
def test_spellings_in_a_script(tmp_path, command):
    path = text_file(tmp_path, lines(";", a=COMMAS))
    assert build(f"y ~ a; DECIMAL: ,; {command}", path).variables["a"].values.tolist() == A


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"decimal": ";"}, "DECIMAL is point or comma"),
        ({"separator": "ab"}, "SEPARATOR is comma, semicolon"),
        ({"encoding": "hex"}, "unknown encoding"),
        ({"sheet": [1]}, "sheet= takes text"),
        ({"missing": "no answer"}, "in quotes"),
        ({"missing": "-99,9"}, "decimal point"),
        ({"encoding": "ascii"}, "line 1: it is not in the encoding ascii.*'ENCODING: utf8;'"),
    ],
)
def test_a_faulty_option(tmp_path, keywords, message):
    with pytest.raises(FacsemError, match=message):
        build("y ~ x", text_file(tmp_path, lines(é=A)), **keywords)


def test_an_option_of_another_format_is_not_ignored_in_silence():
    assert build("y ~ x", sheet="a").warnings == (
        "SHEET has no effect, as the data are a DataFrame.",
    )


def test_a_block_may_still_be_labelled_encoding():
    assert build("encoding: y ~ x; sheet: m ~ x").submodels[0].heading == "encoding"
    with pytest.raises(ScriptError, match="takes one value"):
        build("y ~ x; ENCODING: ;")


def test_other_calls_have_a_way_out_too(tmp_path):
    path = text_file(tmp_path, lines(";", a=COMMAS, p=[k // 2 for k in range(24)], t=[1, 2] * 12))
    with pytest.raises(FacsemError, match=r'decimal=",".*facsem\.read'):
        facsem.templates.widen(path, "p", "t")
    assert facsem.templates.widen(facsem.read(path, decimal=","), "p", "t").a1.tolist() == A[::2]
    fit = facsem.sem("a ~ x", path, decimal=",", seed=1, iterations=40, jobs=1, progress=False)
    assert 1 < row(fit, "a", term="intercept")["median"] < 4


def test_flags_and_a_saved_fit_and_new_rows(tmp_path, capsys):
    path = text_file(tmp_path, lines("#", a=COMMAS, ж=range(24)).encode("cp1251"))
    options = {"separator": "#", "decimal": ",", "encoding": "cp1251"}
    script = text_file(tmp_path, "DATA: data.csv; DECIMAL: point; MODEL: a ~ \u0436;", "a.imp")
    assert main(["check", str(script), *(f"--{k}={x}" for k, x in options.items())]) == 0
    assert "\u0436" in capsys.readouterr().out
    quick("y ~ a", path, **options).save(tmp_path / "fit.nc")
    fit = facsem.load(tmp_path / "fit.nc")
    assert fit.predict(path).equals(fit.predict(facsem.read(path, **options)))
