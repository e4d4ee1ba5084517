"""Natural direct and indirect effects, against closed forms at the draws."""

import numpy as np
import pytest
from helpers import quick, survey

import facsem


def natural(fit, *names, **keywords):
    table = fit.effects(*names, **keywords)
    return table[table.effect.str.startswith("natural")]


def assert_effects(fit, table, slack=0.1):
    """The script derives the closed forms, as `direct` and `indirect`."""
    exact = fit.summary().query("kind == 'derived'").set_index("term")
    table = table.set_index("effect")
    for kind in ("direct", "indirect"):
        found, wanted = table.loc[f"natural {kind}"], exact.loc[kind]
        assert abs(found["mean"] - wanted["mean"]) < slack * wanted.sd
        assert found.sd == pytest.approx(wanted.sd, rel=slack)
    assert table["mean"].iloc[2] == pytest.approx(table["mean"].iloc[:2].sum())


CASES = {
    "interaction": (
        "m ~ 1@i d@a; y ~ d@c m@b d*m@e;",
        {},
        "direct = c + e*i; indirect = a*(b + e)",
    ),
    "binary mediator": (
        "logit(u) ~ 1@i d@a; y ~ d@c u@b;",
        {"ordinal": "u"},
        "direct = c; indirect = b*(1/(1 + exp(-i - a)) - 1/(1 + exp(-i)))",
    ),
    "probit outcome": (
        "y ~ 1@i d@a; y@v; u ~ 1@j d@c y@b;",
        {"ordinal": "u"},
        "s = sqrt(1 + b*b*v); direct = phi((j + c + b*i)/s) - phi((j + b*i)/s); "
        "indirect = phi((j + c + b*(i + a))/s) - phi((j + c + b*i)/s)",
    ),
    "count outcome": (
        "y ~ 1@i d@a; y@v; n ~ 1@j d@c y@b;",
        {"count": "n"},
        "s = exp(j + b*i + b*b*v/2); direct = s*(exp(c) - 1); indirect = s*exp(c)*(exp(a*b) - 1)",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_natural_effects_match_closed_forms(case):
    text, commands, derived = CASES[case]
    data = survey().assign(u=lambda x: 1 * (x.y + x.w > 1.5), n=lambda x: x.o - 1 + (x.y > 2))
    fit = quick(text, data, parameters=derived, **commands)
    table = natural(fit, "d", text.split(";")[-2].split()[0])
    assert_effects(fit, table)
    assert set(table.contrast) == {"0 to 1"}


def test_chosen_values_scale_a_linear_effect_in_each_group():
    fit = quick("m ~ x w; y ~ m x;", survey(missing=0.05).dropna(subset="d"), group="d")
    assert len(fit.effects("x", "y")) == 6
    for _, own in fit.effects("x", "y", values=(1, 3)).groupby("group"):
        assert own["mean"].to_numpy()[3:] == pytest.approx(2 * own["mean"].to_numpy()[:3])
    for values in (1, (1, "a"), (0, np.nan)):
        with pytest.raises(facsem.FacsemError, match="two numbers"):
            fit.effects("x", "y", values=values)


def test_the_effects_on_all_categories_cancel():
    table = natural(quick("m ~ g; o ~ m g;", ordinal="o", nominal="g"))
    assert set(table.source) == {"g.2", "g.3"} and table.category.nunique() == 4
    assert np.allclose(table.groupby(["source", "effect"])["mean"].sum(), 0)


def test_what_cannot_be_set_stays_empty_with_a_warning():
    fit = quick("d ~ x; m ~ d.latent; y ~ m w m*w;", ordinal="d")
    with pytest.warns(facsem.FacsemWarning, match="d.latent on y.*cannot be set"):
        assert fit.effects("d.latent", "y")["median"].isna().any()
