"""Draws of the values that a censored variable had before it was censored.

Target: in each censored row, the value's full conditional, which is confined to one side of the
recorded value. The step conditions on everything else, integrates out nothing, and writes those
cells.

Validity: where every residual is linear in the value, that is a truncated normal, which is drawn
exactly. Otherwise the Metropolis-Hastings moves of `row_metropolis.py` refuse the other side.

Source: Chib (1992).
"""

from facsem.algebra.expressions import Expr, call
from facsem.sampling.density.intervals import beyond
from facsem.sampling.density.layout import Layout
from facsem.sampling.state import Step
from facsem.sampling.steps.row_metropolis import metropolis_update, start_spread
from facsem.sampling.steps.row_step import cell_steps
from facsem.sampling.steps.truncated_normal import TruncatedNormal, normal_curve


def censored_steps(layout: Layout, x: Expr, is_normal: bool) -> list[Step]:
    """The steps that update the censored cells of a column."""
    density, submodel = layout.cell_density({x}), layout.continuous[x]
    lower, upper = beyond(submodel, submodel.limit - layout.offsets[x])
    if is_normal:
        _, mean, sd = normal_curve(density, x)
        new = TruncatedNormal.between(mean, sd, lower, upper).draw(x)
    else:
        allowed = call("le", lower, x) * call("le", x, upper)
        new = metropolis_update(x, density, start_spread(layout, x), allowed)
    return cell_steps(layout, {x: new}, layout.censored[x])
