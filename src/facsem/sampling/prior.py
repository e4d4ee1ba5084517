"""Draws of the parameters from their prior alone, by Hamiltonian steps."""

from dataclasses import replace

import numpy as np

from facsem.arrays import Matrix
from facsem.errors import FacsemError, listed
from facsem.model.graphs import connected
from facsem.model.linear_form import predictor_parameters
from facsem.model.simulation import is_possible
from facsem.model.structure import Model, Point, Prior
from facsem.sampling.chain import Chain
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import Density
from facsem.sampling.planning.plan import Sweep, ordered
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


def _is_possible(model: Model, point: Point) -> bool:
    return all(is_possible(block, point) for block in model.blocks)


def prior_draws(run: Run, count: int) -> Matrix:
    """Draw the parameters from their prior, a row for each draw.

    The predictor model stays at its posterior mean, since the predictors are taken as given.
    """
    model, given = run.model, predictor_parameters(run.model)
    if loose := [
        x.key
        for p in model.priors
        if not _is_proper(model, p)
        for x in p.parameters
        if x not in given
    ]:
        raise FacsemError(
            f"the priors of {listed(loose)} are flat, so nothing can be drawn from them; give them "
            "priors in PARAMETERS"
        )
    means = {each: float(run.draws[each].mean()) for each in model.parameters}
    layout = Layout(replace(model, start=model.start | means), run.layout.held)
    free = {slot for each, slot in layout.coordinates.slots.items() if each not in given}
    links = [
        *(ordered(slots & free) for _, slots in layout.priors),
        *([each] for each in ordered(free)),
    ]
    steps = [Hamiltonian(Move(layout, Density(group))) for group in connected(links)]
    recorder = Recorder(layout, [*model.parameters])
    chain = Chain(
        Sweep(layout, []).state(layout.model.start, run.settings.generator(6)),
        steps,
        [recorder],
        {},
    )
    with np.errstate(all="ignore"):
        chain.precompute()
        chain.find_typical_set()
        chain.warm_up(0, _WARM_UP, _WARM_UP)
        kept: list[np.ndarray] = []
        for _ in range(50):  # constraints and patterned blocks rule some draws out
            draws = chain.draw(_THINNING * count)[::_THINNING]
            kept += [
                row
                for row in draws
                if _is_possible(model, dict(zip(model.parameters, row, strict=True)))
            ]
            if len(kept) >= count:
                return np.array(kept[:count])
    raise FacsemError(
        "nearly all of the prior breaks the model's constraints; narrow it in PARAMETERS"
    )
