"""The prior alone: its density, and draws from it by Hamiltonian steps."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from facsem.algebra.expressions import Expr, evaluate, leaves, total
from facsem.arrays import Mask, Vector
from facsem.errors import FacsemError, listed
from facsem.model.graphs import connected
from facsem.model.linear_form import predictor_parameters
from facsem.model.structure import Block, Model, Parameter, Point, Prior, joint_priors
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


def _linked(run: Run, wanted: Collection[Expr]) -> set[Expr]:
    """Return the parameters on which the prior of the wanted ones depends, with those."""
    models = [each.model for each in run.parts or [run]]
    links = [[*p.parameters, *leaves("parameter", p.log_density)] for p in joint_priors(models)]
    links += [[x] for x in wanted]
    for model in models:
        links += [leaves("parameter", *each.thresholds) for each in model.submodels]
        links += [leaves("parameter", *each.covariance_parameters) for each in _joint_blocks(model)]
        links += [leaves("parameter", value) for value, _ in model.inequalities]
    return {x for own in connected(links) if not {*own}.isdisjoint(wanted) for x in own}


def _joint_blocks(model: Model) -> list[Block]:
    """Return the blocks whose matrices the parameters' own bounds may not keep positive."""
    return [
        each
        for each in model.blocks
        if each.correlations or each.equations[0].variance.op not in ("parameter", "constant")
    ]


def _are_possible(models: Sequence[Model], point: Point, count: int) -> Mask:
    """Return for each draw whether all covariance matrices are positive definite."""
    found = np.ones(count, bool)
    for block in (each for model in models for each in _joint_blocks(model)):
        matrix = np.tile(np.eye(len(block.equations)), (count, 1, 1))
        for (i, j), value in block.correlations.items():
            matrix[:, i, j] = matrix[:, j, i] = evaluate(value, point)
        for equation in block.equations:
            found &= evaluate(equation.variance, point) > 0
        found &= np.isfinite(matrix).all(axis=(1, 2))
        found[found] = np.linalg.eigvalsh(matrix[found])[:, 0] > 0
    return found


def log_prior(run: Run, draws: Point, wanted: Collection[Expr]) -> Vector:
    """Return the log prior of all groups at some draws, less what is constant in the `wanted`.

    It is minus infinity outside the support.
    """
    runs, linked = run.parts or [run], _linked(run, wanted)
    models, count = [each.model for each in runs], len(next(iter(draws.values())))
    point = {x: v for each in runs for x, v in each.layout.held.items()} | draws
    terms = [each.log_density for each in joint_priors(models)]
    value = total(x for x in terms if not linked.isdisjoint(leaves("parameter", x)))
    found = np.zeros(count) + evaluate(value, point)
    inside = np.isfinite(found) & _are_possible(models, point, count)
    for model in models:
        positive = [value for value, _ in model.inequalities]
        positive += [b - a for each in model.submodels for a, b in pairwise(each.thresholds)]
        for each in positive:
            inside &= evaluate(each, point) > 0
        for x, own in model.parameters.items():
            inside &= (own.lower < point[x]) & (point[x] < own.upper)
    return np.where(inside, found, -np.inf)


def prior_draws(run: Run, count: int, wanted: Collection[Expr] = ()) -> Point:
    """Draw the parameters of a run's groups from their prior. Returns each one's draws.

    The predictor model stays at its posterior mean, since the predictors are taken as given. If
    only some parameters are `wanted`, so does whatever is independent of those.
    """
    runs = run.parts or [run]
    given = set[Expr]().union(*(predictor_parameters(each.model) for each in runs))
    if wanted:
        given |= {x for each in runs for x in each.model.parameters} - _linked(run, wanted)
    improper = [p for each in runs for p in each.model.priors if not _is_proper(each.model, p)]
    if loose := [x.key for prior in improper for x in prior.parameters if x not in given]:
        raise FacsemError(
            f"the priors of {listed(loose)} are flat, so nothing can be drawn from them; give them "
            "priors in PARAMETERS"
        )
    means = {x: float(each.draws[x].mean()) for each in runs for x in each.model.parameters}
    # A shift suits the posterior and the default priors, but would bend a prior that was chosen.
    chosen = {x for each in runs for p in each.model.priors if p.chosen for x in p.parameters}
    plain = (given | chosen) & run.layout.coordinates.shifts.keys()
    models = [
        replace(
            model,
            start=model.start | means,
            parameters={
                x: Parameter("free") if x in plain else p for x, p in model.parameters.items()
            },
        )
        for model in (each.model for each in runs)
    ]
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
    chain = Chain(state, steps, [recorder], {})
    with np.errstate(all="ignore"):
        chain.precompute()
        chain.find_typical_set()
        chain.warm_up(0, _WARM_UP, _WARM_UP)
        kept: list[np.ndarray] = []
        for _ in range(50):  # constraints and patterned blocks rule some draws out
            draws = chain.draw(_THINNING * count)[::_THINNING]
            point = layout.held | dict(zip(means, draws.T, strict=True))
            kept += compress(draws, _are_possible(models, point, len(draws)))
            if len(kept) >= count:
                return dict(zip(means, np.transpose(kept[:count]), strict=True))
    raise FacsemError(
        "nearly all of the prior breaks the model's constraints; narrow it in PARAMETERS"
    )
