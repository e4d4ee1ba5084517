"""One replication: draw parameters and data, fit them, and rank the truth among the draws."""

import time
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

import facsem
from validation.calibration.case import Case, Parameters
from validation.calibration.distributions import Array, Unusable
from validation.calibration.worlds import Scoring, Simulation

RANKS = 20
DRAWS = RANKS - 1  # after thinning
IMPUTATIONS = 4  # fewer, because making their tables takes longer than sampling
WARM_UP = 100


@dataclass(frozen=True)
class Replication:
    ranks: dict[str, int]
    autocorrelations: dict[str, float]  # of the thinned draws
    seconds: float


def _simulate(case: Case, rng: np.random.Generator) -> tuple[dict[str, float], Simulation]:
    """Choosing among data sets by what is observed leaves each one's posterior as it is."""
    while True:
        values = [value for prior in case.priors for value in prior.draw(rng)]
        truth, world = dict(zip(case.parameters, values, strict=True)), Simulation(rng)
        try:
            case.story(Parameters(**truth), world)
        except Unusable:
            continue
        if case.is_kept is None or case.is_kept(world.observed):
            return truth, world


def _fit(case: Case, observed: Mapping[str, Array], seed: int) -> facsem.Fit:
    copies = [f"drawn_{name} = {name};" for name in case.parameters if name not in case.unlabelled]
    commands = {**case.commands, "options": f"savelatent {case.commands.get('options', '')}"}
    with case.fault(), warnings.catch_warnings():
        # The runs are short and the data small on purpose.
        warnings.simplefilter("ignore", facsem.FacsemWarning)
        return facsem.fit(
            case.model,
            pd.DataFrame(observed),
            parameters=" ".join([*(prior.statement for prior in case.priors), *copies]),
            **commands,
            seed=seed,
            chains=1,
            burn=WARM_UP,
            iterations=DRAWS * case.thinning,
            imputations=IMPUTATIONS,
            jobs=1,
            progress=False,
        )


def _parameter_draws(case: Case, fit: facsem.Fit) -> dict[str, Array]:
    posterior, draws = fit.to_arviz().posterior, {}
    for name in case.parameters:
        kind, label = case.unlabelled.get(name, ("derived", f"drawn_{name}"))
        chain = posterior[kind].sel({f"{kind}_name": label}).to_numpy()[0]
        draws[name] = chain[case.thinning - 1 :: case.thinning]
    return draws


def _log_likelihoods(
    case: Case, values: Mapping[str, Array], observed: Mapping[str, Array]
) -> dict[str, Array]:
    """Nothing, if every term holds a latent."""
    totals = []
    for point in zip(*values.values(), strict=True):
        world = Scoring(observed)
        case.story(Parameters(**dict(zip(values, point, strict=True))), world)
        if not world.terms:
            return {}
        totals.append(sum(world.terms))
    return {"log likelihood": np.array(totals)}


def _unseen_moments(world: Simulation, fit: facsem.Fit) -> dict[str, Array]:
    """Of each latent or censored column, and of each column's missing values."""
    stacked, moments = fit.imputations.stacked(), {}
    for name, complete in world.complete.items():
        is_latent = name not in world.observed or name in world.censored
        unseen = np.full(complete.size, True) if is_latent else np.isnan(world.observed[name])
        if unseen.any():
            drawn = stacked[name + ".latent" * is_latent].to_numpy(float).reshape(IMPUTATIONS, -1)
            values = np.vstack([complete, drawn])[:, unseen]
            moments |= {f"mean of {name}": values.mean(axis=1), f"SD of {name}": values.std(axis=1)}
    return moments


def _rank(values: Array, rng: np.random.Generator) -> int:
    """That of the first value, out of RANKS. Chance breaks ties, and refines a coarser rank."""
    below, tied = (values < values[0]).sum(), (values == values[0]).sum()
    return int(RANKS * (below + tied * rng.random()) / values.size)


def _autocorrelation(draws: Array) -> float:
    """At lag 1, plus the 1 / n by which it falls short of 0 for independent draws."""
    centred = draws - draws.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred) + 1 / draws.size)


def replicate(case: Case, seed: int, number: int) -> Replication:
    started = time.process_time()
    rng = np.random.default_rng([seed, zlib.crc32(case.name.encode()), number])
    truth, world = _simulate(case, rng)
    fit = _fit(case, world.observed, int(rng.integers(2**31)))
    # Each quantity's true value comes first, and then its draws.
    values = {name: np.r_[truth[name], each] for name, each in _parameter_draws(case, fit).items()}
    values |= _log_likelihoods(case, values, world.observed)
    quantities = values | _unseen_moments(world, fit)
    return Replication(
        {name: _rank(each, rng) for name, each in quantities.items()},
        {name: _autocorrelation(each[1:]) for name, each in values.items()},
        time.process_time() - started,
    )
