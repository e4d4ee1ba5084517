"""The scripts of measurement invariance, their identification, and their comparison."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_recovers

import facsem
from facsem.algebra.expressions import evaluate
from facsem.analysis import Analysis, analyse, read_recipe
from facsem.language.keywords import model_commands, override
from facsem.measurement.design import read_design
from facsem.measurement.identification import STEPS, Identification
from facsem.measurement.scripts import InvarianceWriter
from facsem.measurement.statements import read_measurement, read_partial
from facsem.model.scalings import rescaled
from facsem.model.structure import joint_priors

MODEL, WAVES = "f -> a b c d", {"waves": [1, 2]}
QUICK = {"seed": 1, "chains": 2, "burn": 60, "iterations": 200, "jobs": 1, "progress": False}


def answers(categories=(0, 0, 0, 0), n=200, shift=0.0):
    """Four items in two groups and waves. The second of each is higher by 0.5, and `d` by more."""
    rng, group = np.random.default_rng(0), np.arange(n) % 2
    frame, usual = {"g": np.where(group, "B b", "A")}, rng.normal(size=n)
    for wave in (1, 2):
        factor = 0.6 * usual + 0.8 * rng.normal(size=n) + 0.5 * (group + wave - 1)
        for j, (item, count) in enumerate(zip("abcd", categories, strict=True)):
            response = 1.2 * factor + rng.normal(size=n) + shift * group * (item == "d")
            cuts = np.linspace(-1.5, 1.5, count + 1)[1:-1] + 0.7 * j - 0.6
            frame[f"{item}{wave}"] = np.digitize(response, cuts) if count else response
    return pd.DataFrame(frame).assign(**{item: frame[f"{item}1"] for item in "abcd"})


def written(data, step, model=MODEL, group=None, waves=None, ordinal=False, partial=None):
    """A step's identification, and the groups' models that its script gives."""
    recipe = read_recipe(override([], {"group": group}), data)
    design = read_design(recipe.dataset, read_measurement(model), recipe.script, waves, ordinal)
    freed = read_partial(partial, design.parameters, design.aliases)
    scales = Identification.of_step(design, step, freed)
    script = InvarianceWriter(step, scales).script({"GROUP": group} if group else {}, 0.01)
    return scales, [each.model for each in analyse(model_commands(script), data, {}).groups]


@pytest.mark.parametrize(
    ("categories", "keywords", "expected"),
    [
        ((0, 0, 0, 0), {"group": "g"}, [4, 4, 7, 10, 14]),
        ((4, 4, 4, 4), WAVES, [15, 19, 22, 25, 29]),
        ((3, 3, 3, 3), {"group": "g"}, [4, 4, 7, 10, 14]),
        ((2, 2, 2, 2), {"group": "g"}, [4, 4, 4, 6, 10]),
        ((2, 2, 5, 0), {"group": "g"}, [4, 6, 7, 10, 14]),
        ((0, 0, 0, 0), {"group": "g", **WAVES}, [30, 30, 39, 48, 60]),
        ((2, 2, 2, 2), {"group": "g", "partial": "f -> a"}, [4, 4, 4, 5, 10 - 1]),
        ((4, 4, 3, 0), {**WAVES, "partial": ["a | t1 t2", "b2", "d ~ 1"]}, [15, 15, 16, 17, 20]),
    ],
)
def test_each_step_is_identified_and_has_the_right_degrees_of_freedom(
    categories, keywords, expected
):
    data, ordinal = answers(categories), [x for x, k in zip("abcd", categories, strict=True) if k]
    occasions = 2 ** len(keywords.keys() & {"group", "waves"})
    for step, df in zip(STEPS, expected, strict=True):
        scales, (model, *_) = written(data, step, ordinal=ordinal, **keywords)
        assert model.degrees_of_freedom == df, step
        assert scales.restrictions * (occasions - 1) == df - expected[0], step


def test_lavaans_syntax_gives_the_same_model():
    ours = read_measurement("f -> a b c; h -> c d; a ~~ b; f ~~ h@0")
    theirs = read_measurement("f =~ a + b +\n c  # first\n h =~ c + d\n a ~~ b\n f ~~ 0*h")
    for part in ("loadings", "correlated_items", "orthogonal"):
        assert getattr(ours, part) == getattr(theirs, part) != []


def test_cross_loadings_and_any_group_name_are_taken():
    data = answers().assign(g=lambda x: x.g.map({"A": 'a "1"; #', "B b": "b"}))
    model = "f -> a b c d; k -> d a2 b2 c2; f ~~ k@0; a ~~ b"
    found = [written(data, step, model, "g")[1][0].degrees_of_freedom for step in STEPS]
    assert found == [24, 24, 30, 35, 42]


def test_the_variances_of_binary_items_have_a_proper_prior():
    """If items are equally hard, the likelihood is flat as one group's whole scale grows."""
    _, models = written(answers((2, 2, 2, 2)), "intercepts", group="g", ordinal=True)
    start, own = models[0].start | models[1].start, models[1].parameters.keys() - models[1].shared
    powers = {x: 1 + (models[1].parameters[x].role == "variance") for x in own}

    def log_prior(scale):
        point = start | {x: start[x] * scale**power for x, power in powers.items()}
        density = sum(evaluate(p.log_density, point) for p in joint_priors(models))
        return density + sum(powers.values()) * np.log(scale)

    assert log_prior(1e3) < log_prior(1) - 20 > log_prior(1e-3)


def test_a_category_that_one_wave_lacks_keeps_its_meaning():
    data = answers((4, 4, 4, 4)).assign(a2=lambda x: x.a2.clip(1))
    for step in ("configural", "intercepts", "approximate"):
        _, (model,) = written(data, step, ordinal=True, **WAVES)
        first, second = (s.thresholds for s in model.submodels if s.variable.name[0] == "a")
        assert (len(second) == 2) if step == "configural" else (first == second)


@pytest.mark.parametrize("across", [{"group": "g"}, WAVES])
@pytest.mark.parametrize("step", [*STEPS[:4], "approximate"])
def test_integer_constraints_keep_what_a_step_makes_equal(step, across):
    _, models = written(answers((4, 4, 4, 4)), step, ordinal=True, **across)
    rng = np.random.default_rng(0)
    point = {x: m.start[x] * rng.uniform(0.9, 1.1) + 0.1 for m in models for x in m.parameters}

    def values(models, kind, term=""):
        rows = [
            q for m in models for q in m.quantities if q.kind == kind and q.term.startswith(term)
        ]
        items = [evaluate(q.value, point) for q in rows if q.outcome[0] != "f"]
        factors = [evaluate(q.value, point) for q in rows if q.outcome[0] == "f"]
        return np.reshape(items, (2, -1)), factors

    new = [rescaled(each, "integer theta") for each in models]
    (cuts, _), (loadings, _) = values(new, "threshold"), values(new, "coefficient", "f")
    intercepts, means = values(new, "coefficient", "intercept")
    rank = STEPS.index(step) if step in STEPS else 0
    assert [loadings[0].mean(), cuts[0, 1::3].mean()] == pytest.approx([1, 2.5])
    assert np.allclose(*cuts) == (rank > 0) and np.allclose(*loadings) == (rank > 1)
    assert np.allclose(intercepts, 0) == (step in ("configural", "intercepts"))
    if step in ("intercepts", "approximate"):
        gap = (means[1] - means[0]) / values(new, "variance")[1][0] ** 0.5
        assert gap == pytest.approx(values(models, "coefficient", "intercept")[1][1])
    else:
        assert [loadings[1].mean(), intercepts[1].mean()] == pytest.approx([1, 0])


@pytest.fixture(scope="module")
def biased():
    steps = "configural intercepts approximate"
    return facsem.invariance(MODEL, answers(n=800, shift=0.9), group="g", steps=steps, **QUICK)


def test_a_biased_item_is_found(biased):
    table, found = biased.summary(), biased.differences().set_index("parameter")
    assert table.ppp["configural"] > 0.1 and table.p["intercepts"] < 1e-6
    assert table.loo_change["intercepts"] > 2 * table.loo_change_se["intercepts"]
    assert (
        table.chi_square["intercepts"]
        == biased.fits["intercepts"].fit_indices().estimate.chi_square
    )
    assert found.standardized.idxmax() == "d ~ 1" and found.differs["d ~ 1"]
    assert not found.query("kind == 'loading'").differs.any() and set(found.group) == {"B b"}
    assert biased.fits["intercepts"].modification_indices().parameter[0] == "d ~ 1"
    assert "d ~ 1" in str(biased) and "do not identify" not in str(biased)
    assert len(biased.plot_differences("a d").axes[0].get_yticks()) == 2


def test_freeing_it_recovers_the_difference_in_means():
    data = answers(n=800, shift=0.9)
    found = facsem.invariance(MODEL, data, group="g", steps="intercepts", partial="d ~ 1", **QUICK)
    truth = {("f", "coefficient", "intercept"): 0.5, ("f", "variance"): 1}
    assert_recovers(found.fits["intercepts"].groups["B b"], truth, sds=2.5)
    again = facsem.fit(found.scripts["intercepts"], data, **QUICK)
    assert again.summary().equals(found.fits["intercepts"].summary())
    with pytest.raises(facsem.FacsemError, match="approximate=True"):
        found.differences()


def test_approximate_invariance_is_free_of_units(biased):
    data = answers(n=800, shift=0.9).assign(a=lambda x: 1e4 * x.a + 1e6, d=lambda x: x.d / 1e3)
    found = facsem.invariance(MODEL, data, group="g", steps="approximate", **QUICK).differences()
    assert found.standardized.tolist() == pytest.approx(biased.differences().standardized, abs=0.03)


def test_an_equivalent_step_is_said_to_be_so_and_an_interrupt_loses_nothing(monkeypatch):
    fitted, fit = [], Analysis.fit

    def once(*arguments):
        if fitted:
            raise KeyboardInterrupt
        fitted.append(fit(*arguments))
        return fitted[0]

    monkeypatch.setattr(Analysis, "fit", once)
    found = facsem.invariance("f -> a b c", answers((2, 2, 2, 2)), group="g", ordinal=True, **QUICK)
    assert found.summary().df_change.tolist()[1:] == [0, 0] and [*found.fits] == [*STEPS[:3]]
    report = " ".join(str(found).split())
    assert "The loadings model is equivalent to the thresholds model" in report
    assert "In the intercepts model: The run was interrupted" in report


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (MODEL, {"group": None}, "say what to compare"),
        (MODEL, {"group": "gg"}, "did you mean 'g'"),
        (MODEL, {"waves": "time"}, "widen"),
        (MODEL, {"waves": [1, 3]}, "no column 'a3' for the item 'a'"),
        (MODEL, {"waves": [1, "{}1"]}, "twice"),
        (MODEL, {"waves": ["a1 b1", "a2 b2"]}, "a column for each of a, b, c, d"),
        (MODEL, {"ordinal": "a1"}, "no item of the model"),
        (MODEL, {"steps": "loading"}, "did you mean 'loadings'"),
        (MODEL, {"steps": "thresholds"}, "only ordinal items"),
        (MODEL, {"partial": "e ~ 1"}, "no item of the model"),
        (MODEL, {"partial": "h -> a"}, "no loading on 'h'"),
        (MODEL, {"partial": "a | t1"}, "no threshold 't1'"),
        (MODEL, {"partial": "a ~~ b"}, "never made equal"),
        (MODEL, {"partial": 5}, "takes statements"),
        (MODEL, {"ordered": True}, "ordinal="),
        (MODEL, {"partial": "except a"}, "no 'except'"),
        (MODEL, {"approximate": -1}, "positive variance"),
        (MODEL, {"approximate": True, "partial": "a b c d"}, "none is left"),
        (MODEL, {"scaling": "integer"}, "no latent has ordinal indicators"),
        ("f -> a@1 b c", {}, "labels the loadings itself"),
        ("f =~ a + 2*b + c", {}, "labels the loadings itself"),
        ("f -> a b c; f ~ d", {}, "only factors with their items"),
        ("f -> a b c; f@1", {}, "sets the variances itself"),
        ("f -> a b c; ORDINAL: a", {}, "as keywords"),
        ("f -> a b; h -> c d; k -> f h", {}, "factor of factors"),
        ("d -> a b c", {}, "another name"),
        ("f -> a b", {}, "not identified"),
    ],
)
def test_what_is_refused(model, keywords, message):
    with pytest.raises(facsem.FacsemError, match=message):
        facsem.invariance(model, answers(), **{"group": "g", **keywords})
