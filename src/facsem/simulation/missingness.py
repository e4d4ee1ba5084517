"""Choosing which simulated values go missing, by the model's own indicators or as the user asks."""

from collections.abc import Mapping
from functools import partial
from numbers import Real

import numpy as np

from facsem.algebra.expressions import evaluate
from facsem.arrays import Mask, Vector
from facsem.data.design import Design
from facsem.errors import FacsemError, suggestion
from facsem.language.keywords import listed_names
from facsem.language.statements import condition
from facsem.language.syntax import Name, Script
from facsem.language.text import Text
from facsem.model.structure import Model, Point
from facsem.simulation.formulas import Formula


def read_missing(missing: object) -> dict[str, str]:
    """Return each variable's probability of being missing, as the text of an expression."""
    if missing is not None and not isinstance(missing, Mapping):
        raise FacsemError(
            "missing gives each variable's chance, as in {'y': 0.2, 'x': 'sigm(w - 1)'}, not "
            f"{missing!r}"
        )
    probabilities: dict[str, str] = {}
    for names, probability in (missing or {}).items():
        if isinstance(probability, bool) or not isinstance(probability, str | Real):
            raise FacsemError(f"the chance for {names!r} is a number or text, not {probability!r}")
        for name in listed_names(names):
            if name.lower() in probabilities:
                raise FacsemError(f"missing names '{name}' twice; keep one")
            probabilities[name.lower()] = str(probability)
    return probabilities


def modelled_missingness(
    script: Script, model: Model, point: Point, design: Design
) -> dict[str, Mask]:
    """Return the rows that `y.missing` and DROPOUT make missing, by lower-case variable name."""
    drawn = {name.lower(): point[each.column] == 1 for name, each in model.variables.items()}
    gaps = {
        name.removesuffix(".missing"): values
        for name, values in drawn.items()
        if name.endswith(".missing") and not model.dataset.find(name)
    }
    for member in script.lists.get("dropout", []):
        if member.group and member.group.key in drawn:
            leaves = np.where(drawn[member.group.key], -design.position, -np.inf)
            is_gone = design.position >= -design.series.highest(leaves)
            gaps[member.name.key] = gaps.get(member.name.key, False) | is_gone
    return gaps


def requested_missingness(
    probabilities: Mapping[str, str],
    model: Model,
    point: Point,
    other_columns: Mapping[str, Vector],
    design: Design,
    rng: np.random.Generator,
) -> dict[str, Mask]:
    """Draw the rows that the user's `missing` argument makes missing.

    The probabilities may use the complete values, latents included, and the columns outside the
    model, `other_columns`.
    """
    variables = {name.lower(): each for name, each in model.variables.items()}
    complete = {
        **other_columns,
        **{name: evaluate(v.value, point) for name, v in variables.items()},
    }
    structural = {level.name.lower() for level in design.levels.values()}
    gaps = {}
    for name, text in probabilities.items():
        if name not in complete or name in structural or not model.dataset.find(name):
            hint = suggestion(name, filter(model.dataset.find, complete.keys() - structural))
            raise FacsemError(f"missing names '{name}', which is no simulated variable{hint}")
        node = condition(Text.of(text, "missing="))
        probability = Formula(len(design), partial(_look_up, complete), rng).value(node)
        if not ((probability >= 0) & (probability <= 1)).all():
            raise node.at.error("a chance lies between 0 and 1; put a score in sigm() or phi()")
        level = design.levels[variables[name].level if name in variables else 0]
        if (probability != level.highest(probability)).any():
            raise node.at.error(
                f"'{name}' has one value for each cluster, so its chance cannot vary within them"
            )
        gaps[name] = rng.random(len(level))[level.index] < probability
    return gaps


def _look_up(complete: Mapping[str, Vector], name: Name) -> Vector:
    if name.key not in complete:
        raise name.at.error(f"unknown variable '{name.word}'{suggestion(name.word, complete)}")
    return complete[name.key]
