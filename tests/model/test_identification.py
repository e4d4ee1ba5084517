"""Degrees of freedom, and the refusal of models that are not identified."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, survey

import facsem
from facsem import templates
from facsem.model.checks.rank import differentiate


def waves(count, categories):
    rng = np.random.default_rng(0)
    values = (
        rng.integers(categories, size=(200, count)) if categories else rng.normal(size=(200, count))
    )
    return pd.DataFrame(values, columns=[f"y{t}" for t in range(1, count + 1)])


# Bianconcini and Bollen's Tables 2, 5, 10, 11, 13, 15 and 17. Table 13 has -1 in error, for +1.
ORDINAL = {
    ("auxiliary", "standard"): lambda t, c: 0,
    ("auxiliary", "alternative 1"): lambda t, c: (c - 3) * (t - 1),
    ("auxiliary", "alternative 2"): lambda t, c: (c - 3) * (t - 1),
    ("growth", "standard theta"): lambda t, c: t * (t - 1) / 2 - 3,
    ("growth", "standard delta"): lambda t, c: t * (t - 1) / 2 - 3,
    ("growth", "alternative 1"): lambda t, c: c * (t - 1) + t * (t - 5) / 2 - 2,
    ("growth", "alternative 1 delta"): lambda t, c: c * (t - 1) + t * (t - 5) / 2 - 2,
    ("growth", "alternative 2"): lambda t, c: c * (t - 1) + t * (t - 5) / 2 - 2,
    ("autoregressive", "standard"): lambda t, c: (t - 2) * (t - 1) / 2,
    ("autoregressive", "alternative 1"): lambda t, c: (c - 4) * (t - 1) + t * (t - 1) / 2,
    ("autoregressive", "alternative 2"): lambda t, c: (c - 4) * (t - 1) + t * (t - 1) / 2,
    ("alt", "standard"): lambda t, c: t * (t - 3) / 2 - 4,
    ("alt", "alternative 1"): lambda t, c: c * (t - 1) + t * (t - 7) / 2 - 4,
    ("alt", "alternative 2"): lambda t, c: c * (t - 1) + t * (t - 7) / 2 - 4,
}
FORMS = ("standard", "alternative 1", "alternative 1 muthen", "alternative 2")
BINARY = {
    "auxiliary": lambda t: [0] * 4,
    "growth": lambda t: [
        t * (t - 1) / 2 - 3,
        t * (t + 1) / 2 - 5,
        t * (t - 1) / 2 - 4,
        t * (t + 1) / 2 - 5,
    ],
    "autoregressive": lambda t: [t * (t - 3) / 2 + 1] * 4,
    "alt": lambda t: [t * (t - 3) / 2 - 4, t * (t - 1) / 2 - 7] * 2,
}


def df(template, count, categories, **options):
    data = waves(count, categories)
    script = getattr(templates, template)(data, list(data), ordinal=bool(categories), **options)
    return build(script, data).degrees_of_freedom


@pytest.mark.parametrize(("count", "categories"), [(5, 3), (6, 5)])
@pytest.mark.parametrize(("template", "form"), ORDINAL)
def test_ordinal_degrees_of_freedom(template, form, count, categories):
    expected = ORDINAL[template, form](count, categories)
    assert df(template, count, categories, parameterization=form) == expected


@pytest.mark.parametrize("count", [5, 6])
@pytest.mark.parametrize("template", BINARY)
def test_binary_degrees_of_freedom(template, count):
    assert [df(template, count, 2, parameterization=each) for each in FORMS] == BINARY[template](
        count
    )


@pytest.mark.parametrize("form", ["alternative 1", "alternative 2"])
def test_without_invariance_the_alternatives_restrict_what_the_standard_does(form):
    assert df("auxiliary", 5, 5, parameterization=form, invariant=False) == 0
    assert df("autoregressive", 5, 5, parameterization=form, invariant=False) == 6


def test_the_waves_that_an_alt_model_needs():
    assert df("alt", 5, 0) == 3
    assert df("alt", 4, 0, equal_lags=True) == 1
    assert df("alt", 3, 0, first="endogenous", equal_variances=True) == 1
    for count, options in [(4, {}), (3, {"equal_lags": True}), (3, {"first": "endogenous"})]:
        with pytest.raises(facsem.ScriptError, match="not identified"):
            df("alt", count, 0, **options)


@pytest.mark.parametrize(
    ("text", "commands", "named"),
    [
        ("f -> v1 v2;", {"latent": "f"}, r"'var\(v1\)'.*'v2 ~ f'.*1 more constraint"),
        ("f -> v1:v3; v1 ~~ v2;", {"latent": "f"}, r"cor\(v1, v2\)"),
        ("m ~ x; y ~ m x; m ~~ y;", {}, "'y ~ m'"),
        ("o ~ x; o@v;", {"ordinal": "o"}, "'v'"),
        ("o ~ x; o | t1 t2 t3;", {"ordinal": "o"}, "'o ~ 1'"),
        ("f -> v1:v3; f ~ 1;", {"latent": "f"}, "no origin"),
        ("f -> v1:v3; f ~ 1; logit(d) ~ f;", {"latent": "f", "ordinal": "d"}, "no origin"),
        ("y ~ x x@b; b ~ 1;", {"latent": "b"}, "'y ~ x'.*'b ~ 1'"),
        ("y ~ u@1 | 1; u@v;", {"latent": "id = u", "clusterid": "id"}, "'v'"),
    ],
)
def test_an_unidentified_model_is_refused_by_its_parameters(text, commands, named):
    with pytest.raises(facsem.ScriptError, match=named):
        build(text, survey().assign(id=np.arange(200) // 5), **commands)


def test_a_prior_rescues_with_a_warning():
    model = build("f -> v1 v2@b;", latent="f", parameters="b ~ normal(1, .1)")
    assert "rest on the priors" in model.warnings[0] and model.degrees_of_freedom == 0


def test_random_slopes_are_identified_by_their_predictors():
    text = "y ~ 1 x@b w@c; 1 -> b c; b ~~ c;"
    assert build(text, latent="b c").degrees_of_freedom is None


def test_a_pair_that_is_never_observed_together():
    data = survey().assign(v1=lambda d: d.v1.where(d.d == 0), v2=lambda d: d.v2.where(d.d == 1))
    assert "never observed in the same row" in build("v1 ~~ v2;", data).warnings[0]
    model = build("f -> v1:v4;", data, latent="f")
    assert model.degrees_of_freedom == 1 and not model.warnings


def test_derivatives_of_more_parameters_than_one_batch():
    model = build("f -> y1:y25;", waves(25, 0), latent="f")
    keys, at = list(model.parameters), np.linspace(1, 2, len(model.parameters))
    jacobian = differentiate(
        lambda point: np.stack([point[key] ** 2 for key in keys], axis=-1),
        dict(zip(keys, at, strict=True)),
        keys,
    )
    assert len(keys) > 70
    np.testing.assert_allclose(jacobian, np.diag(2 * at))
