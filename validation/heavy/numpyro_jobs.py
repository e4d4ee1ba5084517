"""Some heavy jobs in NumPyro.

`python -m validation.heavy.numpyro_jobs MODEL LATENTS SECONDS` samples one, on the data.csv at
hand, and prints the CPU seconds that an effective sample size of 400 would take.
"""

import sys
from functools import partial

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax import Array
from jax.nn import softplus
from jax.scipy.special import logsumexp, ndtr
from numpyro import deterministic, factor, sample
from numpyro.diagnostics import effective_sample_size

from validation.speed.numpyro_chain import NutsChain
from validation.speed.numpyro_models import normal_nodes
from validation.speed.timing import sample_for

WEAK, POSITIVE = dist.Normal(0, 2.5), dist.HalfNormal(2.5)
SCORED = {"intercept", "loading", "sd", "correlation", "threshold", "slope"}


def _correlated_scores(units: int, count: int) -> Array:
    root = sample("root", dist.LKJCholesky(count))
    deterministic("correlation", (root @ root.T)[np.tril_indices(count, -1)])
    return sample("scores", dist.Normal().expand([units, count])) @ root.T


def _common_parts(data: pd.DataFrame, count: int) -> Array:
    scores = _correlated_scores(len(data), count).repeat(data.shape[1] // count, axis=1)
    return scores * sample("loading", POSITIVE.expand([data.shape[1]]))


def _observe_ratings(ratings: pd.DataFrame, means: Array) -> None:
    """A missing rating spans the whole line."""
    codes, items = ratings.fillna(0).to_numpy(int), np.arange(ratings.shape[1])
    ordered = dist.TransformedDistribution(
        dist.Normal().expand([items.size, 4]), dist.transforms.OrderedTransform()
    )
    cuts = sample("cuts", ordered)
    deterministic("threshold", cuts.ravel())
    ends = jnp.pad(cuts, [(0, 0), (1, 1)], constant_values=(-40, 40))
    upper, lower = ends[items, np.where(codes, codes, 5)], ends[items, np.maximum(codes - 1, 0)]
    factor("ratings", jnp.log(ndtr(upper - means) - ndtr(lower - means) + 1e-300).sum())


def ordinal_factors(data: pd.DataFrame, count: int) -> None:
    _observe_ratings(data, _common_parts(data, count))


def continuous_factors(data: pd.DataFrame, count: int) -> None:
    means = _common_parts(data, count) + sample("intercept", WEAK.expand([data.shape[1]]))
    residual = dist.Normal(means, sample("sd", POSITIVE.expand([data.shape[1]])))
    sample("cells", residual.mask(data.notna().to_numpy()), obs=data.fillna(0).to_numpy())


def logit_items(data: pd.DataFrame, _: int) -> None:
    nodes, log_weights = normal_nodes(41)
    logits = jnp.outer(nodes, sample("loading", POSITIVE.expand([data.shape[1]])))
    logits += sample("intercept", WEAK.expand([data.shape[1]]))
    by_node = data.to_numpy(float) @ logits.T - softplus(logits).sum(axis=1)
    factor("answers", logsumexp(by_node + log_weights, axis=1).sum())


def moderated_factor(data: pd.DataFrame, _: int) -> None:
    covariates, slopes = data[["female", "age"]].to_numpy(), sample("slope", WEAK.expand([6]))
    scores = sample("scores", dist.Normal().expand([len(data)]))
    trait = covariates @ slopes[:2] + jnp.exp(covariates @ slopes[2:4] / 2) * scores
    means = jnp.outer(trait, sample("loading", POSITIVE.expand([10])))
    bias = covariates[:, 0] * (slopes[4] + slopes[5] * trait)
    _observe_ratings(data.filter(like="item"), means.at[:, 1].add(bias))


def diaries(data: pd.DataFrame, count: int) -> None:
    """It conditions on each person's first day. A missing mood has a weak prior besides."""
    seen = data[["mood1", "mood2"]].to_numpy().reshape(data.person.nunique(), -1, 2)
    gaps = np.isnan(seen).nonzero()
    unknown = sample("gaps", dist.Normal(3, 10).expand([gaps[0].size]))
    effects = _correlated_scores(len(seen), count) * sample("sd", POSITIVE.expand([count]))
    effects += sample("intercept", WEAK.expand([count]))
    level, carry, spill, log_sd = jnp.split(effects[:, None], 4, axis=2)
    moods = jnp.asarray(seen).at[gaps].set(unknown) - level
    means = carry * moods[:, :-1] + spill * moods[:, :-1, ::-1]
    shocks = dist.Normal(means, jnp.exp(log_sd)).log_prob(moods[:, 1:])
    factor("moods", shocks.sum())


def main(model: str, latents: str, seconds: str) -> None:
    bound = partial(globals()[model], pd.read_csv("data.csv"), int(latents))
    chain = NutsChain(bound, SCORED, dense_mass=model == "logit_items")
    start_up, spent = sample_for(chain, float(seconds))
    least = min(effective_sample_size(each[None]) for each in chain.finish().values())
    print(start_up + spent * 400 / least)


if __name__ == "__main__":
    main(*sys.argv[1:])
