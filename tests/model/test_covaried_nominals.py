"""A nominal variable in `~~`: its latent differences correlate with other residuals."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers, build, quick, survey

import facsem
from facsem.analysis import analyse
from facsem.language.keywords import model_commands

pytestmark = pytest.mark.filterwarnings("ignore::facsem.FacsemWarning")


def correlations(model):
    return {(q.outcome, q.term) for q in model.quantities if q.kind == "correlation"}


@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        ("y ~~ g", {("y", "g.2"), ("y", "g.3")}),
        ("g.3 ~~ y@r", {("g.3", "y")}),
        ("y g ~~ y g", {("y", "g.2"), ("y", "g.3")}),
        ("probit(g) ~ x; g ~~ d; NOMINAL: d", {("g.2", "d.1"), ("g.3", "d.1")}),
    ],
)
def test_each_latent_difference_has_its_correlation(text, pairs):
    assert correlations(build(f"{text}; NOMINAL: g")) == pairs


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("g ~ x; g ~~ y", r"write 'probit\(g\) ~'"),
        ("y ~~ g@r", "'y ~~ g.2@r'"),
        ("g.2 ~~ g.3@0; y ~~ g", "cannot be set"),
        ("y ~~ g.1", "reference category"),
    ],
)
def test_what_a_nominal_variable_cannot_do(text, advice):
    with pytest.raises(facsem.ScriptError, match=advice):
        build(text, nominal="g")


def test_groups_can_share_the_correlations():
    commands = {"nominal": "g", "group": "d", "equal": "y ~~ g"}
    model = analyse(model_commands("y ~~ g"), survey(), commands).model
    assert {each.key for each in model.shared} == {"cor(y, g.2)", "cor(y, g.3)"}


def test_the_correlations_are_recovered_with_missing_categories():
    rng = np.random.default_rng(7)
    joint = [[1, 0.4, -0.3], [0.4, 1, 0.5], [-0.3, 0.5, 1]]
    y, *differences = rng.multivariate_normal([0, 0.3, -0.2], joint, 600).T
    g = np.argmax([0 * y, *differences], axis=0)
    data = pd.DataFrame({"y": y, "g": np.where(y + rng.normal(size=600) > 1, np.nan, g)})
    fit = quick("y ~~ g", data, nominal="g", iterations=300)
    truth = {("y", "correlation", "g.1"): 0.4, ("y", "correlation", "g.2"): -0.3}
    assert_recovers(fit, truth | {("g.1", "coefficient", "intercept"): 0.3})
