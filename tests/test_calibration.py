"""The calibration's test is sound, its cases run, and it catches the broken step."""

import itertools
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

sys.path.insert(0, str(Path(__file__).parent.parent))

from validation.calibration.__main__ import main
from validation.calibration.cases import CASES
from validation.calibration.outcome import LEVEL, Outcome
from validation.calibration.replication import RANKS, Replication, replicate
from validation.calibration.saving import load
from validation.calibration.uniformity import band, p_value


def outcome_of(name, shift=0.0, spread=1.0):
    """Ten quantities, the last with a posterior that is shifted or has the wrong spread."""
    truths = np.random.default_rng(1).normal(size=(200, 10))
    truths[:, -1] = (truths[:, -1] - shift) / spread
    ranks = (RANKS * stats.norm.cdf(truths)).astype(int).clip(max=RANKS - 1)
    rows = [Replication(dict(zip("abcdefghij", row, strict=True)), {}, 0.0) for row in ranks]
    return Outcome(CASES[name], rows)


def test_uniform_ranks_pass_and_would_not_do_for_the_broken_case():
    sound, broken = outcome_of("normal"), outcome_of("broken_jacobian")
    assert (sound.verdict, sound.is_as_expected) == ("passed", True)
    assert (broken.verdict, broken.is_as_expected) == ("MISSED", False)


@pytest.mark.parametrize("error", [{"shift": 0.5}, {"shift": -0.5}, {"spread": 0.5}, {"spread": 2}])
def test_a_wrong_posterior_fails(error):
    outcome = outcome_of("normal", **error)
    assert (outcome.verdict, outcome.worst, outcome.is_as_expected) == ("FAILED", "j", False)


def test_p_values_are_exact():
    every = [np.bincount(each, minlength=3) for each in itertools.product(range(3), repeat=5)]
    values = np.array([p_value(counts) for counts in every])
    assert values == pytest.approx([np.mean(values <= each + 1e-12) for each in values])


def test_the_band_holds_the_ranks_that_pass():
    shares = np.linspace(0.55, 1.45, RANKS) / RANKS
    samples = np.random.default_rng(1).multinomial(200, shares, size=50)
    least, most = band(200, RANKS, LEVEL)
    inside = [((least <= each) & (each <= most)).all() for each in samples.cumsum(axis=1)]
    assert inside == [p_value(each) >= LEVEL for each in samples]
    assert 0 < sum(inside) < len(inside)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_case_ranks_every_parameter_and_an_imputation(case):
    ranks = replicate(case, seed=1, number=0).ranks
    assert set(case.parameters) < set(ranks)
    assert any(name.startswith("SD of") for name in ranks)
    assert set(ranks.values()) <= set(range(RANKS))


def test_the_command_catches_the_broken_step(tmp_path, capsys):
    assert main(["broken_jacobian", "--replications", "60", "--output", str(tmp_path)]) == 0
    assert capsys.readouterr().out.endswith("caught\n")
    assert (tmp_path / "ranks.png").read_bytes().startswith(b"\x89PNG")


def test_a_resumed_run_keeps_its_replications_and_adds_the_next(tmp_path):
    command, path = ["normal", "--output", str(tmp_path)], tmp_path / "normal-1.json"
    main([*command, "--replications", "2"])
    earlier = load(path)
    main([*command, "--replications", "3", "--resume"])
    *kept, added = load(path)
    assert kept == earlier
    assert added.ranks == replicate(CASES["normal"], seed=1, number=2).ranks


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["probit"], "no case 'probit'"),
        (["--replications", "0"], "must be positive"),
        (["--output", __file__], "cannot make the folder"),
    ],
)
def test_bad_options_are_refused(capsys, arguments, message):
    with pytest.raises(SystemExit):
        main(arguments)
    assert message in capsys.readouterr().err
