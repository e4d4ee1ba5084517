"""A study on disk."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from small_study import VALUES, assert_same_tables, small_study

import facsem
from facsem.studies import dispatch
from facsem.studies.folder import FORMAT_VERSION

KEPT = Path(__file__).parent  # the folders format1, format2, ... are never written again
BLIMPS = facsem.Model("y ~ x@b;", defaults="blimp")
ROWS = pd.DataFrame({"x": [0.5, -1, 2, 0, 1.5, -0.25] * 5, "site": list("ab") * 15})


@pytest.fixture(scope="module")
def unbroken():
    return small_study()


@pytest.fixture
def numbers_run(monkeypatch):
    numbers, replicate = [], dispatch.replicate

    def noting(version, condition, number, seed):
        numbers.append(number)
        return replicate(version, condition, number, seed)

    monkeypatch.setattr(dispatch, "replicate", noting)
    return numbers


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_an_interrupted_study_resumes_with_its_own_seed(tmp_path, unbroken, numbers_run):
    replicate = dispatch.replicate

    def interrupted(version, condition, number, seed):
        if number == 3:
            raise KeyboardInterrupt
        return replicate(version, condition, number, seed)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dispatch, "replicate", interrupted)
        with pytest.warns(facsem.FacsemWarning, match="interrupted after 2 of 3"):
            assert len(small_study(folder=tmp_path).replications()) == 2
    assert_same_tables(small_study(folder=tmp_path, seed=None), unbroken)
    assert numbers_run == [1, 2, 3]


def test_a_killed_study_resumes(tmp_path, unbroken, numbers_run):
    code = f"""
import os
from facsem.studies import dispatch
from small_study import small_study

replicate = dispatch.replicate
dispatch.replicate = lambda *task: os._exit(9) if task[2] == 3 else replicate(*task)
small_study(folder={str(tmp_path)!r})
"""
    assert subprocess.call([sys.executable, "-c", code], cwd=Path(__file__).parents[1]) == 9
    assert_same_tables(small_study(folder=tmp_path), unbroken)
    assert numbers_run == [3]


def test_more_replications_can_be_added(tmp_path, unbroken, numbers_run):
    small_study(folder=tmp_path, replications=1)
    assert_same_tables(small_study(folder=tmp_path), unbroken)
    assert numbers_run == [1, 2, 3]


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: "",
        lambda text: "[]",
        lambda text: text.replace('"median"', '"mode"'),
        lambda text: text.replace('"number": 2', '"number": 1'),
    ],
)
def test_a_damaged_replication_is_run_again(tmp_path, unbroken, numbers_run, damage):
    small_study(folder=tmp_path)
    before, path = contents(tmp_path), tmp_path / "condition1-replication2.json"
    path.write_text(damage(path.read_text()))
    assert_same_tables(small_study(folder=tmp_path), unbroken)
    assert numbers_run == [1, 2, 3, 2]
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "whose seed is 1"),
        ({"n": 41}, "differs in n;"),
        ({"values": VALUES | {"b": 0.6}}, "differs in values"),
        ({"missing": None}, "differs in missing"),
        ({"iterations": 41}, "differs in iterations"),
        ({"design": "x = normal(0, 2);"}, "differs in design"),
        ({"analysis": facsem.Model("y ~ 1;")}, "differs in analysis"),
        ({"model": BLIMPS}, "differs in defaults"),
        ({"analysis": BLIMPS}, "differs in defaults"),
        ({"conditions": {"a": {}}}, "whose conditions are"),
    ],
)
def test_the_folder_of_another_study_is_refused_and_left_alone(tmp_path, changes, message):
    small_study(folder=tmp_path, replications=1)
    before = contents(tmp_path)
    with pytest.raises(facsem.FacsemError, match=message):
        small_study(folder=tmp_path, **changes)
    assert contents(tmp_path) == before


def test_other_data_make_another_study(tmp_path):
    def run(rows):
        model = facsem.Model("y ~ x@b;", rows.assign(y=range(30)), fixed="x")
        small_study(model=model, design=None, folder=tmp_path, replications=1)

    run(ROWS)
    with pytest.raises(facsem.FacsemError, match="differs in data"):
        run(ROWS.replace(0.5, 0.6))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "mine", "holds no study"),
        ("study.json", '{"facsem_stu', "damaged"),
        ("study.json", '{"facsem_study_format": 99}', "needs a later facsem"),
    ],
)
def test_a_folder_with_something_else_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(facsem.FacsemError, match=message):
        small_study(folder=tmp_path)
    assert contents(tmp_path) == {name: text.encode()}


def kept_study(**changes):
    return small_study(**{"design": ROWS, "n": None, "replications": 1, "seed": None} | changes)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_study_in_every_format_is_read(tmp_path, numbers_run, version):
    folder = shutil.copytree(KEPT / f"format{version}", tmp_path / "study")
    study = kept_study(folder=folder)
    kept = json.loads((folder / "condition1-replication1.json").read_text())["estimates"]
    assert numbers_run == []
    assert study.estimates().set_index("parameter")[[*kept["y ~ x"]]].to_dict("index") == kept


def test_a_study_in_the_first_format_goes_on_under_blimps_defaults(tmp_path, numbers_run):
    folder = shutil.copytree(KEPT / "format1", tmp_path / "study")
    for count in (2, 3):
        with pytest.warns(facsem.FacsemWarning, match="began under Blimp's defaults"):
            study = kept_study(folder=folder, replications=count)
    assert_same_tables(kept_study(folder=folder, replications=3, model=BLIMPS), study)
    assert numbers_run == [2, 3]
    added, expected = (
        each.estimates().query("replication > 1").reset_index(drop=True)
        for each in (study, kept_study(replications=3, seed=1, model=BLIMPS))
    )
    assert len(added) > 0 and added.equals(expected)


@pytest.mark.parametrize("role", ["model", "analysis"])
def test_a_study_in_the_first_format_takes_no_other_defaults(tmp_path, role):
    folder = shutil.copytree(KEPT / "format1", tmp_path / "study")
    with pytest.raises(facsem.FacsemError, match="differs in defaults"):
        kept_study(folder=folder, **{role: facsem.Model("y ~ x@b;", defaults="facsem")})
    assert contents(folder) == contents(KEPT / "format1")
