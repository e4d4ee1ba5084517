"""Direct, indirect and total effects, by summing the products of coefficients along every path."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from facsem.algebra.expansion import expand
from facsem.algebra.expressions import Expr, evaluate, walk
from facsem.algebra.matrices import transposed
from facsem.data.cells import folded
from facsem.errors import FacsemError, suggestion
from facsem.model.feedback import Loop, loops_of
from facsem.model.structure import Equation, Submodel
from facsem.results.assessment.implied import names_of
from facsem.sampling.diagnostics import Summary, summarize
from facsem.sampling.run import Run

Effects = dict[Expr, Any]  # the draws, by source; NaN if the effect is no one number


def _direct(equation: Equation, run: Run, names: Mapping[Expr, str]) -> Effects:
    """Return the draws of each predictor's direct effect, or NaN if that differs between rows."""
    shape, found = (run.settings.chains, run.length), Effects()
    for atom, coefficient in expand(equation.mean).items():
        draws = np.broadcast_to(evaluate(coefficient, run.point), shape)
        if atom in names:
            found[atom] = found.get(atom, 0) + draws
        elif draws.any():
            inside = [each for each in walk([atom], names.__contains__) if each in names]
            found |= dict.fromkeys(inside, np.full(shape, np.nan))
    return found


def _through(submodel: Submodel, totals: Effects, reached: dict[Expr, Effects]) -> None:
    """Record in `reached` the total effects that later equations inherit from this variable.

    Only the equation's own left side passes them on as numbers. Its categories pass on NaN.
    """
    variable, unknown = submodel.variable, {key: x * np.nan for key, x in totals.items()}
    others = [
        variable.column,
        *(code.args[0] for code in variable.regressors(0).values() if code.args),
    ]
    for value in others:
        reached[value] = reached.get(value, {}) | unknown
    if len(submodel.equations) == 1:
        reached[submodel.equations[0].left] = totals


def _indirect(direct: Effects, reached: Mapping[Expr, Effects]) -> Effects:
    found = Effects()
    for mediator, slope in direct.items():
        for cause, effect in reached.get(mediator, {}).items():
            found[cause] = found.get(cause, 0) + slope * effect
    return found


def _around(
    loop: Loop, run: Run, names: Mapping[Expr, str], reached: Mapping[Expr, Effects]
) -> dict[Expr, Effects]:
    """Return the total effects on a loop's members, summed over every way round it."""
    found = {response: Effects() for response in loop.responses}
    for equation, column in zip(loop.equations, transposed(loop.multipliers), strict=True):
        direct = _direct(equation, run, names)
        for totals, multiplier in zip(found.values(), column, strict=True):
            weight = evaluate(multiplier, run.point)
            for cause, effect in (*direct.items(), *_indirect(direct, reached).items()):
                totals[cause] = totals.get(cause, 0) + weight * effect
    return found


def chosen_names(word: str | None, names: list[str], role: str) -> list[str]:
    found = [name for name in names if word is None or folded(name) == folded(str(word))]
    if names and not found:
        raise FacsemError(
            f"'{word}' is no {role} of an effect in this model{suggestion(str(word), names)}"
        )
    return found


def effects(run: Run, source: str | None, outcome: str | None) -> pd.DataFrame:
    """Return the path effects. One that differs between rows is NaN."""
    names, reached = names_of(run.model), dict[Expr, Effects]()
    effect_columns = {s.variable.column for s in run.model.submodels if s.effect}
    loops = {loop.equations[0]: loop for loop in loops_of(run.model)}
    found: dict[tuple[str, str], dict[str, np.ndarray]] = {}
    for submodel in (each for each in run.model.in_order if not each.automatic):
        for equation in submodel.equations:
            if equation in loops:
                reached |= _around(loops[equation], run, names, reached)
            direct = _direct(equation, run, names)
            indirect = _indirect(direct, reached)
            totals = {key: direct.get(key, 0) + indirect.get(key, 0) for key in direct | indirect}
            for key, whole in totals.items():
                if key not in effect_columns:
                    parts = {
                        "direct": direct.get(key, 0 * whole),
                        "indirect": indirect.get(key, 0 * whole),
                    }
                    found[names[key], equation.name] = parts | {"total": whole}
            _through(submodel, totals, reached)
    sources = chosen_names(source, [each for each, _ in found], "source")
    outcomes = chosen_names(outcome, [each for _, each in found], "outcome")
    found = {
        pair: parts for pair, parts in found.items() if pair[0] in sources and pair[1] in outcomes
    }
    rows = [
        (*pair, kind, *summarize(np.array(draws)))
        for pair, parts in found.items()
        for kind, draws in parts.items()
    ]
    return pd.DataFrame(rows, columns=["source", "outcome", "effect", *Summary._fields])
