import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from helpers import survey

import facsem
from facsem.cli import main
from facsem.results.files import writing

DATA = survey(60, seed=1, missing=0.1)[["y", "x", "m", "d"]].round(3)
SCRIPT = """DATA: data.dat; VARIABLES: y x m d; MISSING: 999; ORDINAL: d;
MODEL: y ~ x@b d; SEED: 3; BURN: 20; ITERATIONS: 40; NIMPS: 3;
"""


@pytest.fixture
def script(tmp_path):
    DATA.to_csv(tmp_path / "data.dat", sep=" ", header=False, index=False, na_rep="999")

    def write(more=""):
        (path := tmp_path / "study.imp").write_text(SCRIPT + more)
        return path

    return write


@pytest.fixture
def unsampled(monkeypatch):
    monkeypatch.setattr("facsem.analysis.sample", lambda *_, **__: pytest.fail("it sampled"))


def test_a_run_writes_the_parameter_table(script, tmp_path):
    assert main(["run", str(script()), "--parameters", str(tmp_path / "p.csv"), "--jobs", "1"]) == 0
    slope = pd.read_csv(tmp_path / "p.csv").set_index("label").loc["b"]
    assert list(slope[["lhs", "op", "rhs", "free"]]) == ["y", "~", "x", True]


def test_a_run_prints_the_report_and_writes_the_estimates(script, tmp_path, capsys):
    assert (
        main(["run", str(script()), "--estimates", str(tmp_path / "e.csv"), "--chains", "2"]) == 0
    )
    out, err = capsys.readouterr()
    assert "2 chains of 20 draws, after 20 of warm-up. Seed 3." in out
    assert err.startswith("warning: The run has not converged")
    same = facsem.run(script(), chains=2).summary()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "e.csv")["median"], same["median"])


def test_auto_ignores_the_length_in_the_script(script, capsys):
    assert main(["run", str(script()), "--auto", "--quiet", "--jobs", "1"]) == 0
    out, err = capsys.readouterr()
    assert "Converged." in out
    assert err == ""


def test_data_can_be_overridden(script):
    assert "200 rows" in str(facsem.run(script(), data=survey()))


def test_saved_files(script, tmp_path):
    saves = """SIMPLE: x | d; WALDTEST: b = 0; OPTIONS: savelatent;
    SAVE: stacked = a.dat; stacked0 = b.csv; separate = each/c*.csv; estimates = d.csv;
    iterations = e.dat; waldtest = f.csv; simple = g.csv;"""
    fit, out = facsem.run(script(saves), output_dir=tmp_path / "out"), tmp_path / "out"
    first, plain = (out / "a.dat").read_text().splitlines()[0], np.loadtxt(out / "a.dat")
    assert first.startswith("      1.0000 ")
    assert plain.shape == (180, 6)
    np.testing.assert_allclose(plain[:, 1], fit.imputations.stacked().y, atol=1e-4)
    assert (plain[:, 3] == 999).sum() == 3 * DATA.m.isna().sum()
    assert "y x m d d.latent" in str(fit)
    stacked = pd.read_csv(out / "b.csv", na_values=999)
    assert list(stacked.columns) == ["imp#", "y", "x", "m", "d", "d.latent"]
    np.testing.assert_array_equal(stacked[stacked["imp#"] == 0][list(DATA)], DATA)
    np.testing.assert_allclose(pd.read_csv(out / "each/c3.csv").x, fit.imputations[2].x)
    np.testing.assert_allclose(
        np.loadtxt(out / "e.dat").mean(axis=0), pd.read_csv(out / "d.csv")["mean"], atol=1e-8
    )
    assert list(pd.read_csv(out / "f.csv").df) == [1]
    assert np.loadtxt(out / "g.csv", delimiter=",").shape == (40, 4)


@pytest.mark.parametrize(
    ("more", "arguments", "message"),
    [
        ("MODEL: m ~ x1;", [], "line 3: unknown variable 'x1'; did you mean 'x'?"),
        ("", ["--data", "nowhere.csv"], "cannot read the data file"),
        ("", ["--chains", "0"], "1 or more"),
        ("", ["--jobs", "0"], "1 or more"),
        ("", ["--iterations", "99999999999"], "ask for fewer iterations"),
        ("SAVE: stacked = data.dat;", [], "it is an input"),
        ("SAVE: stacked = data.dat/a.csv;", [], "cannot write"),
        ("SAVE: stacked = a.csv; estimates = a.csv;", [], "two outputs"),
        ("SAVE: separate = a.csv;", [], "put '*'"),
    ],
)
def test_faults_exit_with_two_and_write_nothing(script, tmp_path, capsys, more, arguments, message):
    path = script(more)
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    assert main(["run", str(path), *arguments]) == 2
    assert message in capsys.readouterr().err
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_html_writes_the_page_beside_the_report(script, tmp_path, capsys):
    assert main(["run", str(script()), "--html", str(page := tmp_path / "out" / "a.html")]) == 0
    assert "Seed 3." in capsys.readouterr().out
    assert "Seed 3." in page.read_text(encoding="utf-8")
    assert list(page.parent.iterdir()) == [page]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("data.dat", "it is an input"),
        ("study.imp", "it is an input"),
        ("data.dat/a", "cannot write"),
    ],
)
def test_a_bad_path_for_the_page_stops_the_run(script, tmp_path, capsys, unsampled, name, message):
    assert main(["run", str(script()), "--html", str(tmp_path / name)]) == 2
    assert message in capsys.readouterr().err


def test_an_interrupted_page_leaves_the_old_one_and_the_report(
    script, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("facsem.results.page.gallery.images", Mock(side_effect=KeyboardInterrupt))
    (page := tmp_path / "a.html").write_text("old")
    assert main(["run", str(script()), "--html", str(page)]) == 130
    assert "Estimates" in capsys.readouterr().out
    assert page.read_text() == "old"


def test_check_shows_the_model_and_writes_nothing(script, tmp_path, capsys, unsampled):
    path = script("PARAMETERS: b ~ normal(1, 4); SAVE: stacked = out/a.csv;")
    assert main(["check", str(path)]) == 0
    out = capsys.readouterr().out
    assert "y ~ 1 x@b d" in out
    assert "normal(1,4), for coefficients: b" in out
    plan = facsem.Model.from_script(path).plan()
    assert out.split("Sampling plan\n-------------")[1].split() == plan.split()
    assert {each.name for each in tmp_path.iterdir()} == {"data.dat", "study.imp"}


@pytest.mark.parametrize(
    ("more", "message"),
    [("MODEL: m ~ x1;", "line 3: unknown variable"), ("SAVE: stacked = data.dat;", "an input")],
)
def test_check_finds_the_faults_that_a_run_would(script, capsys, more, message):
    assert main(["check", str(script(more))]) == 2
    assert message in capsys.readouterr().err


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), writing(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_program_with_no_main_guard_runs_once_and_compiles_nothing(script, tmp_path):
    (program := tmp_path / "program.py").write_text(
        "import sys, facsem, facsem.sampling.workers as workers\n"
        "print('started', {'arviz', 'matplotlib'} & set(sys.modules))\n"
        "workers._WORTH_PROCESSES = 0\n"
        f"print(len(facsem.run({str(script())!r}, jobs=2).imputations))\n"
        "print('matplotlib' in sys.modules)\n"
    )
    done = subprocess.run([sys.executable, program], capture_output=True, text=True, check=True)
    assert done.stdout == "started set()\n3\nFalse\n"
    assert "compiling" not in done.stderr
