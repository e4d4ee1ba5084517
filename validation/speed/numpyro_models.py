"""The workloads in NumPyro, under the scripts' priors: Blimp's defaults, with `prior1`.

Latents are integrated out wherever a formula or a quadrature in one dimension does it, and normal
data enter by their cross-products.
"""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logsumexp, ndtr
from numpyro import deterministic, factor, sample

Data = dict[str, np.ndarray]
VAGUE = dist.Normal(0, 100)
CATEGORICAL = dist.Normal(0, np.sqrt(5))  # for the coefficients of probit and count equations
VARIANCE = dist.InverseGamma(1, 0.5)
FLAT_POSITIVE = dist.ImproperUniform(dist.constraints.positive, (), ())


def _vector(name: str, prior: dist.Distribution, size: int) -> Array:
    return sample(name, prior.expand([size]))


def _covariances(size: int, *batch: int) -> Array:
    wishart = dist.WishartCholesky(size + 1, scale_tril=jnp.eye(size))
    root = jnp.linalg.inv(sample("precision_root", wishart.expand(batch)))
    return root.mT @ root


def normal_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite nodes for a standard normal, and their log weights."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, np.log(weights / weights.sum())


def _observe_normal_rows(rows: np.ndarray, mean: Array, covariance: Array) -> None:
    gap = rows.mean(axis=0) - mean
    scatter = np.cov(rows.T, bias=True) + jnp.outer(gap, gap)
    misfit = jnp.linalg.slogdet(covariance)[1] + jnp.trace(jnp.linalg.solve(covariance, scatter))
    factor("rows", -len(rows) / 2 * misfit)


def _completed(name: str, column: np.ndarray) -> Array:
    (gaps,) = np.isnan(column).nonzero()
    return jnp.asarray(column).at[gaps].set(sample(name, VAGUE.expand([len(gaps)]).mask(False)))


def _predictors(data: Data) -> tuple[Array, Array, np.ndarray]:
    x, m, z = _completed("x_gaps", data["x"]), _completed("m_gaps", data["m"]), data["z"]
    a, sd = _vector("a", VAGUE, 5), jnp.sqrt(_vector("spread", VARIANCE, 2))
    sample("x", dist.Normal(a[0] + a[1] * z, sd[0]), obs=x)
    sample("m", dist.Normal(a[2] + a[3] * x + a[4] * z, sd[1]), obs=m)
    return x, m, z


def _measurement(items: np.ndarray) -> tuple[Array, Array]:
    """Observes three items for each factor. Returns the factors' means and covariance by row."""
    factors = items.shape[1] // 3
    free = _vector("loading", VAGUE, 2 * factors).reshape(factors, 2)
    weights = jnp.column_stack([jnp.ones(factors), free])
    loadings = weights.reshape(-1, 1) * np.repeat(np.eye(factors), 3, axis=0)
    origin, unique = _vector("origin", VAGUE, 3 * factors), _vector("unique", VARIANCE, 3 * factors)
    covariance = _covariances(factors)
    sd = jnp.sqrt(deterministic("spread", jnp.diag(covariance)))
    deterministic("r", (covariance / jnp.outer(sd, sd))[np.triu_indices(factors, 1)].squeeze())
    _observe_normal_rows(items, origin, loadings @ covariance @ loadings.T + jnp.diag(unique))
    weighted = loadings / unique[:, None]
    given_items = jnp.linalg.inv(jnp.linalg.inv(covariance) + loadings.T @ weighted)
    return (items - origin) @ (weighted @ given_items), given_items


def regression(data: Data) -> None:
    (x, m, z), b = _predictors(data), _vector("b", VAGUE, 5)
    mean = b[0] + b[1] * x + b[2] * m + b[3] * x * m + b[4] * z
    sample("y", dist.Normal(mean, jnp.sqrt(sample("residual", VARIANCE))), obs=data["y"])


def cfa(data: Data) -> None:
    _measurement(data["item"])


def ordinal_cfa(data: Data) -> None:
    patterns, repeats = np.unique(data["item"], axis=0, return_counts=True)
    answers = (patterns[:, :, None] == np.arange(1, 5)).reshape(len(patterns), -1).astype(float)
    weights = jnp.append(1, _vector("loading", CATEGORICAL, 5))
    second = _vector("second", FLAT_POSITIVE, 6)
    third = deterministic("third", second + _vector("gap", FLAT_POSITIVE, 6))
    nodes, log_weights = normal_nodes(31)
    scores = jnp.sqrt(sample("spread", VARIANCE)) * nodes
    means = _vector("origin", CATEGORICAL, 6) + jnp.outer(scores, weights)
    below = ndtr(jnp.column_stack([jnp.zeros(6), second, third]) - means[:, :, None])
    shares = jnp.maximum(jnp.diff(below, prepend=0, append=1), 1e-300)
    by_node = answers @ jnp.log(shares).reshape(len(nodes), -1).T
    factor("items", repeats @ logsumexp(by_node + log_weights, axis=1))


def latent_interaction(data: Data) -> None:
    """Given the items and the first factor, y is normal."""
    means, covariance = _measurement(data["item"])
    nodes, log_weights = normal_nodes(9)
    root, b = jnp.linalg.cholesky(covariance), _vector("b", VAGUE, 4)
    first, second = (means[:, [k]] + root[k, 0] * nodes for k in (0, 1))
    slope = b[2] + b[3] * first
    sd = jnp.sqrt(sample("residual", VARIANCE) + (slope * root[1, 1]) ** 2)
    by_node = dist.Normal(b[0] + b[1] * first + slope * second, sd).log_prob(data["y"][:, None])
    factor("y", logsumexp(by_node + log_weights, axis=1).sum())


def counts(data: Data) -> None:
    (x, m, z), b = _predictors(data), _vector("b", CATEGORICAL, 4)
    size = 1 / sample("dispersion", FLAT_POSITIVE)
    log_odds = b[0] + b[1] * x + b[2] * m + b[3] * z - jnp.log(size)
    sample("y", dist.NegativeBinomialLogits(size, log_odds), obs=data["y"])


def cross_lagged(data: Data) -> None:
    rows = np.stack([data["x"], data["y"]], axis=2).reshape(-1, 8)
    means = jnp.column_stack([_vector("meanx", VAGUE, 4), _vector("meany", VAGUE, 4)]).ravel()
    blocks = _covariances(2, 5)  # the waves, then the random intercepts
    product = deterministic("spreadx", blocks[:, 0, 0]) * deterministic("spready", blocks[:, 1, 1])
    deterministic("r", blocks[:, 0, 1] / jnp.sqrt(product))
    lags = jnp.kron(np.eye(4, k=-1), _vector("b", VAGUE, 4).reshape(2, 2))
    reach = jnp.linalg.inv(np.eye(8) - lags)
    shocks = jnp.einsum("st,sjk->sjtk", np.eye(4), blocks[:4]).reshape(8, 8)
    _observe_normal_rows(rows, means, reach @ shocks @ reach.T + jnp.tile(blocks[4], (4, 4)))


def dsem(data: Data) -> None:
    """The effects are centred, as suits long series. The unknown first lag is integrated out."""
    y = data["y"].reshape(int(data["person"].max()), -1)
    average, sd = _vector("average", VAGUE, 3), jnp.sqrt(_vector("spread", VARIANCE, 3))
    usual, carry, noise = sample("effects", dist.Normal(average, sd).expand([len(y), 3])).T
    first_sd = jnp.sqrt(jnp.exp(noise) + carry**2 * y.var(axis=1, ddof=1).mean())
    sample("first", dist.Normal(usual + carry * (y.mean(axis=1) - usual), first_sd), obs=y[:, 0])
    columns = np.stack([y[:, 1:], y[:, :-1], np.ones_like(y[:, 1:])], axis=1)
    weights = jnp.column_stack([jnp.ones(len(y)), -carry, usual * (carry - 1)])
    squares = (weights[:, :, None] * (columns @ columns.mT) * weights[:, None, :]).sum(axis=(1, 2))
    factor("later", -((y.shape[1] - 1) * noise + squares * jnp.exp(-noise)).sum() / 2)
