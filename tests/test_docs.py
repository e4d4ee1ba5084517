"""The examples in the docs and in examples/ run, and their links lead somewhere."""

import re
import shutil
from pathlib import Path

import pytest
from helpers import assert_recovers

import facsem

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# Values that make_data.py, or the script itself, generated the data from.
TRUTHS = {
    "wellbeing": {
        ("mood", "coefficient", "stress*support"): 0.4,
        ("stress", "correlation", "support"): -0.3,
    },
    "moderation": {
        ("score", "coefficient", "treated*before"): 0.2,
        ("score", "coefficient", "site.2"): 3,
    },
    "fcs": {("hours", "predictor_mean"): 6, ("before", "predictor_mean"): 50},
    "logit": {("relapse", "coefficient", "severity"): 1, ("care.3", "coefficient", "severity"): 1},
    "counts": {("visits", "dispersion"): 0.5, ("burden", "coefficient", "visits"): 0.3},
    "graded_response": {
        ("health", "coefficient", "treated"): 0.5 * 1.8,
        ("health1", "threshold", "4"): 4.5,
    },
    "censored": {
        ("hours", "coefficient", "treated"): 8,
        ("income", "coefficient", "hours"): 20,
        ("days", "coefficient", "treated"): 0.5,
    },
    "student": {("change", "coefficient", "treated"): -3, ("change", "shape"): 3},
    "beta": {("adherence", "coefficient", "treated"): 0.6, ("adherence", "shape"): 10},
    "zero_inflated": {
        ("drinks", "coefficient", "treated"): -0.3,
        ("drinks.zero", "coefficient", "treated"): 1,
    },
    "log_variance": {("pain", "log_variance", "severity"): 0.5},
    "two_part": {
        ("cost", "coefficient", "severity"): 0.4,
        ("cost.nonzero", "coefficient", "severity"): 0.6,
    },
    "yeo_johnson": {("waiting", "shape"): 0.5},
    "selection": {("income", "coefficient", "older"): 0.4},
    "weights": {("pain", "coefficient", "severity"): 1},
    "random_slopes": {
        ("grade", "coefficient", "effort"): 1,
        ("grade", "coefficient", "effort.mean"): 2,
    },
    "crossed": {
        ("time", "coefficient", "primed"): -30,
        ("time", "random_variance", "intercept[word]"): 30**2,
    },
    "feedback": {
        ("mood_a", "coefficient", "mood_b"): 0.4,
        ("mood_b", "coefficient", "mood_a"): 0.25,
    },
    "exploratory": {("t3", "standardized", "f2"): 0.3, ("grade", "coefficient", "f1"): 0.3},
    "cross_loadings": {("t3", "standardized", "f2"): 0.3, ("f1", "correlation", "f2"): 0.4},
    "dsem": {("carry", "coefficient", "intercept"): 0.4, ("noise", "variance"): 0.25},
    "ordinal_alt": {
        ("sport3", "coefficient", "sport2.latent"): 0.3,
        ("sport1", "threshold", "3"): 2.2,
    },
    "spline": {
        ("knot", "coefficient", "intercept"): 3.5,
        ("after", "coefficient", "intercept"): 1.5,
    },
    "integer_scale": {("stress1", "coefficient", "stress"): 1.3 / 1.125},
    "dropout": {("slope", "coefficient", "intercept"): 2},
    "simulated": {
        ("score", "coefficient", "effort"): 0.5,
        ("score", "random_variance", "intercept[class]"): 0.4,
    },
    "groups": {("", "derived", "gap"): 0.4},
    "invariance": {
        ("low2", "coefficient", "intercept"): -0.5,
        ("sleep_post", "coefficient", "intercept"): -0.6,
    },
    "mediation": {("", "derived", "indirect"): 3},
    "growth": {("slope", "coefficient", "intercept"): 2, ("slope", "variance"): 0.5},
    "cross_lagged": {("focus2", "coefficient", "offsleep1"): 0.2, ("usualsleep", "variance"): 1},
}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", [path.stem for path in sorted(ROOT.glob("examples/*.imp"))])
def test_an_example_converges_and_recovers_its_generating_values(scratch, name):
    fit = facsem.run(f"examples/{name}.imp", progress=False)
    assert fit.converged
    assert_recovers(fit, TRUTHS[name])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(scratch, page):
    text, names = page.read_text(encoding="utf-8"), {}
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "imp":
            (script := scratch / "examples" / "page.imp").write_text(code)
            assert facsem.run(script, seed=1, progress=False).converged


def test_every_public_name_is_documented():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    members = [name for each in (facsem.Fit, facsem.Model) for name in dir(each)]
    page = (ROOT / "docs" / "templates.md").read_text(encoding="utf-8")
    assert [name for name in facsem.templates.__all__ if name not in page] == []
    assert [n for n in (*facsem.__all__, *members) if not n.startswith("_") and n not in text] == []
