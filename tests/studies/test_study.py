"""What a study reports."""

import numpy as np
import pytest
from helpers import row
from numpy.testing import assert_allclose
from scipy import stats
from small_study import CONTROLS, DRAWING, MODEL, VALUES, small_study

import facsem
from facsem.studies.replication import Record

MEASURES = ["bias", "rmse", "coverage", "power", "empirical_sd", "posterior_sd"]


def study_of(medians, sds, converged=lambda number: True):
    """With a truth of 1."""
    records = [
        Record("", k, k, converged(k), estimates={"b": [1.0, m, s, m - 2 * s, m + 2 * s]})
        for k, (m, s) in enumerate(zip(medians, sds, strict=True), 1)
    ]
    return facsem.Study(records, 1)


def test_the_formulas_of_morris_white_and_crowther():
    medians, sds, n = np.array([0.2, 0.9, 1.1, 1.5, 2.4]), np.array([0.3, 0.5, 0.4, 0.5, 0.6]), 5
    found = study_of(medians, sds).summary().iloc[0]
    spread = np.sqrt(((medians - medians.mean()) ** 2).sum() / (n - 1))
    mse, variance = ((medians - 1) ** 2).mean(), (sds**2).mean()
    mse_error = np.sqrt((((medians - 1) ** 2 - mse) ** 2).sum() / (n * (n - 1)))
    expected = {
        "bias": (medians.mean() - 1, spread / np.sqrt(n)),
        "rmse": (np.sqrt(mse), mse_error / (2 * np.sqrt(mse))),
        "coverage": (0.6, np.sqrt(0.6 * 0.4 / n)),
        "power": (0.6, np.sqrt(0.6 * 0.4 / n)),
        "empirical_sd": (spread, spread / np.sqrt(2 * (n - 1))),
        "posterior_sd": (np.sqrt(variance), np.sqrt(np.var(sds**2, ddof=1) / (4 * n * variance))),
    }
    for name, pair in expected.items():
        assert_allclose([found[name], found[f"{name}_mcse"]], pair, err_msg=name)


def test_monte_carlo_errors_match_the_scatter_of_many_studies():
    rng = np.random.default_rng(1)
    tables = [
        study_of(rng.normal(1.1, 0.5, 100), rng.uniform(0.2, 0.6, 100)).summary().iloc[0]
        for _ in range(150)
    ]
    for name in MEASURES:
        claimed = np.mean([each[f"{name}_mcse"] for each in tables])
        assert np.std([each[name] for each in tables]) == pytest.approx(claimed, rel=0.2), name


def test_unconverged_replications_count_unless_they_are_left_out():
    study = study_of([1.0, 1.0, 1.0, 9.0], [1.0] * 4, converged=lambda number: number < 4)
    both = [study.summary(converged_only=only).iloc[0] for only in (False, True)]
    assert [(each.bias, each.used, each.convergence) for each in both] == [
        (2, 4, 0.75),
        (0, 3, 0.75),
    ]
    assert "75.0% (21.7%) converged" in str(study)


def test_coverage_and_power_are_those_of_least_squares():
    x = np.tile([-1.0, 1.0], 20)
    design = {"design": f"x = 2 * (row > {x.size // 2}) - 1;", "missing": None}
    study = small_study(replications=60, iterations=300, **design)
    found = study.summary().set_index("parameter").loc["y ~ x"]
    error, critical = np.sqrt(2 / (x @ x)), stats.t.isf(0.025, 38)
    assert abs(found.bias) < 3 * found.bias_mcse
    assert abs(found.rmse - error) < 3 * found.rmse_mcse
    assert abs(found.power - stats.nct.sf(critical, 38, 0.5 / error)) < 3 * found.power_mcse
    assert abs(found.coverage - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 60)


def test_a_replication_can_be_repeated_from_its_seed():
    study = small_study()
    seed = study.replications().seed[1]
    fit = facsem.fit("y ~ x;", MODEL.simulate(VALUES, seed=seed, **DRAWING), seed=seed, **CONTROLS)
    kept = study.estimates().query("replication == 2 and parameter == 'y ~ x'")
    assert kept["median"].item() == row(fit, "y", term="x")["median"]


def test_the_seed_of_the_script_serves_unless_another_is_given():
    model = facsem.Model("y ~ x@b;", seed=7)
    assert [small_study(model=model, replications=1, seed=x).seed for x in (None, 0)] == [7, 0]


def test_a_condition_changes_what_it_names_and_ignores_the_others():
    null = {"values": {"b": 0}}
    both = small_study(conditions={"large": {"n": 400}, "null": null})
    slopes = both.summary().query("parameter == 'y ~ x'")
    assert slopes.truth.tolist() == [0.5, 0]
    assert slopes.posterior_sd.iloc[0] < slopes.posterior_sd.iloc[1] / 2
    alone = small_study(conditions={"null": null}).estimates()
    assert both.estimates().query("condition == 'null'").reset_index(drop=True).equals(alone)


def test_another_analysis_takes_the_truths_of_the_same_quantities():
    values = {"a ~ 1": 0, "b ~ 1": 0, "variance(a)": 4, "variance(b)": 1, "correlation(a, b)": 0.3}
    analysis = facsem.Model("b ~ x@slope; b ~~ a;", parameters="scaled = slope / b.totalvar")
    study = small_study(
        model=facsem.Model("a ~~ b;"), values=values, analysis=analysis, missing=None
    )
    table = study.summary().set_index("parameter")
    assert table.filter(like="covariance", axis=0).truth.item() == pytest.approx(0.6)
    unknown = table.loc[["b ~ x", "scaled"]]
    assert unknown[["truth", "bias", "rmse", "coverage"]].isna().all(axis=None)
    assert unknown.power.notna().all()


def test_a_failed_replication_is_recorded_and_kept(tmp_path):
    rare = {"model": facsem.Model("y ~ 1;", ordinal="y"), "values": {"y ~ 1": -2}, "missing": None}
    with pytest.warns(facsem.FacsemWarning, match="of 8 replications failed"):
        study = small_study(replications=8, folder=tmp_path, **rare)
    failed = study.replications().query("error != ''")
    assert 0 < len(failed) < 8
    assert failed.error.str.contains("'y'").all()
    assert study.summary()[["used", "failed"]].values.tolist() == [[8 - len(failed), len(failed)]]
    assert len(list(tmp_path.glob("condition*.json"))) == 8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replications": 0}, "replications is a whole number"),
        ({"replications": 10**7}, "up to 1,000,000"),
        ({"model": "y ~ x;"}, "model is a facsem.Model"),
        ({"analysis": facsem.Model("y ~ z;")}, "'z'"),
        ({"analysis": facsem.Model("y ~ x;", bygroup="g")}, "takes no BYGROUP"),
        ({"conditions": [1, 2]}, "each condition's own name"),
        ({"conditions": {"a": {"seed": 2}}}, "cannot change 'seed'"),
        ({"conditions": {"a": {"values": {"c": 1}}}}, "in the condition 'a'.*no parameter 'c'"),
        ({"chains": 0}, "(?i)chains"),
        ({"executor": "dask"}, "or a Dask client"),
        ({"executor": "dask", "jobs": 2}, "give one"),
    ],
)
def test_a_fault_is_named_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(facsem.FacsemError, match=message):
        small_study(folder=tmp_path / "study", **changes)
    assert list(tmp_path.iterdir()) == []


def test_wald_tests_and_standardized_estimates_are_recorded_in_groups(tmp_path):
    model = facsem.Model("y ~ x@b;", group="g", waldtest=["b = 0", "b[a] = b[b]"])
    values = {"y ~ 1": 0, "b [a]": 0, "b [b]": 3, "variance(y)": 4}
    plan = {"n": {"a": 40, "b": 40}, "design": "x = 2 * (row - 2 * floor(row / 2)) - 1;"}
    first, again = (small_study(model=model, values=values, folder=tmp_path, **plan) for _ in "12")
    truths, explained = first.summary().set_index("parameter").truth, 9 * 40 / 39
    assert truths["r2(y, coefficients) [b]"] == pytest.approx(explained / (explained + 4))
    assert truths["standardized(y, x) [b]"] ** 2 == pytest.approx(explained / (explained + 4))
    rates = first.wald_tests(0.001).set_index("hypothesis").rejections.to_dict()
    assert rates == {"b = 0 [a]": 0, "b = 0 [b]": 1, "b[a] = b[b]": 1}
    assert again.wald_tests().equals(first.wald_tests())
    assert "Wald test of b[a] = b[b]: rejected at 5% in 100.0%" in str(first)
