"""The planner chooses among independent rules, and refuses a plan that is not valid."""

import re
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from helpers import build

from facsem.sampling.density.layout import Layout
from facsem.sampling.planning import planner, rules
from facsem.sampling.planning.description import describe_plans
from facsem.sampling.planning.problem import Problem
from facsem.sampling.planning.validity import InvalidPlan, check_plan, unknowns

FACTOR = "f -> a b c;", {"latent": "f"}
TWO_FACTORS = "f -> a b c; g -> u v w; f ~~ g@0;", {"latent": "f g"}
SQUARE = "f -> a b c; u ~ f^2;", {"latent": "f"}
ORDINAL = "o ~ a; u ~ o;", {"ordinal": "o"}
COUNT = "n ~ a;", {"count": "n", "clusterid": "id"}
WEIGHTS = "Pólya-gamma weights"


def layout_of(text, commands, size=60):
    rng = np.random.default_rng(1)
    common = rng.normal(size=size)
    data = pd.DataFrame({name: common + rng.normal(size=size) for name in "abcuvw"})
    data["o"] = np.where(np.arange(size) < 5, np.nan, rng.integers(1, 4, size))
    data["n"], data["id"] = rng.negative_binomial(1, 0.4, size), np.arange(size) // 6
    return Layout(build(text, data, **commands))


def planned(text, commands):
    """The entries of a model's plan, and a function that checks others in their place."""
    with mock.patch.object(planner, "check_plan", wraps=check_plan) as check:
        planner.choose_steps(layout_of(text, commands))
    layout, entries, augmented = check.call_args.args
    return entries, lambda others: check_plan(layout, others, augmented)


def named(entries, method):
    (entry,) = (each for each in entries if each.method == method)
    return entry


@pytest.mark.parametrize(
    ("model", "dropped", "message"),
    [
        (FACTOR, "Hamiltonian, collapsed", r"no step updates a ~ 1, b ~ 1, b ~ f"),
        (FACTOR, "Gaussian rows", r"no step updates f\."),
        (ORDINAL, "enumeration", r"no step updates o\."),
        (COUNT, WEIGHTS, "collapsed by clusters. comes before a fresh draw of n root"),
    ],
)
def test_a_plan_that_lacks_a_step_is_refused(model, dropped, message):
    entries, check = planned(*model)
    with pytest.raises(InvalidPlan, match=message):
        check([each for each in entries if each.method != dropped])


def test_a_latent_that_only_follows_the_parameters_has_no_step():
    entries, check = planned(*SQUARE)
    others = [each for each in entries if each.method != "Metropolis rows"]
    assert any(each.columns for each in others)
    with pytest.raises(InvalidPlan, match=r"no step updates f\."):
        check(others)


def test_an_integrated_latent_must_be_redrawn_before_it_is_used_or_recorded():
    (move, draw), check = planned(*FACTOR)
    conditional = replace(move, method="conditional", integrated=())
    metropolis = replace(draw, method="Metropolis", redrawn=())
    for valid in ([move, draw, conditional], [move, move, draw], [conditional, metropolis]):
        check(valid)
    with pytest.raises(InvalidPlan, match=r"step 2 \(conditional\) comes before a fresh draw of f"):
        check([move, conditional, draw])
    with pytest.raises(InvalidPlan, match=r"step 2 \(Metropolis\) comes before a fresh draw of f"):
        check([move, metropolis])
    with pytest.raises(InvalidPlan, match="ends without a fresh draw of f"):
        check([draw, move])


def test_a_step_that_is_independent_of_a_stale_latent_may_precede_its_draw():
    (first, second, draw), check = planned(*TWO_FACTORS)
    check([first, replace(second, integrated=()), draw])
    with pytest.raises(InvalidPlan, match=r"step 2 .* fresh draw of f\."):
        check([first, replace(second, slots=[*second.slots, first.slots[0]]), draw])


def test_a_step_on_the_plain_likelihood_makes_the_polya_gamma_weights_stale():
    entries, check = planned(*COUNT)
    plain, weights = named(entries, "Hamiltonian, by rows"), named(entries, WEIGHTS)
    check([*entries, plain])
    with pytest.raises(InvalidPlan, match="comes before a fresh draw of n root"):
        check([weights, *(each for each in entries if each is not weights)])


def test_a_dispersion_cannot_move_given_the_polya_gamma_weights():
    entries, check = planned(*COUNT)
    plain = named(entries, "Hamiltonian, by rows")
    with pytest.raises(InvalidPlan, match="holds Pólya-gamma weights fixed while it moves"):
        check([*entries, replace(plain, is_augmented=True)])


def methods(monkeypatch, model, sweep):
    monkeypatch.setattr(planner, "RULES", sweep)
    return [each.method for each in planner.choose_steps(layout_of(*model))]


def without(*dropped):
    return [each for each in planner.RULES if each not in dropped]


def test_other_rules_take_over_from_one_that_is_removed(monkeypatch):
    found = methods(monkeypatch, ORDINAL, without(rules.cowles_blocks))
    assert found == ["Hamiltonian, by rows", "enumeration", "Metropolis rows", "conjugate"]


def test_a_generic_rule_yields_to_a_later_one_and_its_offer_is_never_built(monkeypatch):
    monkeypatch.setattr(rules.row_metropolis, "continuous_steps", None)
    sweep = [rules.any_parameters, rules.continuous_cells, rules.normal_rows]
    assert methods(monkeypatch, FACTOR, sweep) == ["Hamiltonian, collapsed", "Gaussian rows"]


def test_rules_that_leave_an_unknown_without_a_step_are_refused(monkeypatch):
    with pytest.raises(InvalidPlan, match="no step updates"):
        methods(monkeypatch, FACTOR, without(rules.normal_rows))


def test_rules_in_an_invalid_order_are_refused(monkeypatch):
    with pytest.raises(InvalidPlan, match="comes before a fresh draw of n root"):
        methods(
            monkeypatch, COUNT, [rules.polya_gamma_weights, *without(rules.polya_gamma_weights)]
        )


@pytest.mark.parametrize("model", [FACTOR, SQUARE, ORDINAL, COUNT])
def test_making_offers_allocates_nothing(model):
    layout = layout_of(*model)
    before = len(layout.slots), dict(layout.storage.addresses), set(layout.changing)
    problem = Problem(layout)
    assert [offer for rule in planner.RULES for offer in rule(problem, unknowns(layout))]
    assert (len(layout.slots), layout.storage.addresses, layout.changing) == before


def test_the_plan_shows_each_cost_and_only_a_pass_over_the_rows_grows_with_them():
    def costs(size):
        layout = layout_of(*FACTOR, size)
        shown = re.findall(r"cost: about ([\d,]+) micro", describe_plans([layout.model], False)[0])
        found = [each.cost for each in planner.choose_steps(layout)]
        assert [int(each.replace(",", "")) for each in shown] == pytest.approx(found, rel=0.12)
        return found

    (move, draw), (large_move, large_draw) = costs(60), costs(20_000)
    assert large_move == move  # it works from cross-products of complete data
    assert large_draw > 20 * draw
