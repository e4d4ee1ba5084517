"""Checks of terms whose meaning changes when a variable in them is centred."""

import numpy as np

from facsem.algebra.expressions import ZERO, Expr, evaluate, leaves, walk
from facsem.errors import ScriptError
from facsem.model.centring import Centring
from facsem.model.reading.catalog import Remarks
from facsem.model.reading.comparisons import TESTS, compared_parts
from facsem.model.structure import Model


def check_centred_terms(model: Model, centring: Centring, remarks: Remarks) -> None:
    """Refuse or flag a comparison such as `x == 1` in which `x` is centred."""
    terms = [(each, term) for each in model.equations for term in each.all_terms]
    for equation, term in terms if centring.centres else ():
        parts, where = walk([term.written]), f"'{term.name}' of '{equation.name}'"
        if centring.centres.keys().isdisjoint(parts):
            continue
        if model.group and centring.centres.get(term.written, term.written).op == "constant":
            continue  # a variable may be constant in one group, if its slope is shared
        tests = [
            each
            for each in parts
            if each.op in TESTS
            and not centring.centres.keys().isdisjoint(compared_parts(*each.args))
        ]
        equalities = [each for each in tests if each.op == "eq"]
        # A centre that is estimated never leaves a value exactly equal to a number.
        is_never_equal = any(
            centre.varies or not all(c in model.known for c in leaves("column", centre))
            for each in equalities
            for centre in filter(None, map(centring.centres.get, compared_parts(*each.args)))
        )
        if is_never_equal or any(_is_constant(x, model, centring) for x in (*tests, term.written)):
            raise ScriptError(
                f"the term {where} is constant, or holds a comparison that is, because CENTER acts "
                "inside expressions too; take the variable out of CENTER and subtract a number "
                "where it should be centred, or compute the term in TRANSFORM"
            )
        text = f"The term {where} compares centred values, not those in the data."
        if equalities:
            remarks.warn(f"{text} To compare the codes, compute the term in TRANSFORM.")
        elif tests:
            remarks.notes.append(text)


def _is_constant(written: Expr, model: Model, centring: Centring) -> bool:
    if written.varies:
        return False
    point = {}
    for part in (
        each for each in walk([written]) if each.op == "column" or each in centring.centres
    ):
        point[part] = evaluate(centring.apply(part), model.start)
        if centring.centres.get(part, ZERO).varies:  # a centre may start far from the mean
            point[part] = point[part] - point[part].mean()
    return bool(np.ptp(evaluate(written, point)) == 0)
