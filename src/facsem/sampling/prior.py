"""Draws of the parameters from their prior alone, by Hamiltonian steps."""

from dataclasses import replace
from itertools import compress

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.errors import FacsemError, listed
from facsem.model.graphs import connected
from facsem.model.linear_form import predictor_parameters
from facsem.model.simulation import is_possible
from facsem.model.structure import Model, Point, Prior
from facsem.sampling.chain import Chain
from facsem.sampling.density.layout import layouts_of
from facsem.sampling.density.systems import Density
from facsem.sampling.planning.plan import Sweep, new_state, ordered
from facsem.sampling.recorder import Recorder
from facsem.sampling.run import Run
from facsem.sampling.steps.hamiltonian import Hamiltonian
from facsem.sampling.steps.slot_step import Move

_WARM_UP, _THINNING = 300, 5


def _is_proper(model: Model, prior: Prior) -> bool:
    ranges = [
        model.parameters[each].upper - model.parameters[each].lower for each in prior.parameters
    ]
    return bool(
        prior.chosen
        or not (prior.normal or prior.wishart or model.has_blimp_defaults)
        or (prior.normal and prior.normal[1] > 0)
        or (prior.wishart and min(prior.wishart) > 0)
        or np.isfinite(ranges).all()
    )


def prior_draws(run: Run, count: int) -> Point:
    """Draw the parameters of a run's groups from their prior. Returns each one's draws.

    The predictor model stays at its posterior mean, since the predictors are taken as given.
    """
    runs = run.parts or [run]
    given = set[Expr]().union(*(predictor_parameters(each.model) for each in runs))
    improper = [p for each in runs for p in each.model.priors if not _is_proper(each.model, p)]
    if loose := [x.key for prior in improper for x in prior.parameters if x not in given]:
        raise FacsemError(
            f"the priors of {listed(loose)} are flat, so nothing can be drawn from them; give them "
            "priors in PARAMETERS"
        )
    means = {x: float(each.draws[x].mean()) for each in runs for x in each.model.parameters}
    models = [replace(each.model, start=each.model.start | means) for each in runs]
    layouts = layouts_of(models, {x: v for each in runs for x, v in each.layout.held.items()})
    layout = layouts[0]
    free = {slot for each, slot in layout.coordinates.slots.items() if each not in given}
    links = [
        *(ordered(slots & free) for _, slots in layout.priors),
        *([each] for each in ordered(free)),
    ]
    steps = [Hamiltonian(Move(layout, Density(group))) for group in connected(links)]
    recorder, sweeps = Recorder(layout, [*means]), [Sweep(each, []) for each in layouts]
    state = new_state(sweeps, [each.start for each in models], run.settings.generator(6))
    chain, blocks = Chain(state, steps, [recorder], {}), [b for m in models for b in m.blocks]
    with np.errstate(all="ignore"):
        chain.precompute()
        chain.find_typical_set()
        chain.warm_up(0, _WARM_UP, _WARM_UP)
        kept: list[np.ndarray] = []
        for _ in range(50):  # constraints and patterned blocks rule some draws out
            draws = chain.draw(_THINNING * count)[::_THINNING]
            points = (dict(zip(means, row, strict=True)) for row in draws)
            kept += compress(draws, (all(is_possible(b, x) for b in blocks) for x in points))
            if len(kept) >= count:
                return dict(zip(means, np.transpose(kept[:count]), strict=True))
    raise FacsemError(
        "nearly all of the prior breaks the model's constraints; narrow it in PARAMETERS"
    )
