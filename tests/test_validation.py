"""The readers and comparisons in validation/, on small made-up inputs."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from validation import weights_study
from validation.agreement import Estimate, discrepancy
from validation.blimp import __main__ as blimp_command
from validation.blimp.comparison import Pair, compare
from validation.blimp.examples import find_scripts, name_of, run_example
from validation.blimp.explanations import Sources
from validation.blimp.names import key, key_of
from validation.blimp.output import read_estimates
from validation.coverage import __main__ as coverage_command
from validation.coverage import units
from validation.coverage.designs import DESIGNS
from validation.coverage.outcome import Outcome
from validation.coverage.replication import Replication, label
from validation.speed.timing import BATCH, MOST_DRAWS, sample_for

SCRIPT = "DATA: d.csv; MODEL: y ~ x; SEED: 1; SAVE: estimates = saved.csv;"


def row(name, median=1.0, sd=0.1):
    figures = f"{median:.3f}  {sd:.3f}  {median - 1.96 * sd:.3f}  {median + 1.96 * sd:.3f}"
    return f"  {name}    {figures}   ---   ---   2000.000 "


def output(*lines):
    return "\n".join(["OUTCOME MODEL ESTIMATES:", "Outcome Variable:  y   ", *lines])


def table(*rows):
    frame = pd.DataFrame(rows, columns=["outcome", "kind", "term", "median"])
    lower, upper = frame["median"] - 0.196, frame["median"] + 0.196
    return frame.assign(sd=0.1, lower=lower, upper=upper, ess_bulk=2000)


@pytest.mark.parametrize(
    ("median", "sd", "size", "agrees"),
    [(0.2, 1, 1e3, True), (0.5, 1, 1e3, False), (0.5, 1, 50, True), (0, 1.4, 1e3, False)],
)
def test_the_allowance_follows_the_monte_carlo_error(median, sd, size, agrees):
    one, other = Estimate(0, 1, 1000), Estimate(median, sd, size)
    assert (discrepancy(one, other) <= 1) == agrees
    assert discrepancy(one, other) == discrepancy(other, one)


def test_rounding_is_no_disagreement():
    exact = Estimate(0.0004, 0.0001, 1000)
    assert discrepancy(Estimate(0, 0, 1000, rounding=0.0005), exact) == 0


def test_only_varying_rows_of_the_tables_of_estimates_are_read():
    text = output(
        "Coefficients:",
        row("x", -2.5, 0.5),
        "  f    @ 1.000   ---   ---   ---   ---   ---   ---",
        "  Tau 1   0.000  0.000  0.000  0.000   ---   ---   nan",
        "IMPUTED DATA SUMMARIES:",
        "  y   1.000  2.000  3.000  4.000  5.000  6.000  7.000",
    )
    (found,) = read_estimates(text)
    assert str(found) == "y / Coefficients / x"
    assert found.estimate[:3] == pytest.approx((-2.5, 0.5, 2000))


@pytest.mark.parametrize(
    ("lines", "ours"),
    [
        (["Coefficients:", row("(a.lag1-m)*b")], ("y", "coefficient", "b*(a.lag-m)")),
        (["Variances:", row("Residual Var.")], ("y", "variance", "")),
        (["Thresholds:", row("Tau 2")], ("y", "threshold", "2")),
        (["Correlations:", row("Cor(b,a)")], ("a", "correlation", "b")),
        (["GENERATED PARAMETERS:", row("ab")], ("", "derived", "ab")),
        (["Outcome Variable: var(y)", "Coefficients:", row("x")], ("y", "log_variance", "x")),
        (
            ["Outcome Variable: logit(g)", "g.2", "Odds Ratio:", row("x")],
            ("g.2", "odds_ratio", "x"),
        ),
        (["Missing predictor: x", row("Grand Mean")], ("x.mean[id]", "predictor_mean", "")),
        (["Missing predictor: g", row("g.2 ~ x")], ("g.2", "predictor_coefficient", "x")),
        (
            ["Variances:", row("L2:Cov(x[id],"), "    Intercept[id])"],
            ("y", "random_covariance", "intercept,x[id]"),
        ),
        (
            ["Conditional Effects   Estimate", "  x |", "    m @ Mean + 1 SD", row("Slope")],
            ("y", "simple", "x | m = +1 SD"),
        ),
    ],
)
def test_a_printed_row_has_the_key_of_its_counterpart(lines, ours):
    (found,) = read_estimates(output(*lines))
    assert key_of(found) == key("", *ours)


def test_levels_match_in_order_and_other_rows_are_counted():
    variances = row("L2 : Var(Intercept)", 2), row("L3 : Var(Intercept)", 3)
    text = output("Variances:", *variances, row("Mean Residual Var."), row("Residual SD"))
    ours = table(
        ("y", "random_variance", "intercept[class]", 2),
        ("y", "random_variance", "intercept[school]", 4),
    )
    found = compare(read_estimates(text), ours, slack=0.1)
    assert len(found.pairs) == 2
    assert [pair.printed.name for pair in found.differing] == ["L3 : Var(Intercept)"]
    assert [each.name for each in found.unmatched] == ["Mean Residual Var."]


def test_a_renamed_variable_is_matched():
    published = read_estimates(output("Coefficients:", row("x"), row("x*old")))
    ours = table(("y", "coefficient", "x", 1), ("y", "coefficient", "new*x", 1))
    found = compare(published, ours, slack=0.1)
    assert (len(found.pairs), found.new_names) == (2, {"old": "new"})


def reason(name, script, lines, ours):
    """For the first row. facsem agrees on the others."""
    first, *others = read_estimates(text := output(*lines))
    pairs = [Pair(first, Estimate(*ours, 2000), 9), *(Pair(p, p.estimate, 0) for p in others)]
    return Sources(name, script, text).reason(pairs[0], pairs, slack=0.1)


@pytest.mark.parametrize(
    ("centred", "name", "ours", "is_explained"),
    [
        ("x d", "Intercept", 1.5, True),
        ("x d", "Intercept", 1.7, False),  # more than the slope of d can account for
        ("x d", "x", 1.5, False),
        ("x", "Intercept", 1.5, False),
    ],
)
def test_other_centring_explains_only_an_intercept(centred, name, ours, is_explained):
    lines = f"Grand Mean Centered: {centred}", "Coefficients:", row(name), row("d", 0.5)
    found = reason("1.1", "CENTER: x;\nMODEL: y ~ x d;", lines, (ours, 0.1))
    assert found == ("output of an older script" if is_explained else None)


LOGIT = "Outcome Variable: logit(y)", "Proportion Variance Explained"
DISPERSION = "Outcome Variable: y", row("Dispersion Parameter", 2.5)


@pytest.mark.parametrize(
    ("name", "lines", "excused", "beyond"),
    [
        ("1.1", [*LOGIT, row("by Coefficients", 0.05, 0.01)], (0.2, 0.03), (0.5, 0.03)),
        ("1.1", [*LOGIT, row("by Residual Variation", 0.95, 0.01)], (0.8, 0.03), (0.99, 0.03)),
        ("1.1", ["Missing predictor: x", row("Grand Mean")], (1.08, 0.1), (1.2, 0.1)),
        ("1.1", ["Missing predictor: x", row("Grand Mean")], (1, 0.12), (1, 0.2)),
        ("4.16", ["Coefficients:", row("x2")], (2, 0.1), (0.5, 0.1)),
        ("5.5", ["GENERATED PARAMETERS:", row("ab_at_x0"), *DISPERSION], (0.4, 0.04), (0.3, 0.04)),
    ],
)
def test_an_explanation_bounds_the_gap(name, lines, excused, beyond):
    assert reason(name, "", lines, excused) is not None
    assert reason(name, "", lines, beyond) is None


@pytest.mark.parametrize(("name", "heading"), [("4.15", "Coefficients:"), ("4.16", "Thresholds:")])
def test_an_explanation_covers_no_other_example_or_quantity(name, heading):
    assert reason(name, "", [heading, row("x2")], (2, 0.1)) is None


@pytest.fixture
def clone(tmp_path):
    """Its outputs hold the least-squares slope, or that slope moved by two standard errors."""
    (folder := tmp_path / "Chapter 1").mkdir()
    x, noise = np.random.default_rng(1).normal(size=(2, 200))
    pd.DataFrame({"x": x, "y": x + noise}).to_csv(folder / "d.csv", index=False)
    line = stats.linregress(x, x + noise)
    for name, shift in {"1.2a": 0, "1.2b": 2}.items():
        slope = row("x", line.slope + shift * line.stderr, line.stderr)
        (folder / f"Ex{name}.blimp-out").write_text(output("Coefficients:", slope))
        (folder / f"Ex{name}.imp").write_text(SCRIPT)
    (folder / "Ex1.10.imp").write_text(SCRIPT)
    (folder / "Ex2.1.imp").write_text(SCRIPT.replace("d.csv", "absent.csv"))
    (folder / "Ex2.2.imp").write_text(SCRIPT.replace("~ x", "~ unknown"))
    return tmp_path


def test_each_example_gets_its_verdict_and_the_clone_is_untouched(clone):
    before = set(clone.rglob("*"))
    verdicts = [run_example(path, True, 0.1).verdict for path in find_scripts(clone, [])]
    assert verdicts == ["agrees", "DIFFERS", "ran", "unusable", "FAILED"]
    assert set(clone.rglob("*")) == before


def test_examples_are_chosen_by_chapter_number_or_name(clone):
    assert [*map(name_of, find_scripts(clone, ["2", "1.2b"]))] == ["1.2b", "2.1", "2.2"]
    assert [*map(name_of, find_scripts(clone, ["1.2"]))] == ["1.2a", "1.2b"]


def test_an_unknown_example_is_refused(clone, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["blimp", str(clone), "1.1"])
    with pytest.raises(SystemExit):
        blimp_command.main()
    assert "has no example 1.1" in capsys.readouterr().err


class PacedChain:
    def __init__(self, pace):
        self.pace, self.draws = pace, 0

    def advance(self, count):
        assert count % BATCH == 0
        self.draws += count

    def cpu_seconds(self):
        return 3 + self.pace * self.draws


@pytest.mark.parametrize(("pace", "draws"), [(0.01, 1000), (1e-6, MOST_DRAWS)])
def test_a_chain_samples_until_its_seconds_or_its_draws_are_spent(pace, draws):
    start_up, spent = sample_for(chain := PacedChain(pace), 10)
    assert 0.9 * draws <= chain.draws <= draws
    assert (start_up, spent) == pytest.approx((3, pace * chain.draws))


def made_up_study(bias=0.0, width=1.0, **first_fifth):
    """Estimates with a standard error of 1, and intervals of so many times the right width."""
    design, rng = DESIGNS["logit"], np.random.default_rng(1)
    ends = 1.96 * width * np.array([-1, 0, 1])
    rows = [
        Replication(
            {label(k): truth + rng.normal(bias) + ends for k, truth in design.truth.items()},
            converged=True,
            unit_gaps={"slope": 0.5},
        )
        for _ in range(400)
    ]
    rows[:80] = [replace(each, **first_fifth) for each in rows[:80]]
    return Outcome(design, design.sizes[1], rows)


@pytest.mark.parametrize(
    ("changes", "faults"),
    [
        ({}, []),
        ({"width": 0.7}, ["coverage"]),
        ({"bias": -0.9, "width": 1.5}, ["bias"]),
        ({"converged": False}, ["convergence"]),
        ({"unit_gaps": {"slope": np.nan}}, ["units"]),
        ({"error": "refused"}, ["errors"]),
    ],
)
def test_the_coverage_study_names_each_fault(changes, faults):
    outcome = made_up_study(**changes)
    assert outcome.faults == faults
    assert outcome.line().endswith(f"{faults[0] if faults else 'passed'} |")


@pytest.mark.parametrize(("slope", "agrees"), [(-1, True), (1, False)])
def test_a_slope_in_other_units_is_converted_before_it_is_compared(slope, agrees):
    first, second = (
        table(("owns", "coefficient", "born", b), ("owns", "coefficient", "intercept", a))
        for a, b in ((0, 1), (9, slope))
    )
    (gap,) = units.gaps(DESIGNS["logit"], first, second, ["owns", "born"]).values()
    assert (gap <= 1) == agrees


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_a_coverage_design_changes_the_units_of_its_own_columns(design):
    data = design.simulate(np.random.default_rng(1), design.sizes[0])
    assert set(data.compare(design.in_other_units(data)).columns.unique(0)) == set(design.units)


def test_the_coverage_study_resumes_after_a_kill(tmp_path, capsys):
    command = ["moder*", "--output", str(tmp_path), "--replications"]
    assert coverage_command.main([*command, "1"]) == 0
    path = tmp_path / "moderation-60-1.jsonl"
    path.write_text((first := path.read_text()) + first[:40])
    assert coverage_command.main([*command, "2", "--resume"]) == 0
    kept, added = path.read_text().splitlines(keepends=True)
    assert kept == first != added
    assert "| `moderation` | 300 | 2 | 100% |" in capsys.readouterr().out


def test_the_study_of_weights_shows_the_adjustment_widening_a_cluster_samples_intervals():
    adjusted, sampled = weights_study.replicate(weights_study.DESIGNS["30-psus"], seed=0)
    assert adjusted[:, 0] == pytest.approx(sampled[:, 0], abs=0.02)
    assert np.ptp(adjusted[0]) > 1.3 * np.ptp(sampled[0])
