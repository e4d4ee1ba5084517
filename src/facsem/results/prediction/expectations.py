"""Each outcome's expected value on its own scale, given its equation's predictors."""

from collections.abc import Mapping

from facsem.algebra.expressions import Expr
from facsem.data.cells import folded
from facsem.errors import FacsemError, suggestion
from facsem.language.keywords import listed_names
from facsem.model.structure import Model, Submodel


def outcomes_named(model: Model, names: object) -> list[Submodel]:
    """Return the named outcomes; by default all observed ones but two-part indicators."""
    gates = {each.gate.name for each in model.variables.values() if each.gate}
    every = {
        s.variable.name: s for s in model.submodels if not s.automatic and not s.variable.is_latent
    }
    if not every:
        raise FacsemError(
            "this model has no outcome to predict; its imputations fill in its variables"
        )
    if names is None:
        return [each for name, each in every.items() if name not in gates]
    by_key = {folded(name): each for name, each in every.items()}
    for word in (each for each in listed_names(names) if folded(each) not in by_key):
        raise FacsemError(f"'{word}' is no observed outcome of this model{suggestion(word, every)}")
    return [by_key[folded(word)] for word in listed_names(names)]


def gate_of(model: Model, submodel: Submodel) -> Submodel | None:
    """Return the submodel of whether a two-part variable is off its bound, or None."""
    gate = submodel.variable.gate
    return next(
        (each for each in model.submodels if gate and each.variable.name == gate.name), None
    )


def expectations(model: Model, submodel: Submodel) -> Mapping[str, Expr]:
    """Return each category's probability by its name, or else the mean under the name "".

    A binary outcome has only its second category.
    """
    own = submodel.family.expectations(submodel)
    if gate := gate_of(model, submodel):
        at_bound, is_off = gate.family.expectations(gate).values()
        return {"": is_off * own[""] + at_bound * submodel.variable.bound.value}
    return dict([*own.items()][len(own) == 2 :])
