"""Every step preserves the joint distribution, and the test notices when one is broken."""

from dataclasses import replace

import joint
import numpy as np
import pytest
from joint import BINARY, NOMINAL, ORDINAL, A, B, C, Case, X, normals, ordered, variances
from scipy import stats

from facsem.algebra.expressions import ZERO, log, total
from facsem.model import zero_variances
from facsem.model.families.negative_binomial import NegativeBinomial
from facsem.model.families.yeo_johnson import YeoJohnson
from facsem.sampling.density import coordinates, integration, layout
from facsem.sampling.planning import parameter_moves
from facsem.sampling.steps import (
    banded_rows,
    conjugate,
    counts,
    enumeration,
    gaussian_rows,
    indicators,
    normal_latents,
    polya_gamma,
    polya_gamma_regression,
    row_metropolis,
    shift_and_scale,
    truncated_normal,
)

_ = np.nan


def ordered_normals(rng, names):
    values = np.sort(abs(rng.normal(size=len(names.split()))))
    return dict(zip(names.split(), values, strict=True))


def wishart(rng, names, scale, df):
    names, matrix = (
        names.split(),
        stats.invwishart.rvs(df, scale * np.eye(len(names.split())), random_state=rng),
    )
    sds = np.sqrt(np.diag(matrix))
    found = {f"var({name})": matrix[i, i] for i, name in enumerate(names)}
    for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
        found[f"cor({names[i]}, {names[j]})"] = matrix[i, j] / sds[i] / sds[j]
    return found


def lkj(rng, names, shape):
    """The correlations of a Wishart matrix with p - 1 + 2 shape degrees of freedom."""
    names = names.split()
    matrix = stats.wishart.rvs(len(names) - 1 + 2 * shape, np.eye(len(names)), random_state=rng)
    pairs = zip(*np.triu_indices(len(names), 1), strict=True)
    return {
        f"cor({names[i]}, {names[j]})": matrix[i, j] / np.sqrt(matrix[i, i] * matrix[j, j])
        for i, j in pairs
    }


def within_a_circle(rng):
    """Two uniform correlations of one variable with two others, which are uncorrelated."""
    radius, angle = np.sqrt(rng.random()), rng.uniform(0, 2 * np.pi)
    return {"p": radius * np.cos(angle), "q": radius * np.sin(angle)}


def within_inequalities(rng):
    while True:
        i, s, t, r = (found := normals(rng, "i s t r")).values()
        v, w = (spreads := variances(rng, "v w")).values()
        if i < s < t < 1 and v < w and i * t < 0.2 and r * r < v * w:
            return found | spreads


def with_a_curved_prior(rng):
    k = rng.normal(0, 0.5**0.5)
    return {"k": k, "u": rng.normal(0.2 * k * k, 0.5**0.5)}


def wide_items(count=5, rows=32):
    """Each row has its own pattern of missing items."""
    rng = np.random.default_rng(0)
    return {
        f"v{j}": np.where(np.arange(rows) >> j & 1, _, rng.normal(size=rows)) for j in range(count)
    } | {"x": rng.normal(size=rows)}


CASES = {
    "regressions": Case(
        "a ~ 1@i x@s; b ~ 1@j x@t; c ~ 1@k; a ~~ b c; b ~~ c;"
        "PARAMETERS: i j k s t ~ normal(0, 1); a b c ~ invwishart(2, 6);",
        lambda rng: normals(rng, "i j k s t") | wishart(rng, "a b c", 2, 6),
        {"a": A, "b": B, "c": C, "x": X},
        ["conjugate", "Gaussian rows"],
    ),
    "product": Case(
        "c ~ 1@0 a@s a*b@t; a ~ 1@0; b ~ 1@0 x@u; a@va; b@vb; c@vc;"
        "PARAMETERS: s t u ~ normal(0, 4); va vb vc ~ invgamma(3, 2);",
        lambda rng: normals(rng, "s t u", 4) | variances(rng, "va vb vc"),
        {"a": A, "b": [0.5, _, _, 1.3, _, -1.0], "c": C, "x": X},
        ["conjugate", "Gaussian rows"],
    ),
    "pooled patterns": Case(
        "f -> v0@1 v1@l v2@l v3@k v4@k; 1 -> v0:v4@0; f ~ x@s; v0:v4@v; f@w; v1 ~ v0@s; v3 ~ v2@s;"
        "PARAMETERS: l k s ~ normal(0, 1); v w ~ invgamma(3, 2);",
        lambda rng: normals(rng, "l k s") | variances(rng, "v w"),
        wide_items(),
        ["Hamiltonian, collapsed", "Gaussian rows"],
        {"latent": "f"},
    ),
    "missing indicators": Case(
        "f -> v0@1 v1@l v2@l; g -> v3@1 v4@k v2@k; 1 -> v0:v4@0; f ~ x@s; g ~ f@s; v0:v4@v;"
        "f@w; g@w; PARAMETERS: l k s ~ normal(0, 1); v w ~ invgamma(3, 2);",
        lambda rng: normals(rng, "l k s") | variances(rng, "v w"),
        wide_items(),
        ["Hamiltonian, collapsed", "Gaussian rows"],
        {"latent": "f g"},
    ),
    "inequalities and a covariance": Case(
        "a ~ 1@i x@s; b ~ 1@j x@t; a ~~ b@cov(r); a@v; b@w;"
        "PARAMETERS: i s t r ~ normal(0, 1); v w ~ invgamma(3, 2); i + 2*j == s;"
        "i < s < t < 1; v < w; i*t < 0.2;",
        within_inequalities,
        {"a": A, "b": B, "x": X},
        ["Hamiltonian, from cross-products"],
    ),
    "variances of zero": Case(
        "a ~ 1@i f@l; b ~ 1@0 g@1 h@1; c ~ 1@0 k@s; k ~ f@1 x@t; g ~ f@u; f ~~ g@r;"
        "a@0; b@0; k@0; f@1; g@v; h@1; c@1;"
        "PARAMETERS: i s t u ~ normal(0, 1); l ~ uniform(-2, -0.5); v ~ invgamma(3, 2);"
        "r ~ uniform(0.2, 0.8);",
        lambda rng: (
            normals(rng, "i s t u")
            | variances(rng, "v")
            | {"l": rng.uniform(-2, -0.5), "r": rng.uniform(0.2, 0.8)}
        ),
        {"a": A, "b": B, "c": C, "x": X},
        ["Hamiltonian, collapsed", "Gaussian rows"],
        {"latent": "h f g k"},
    ),
    "constrained block": Case(
        "a ~ 1@i; b ~ 1@twice; c ~ 1@0 x@s; a ~~ b c; b ~~ c; a@v; b@v; c@w;"
        "PARAMETERS: i ~ normal(0, 1); s ~ uniform(-1, 2); twice = 2 * i * sqrt(v);"
        "v ~ invgamma(3, 2); w ~ halft(8, 1); a b c ~ lkj(2);",
        lambda rng: (
            normals(rng, "i")
            | variances(rng, "v")
            | lkj(rng, "a b c", 2)
            | {"s": rng.uniform(-1, 2), "w": rng.standard_t(8) ** 2}
        ),
        {"a": A, "b": B, "c": C, "x": X},
        ["Hamiltonian, from cross-products"],
    ),
    "block with a zero": Case(
        "a ~ 1@i; b ~ 1@0; c ~ 1@0; a ~~ b@p c@q; a@v; b@v; c@w;"
        "PARAMETERS: i ~ normal(0, 1); v w ~ invgamma(3, 2); p q ~ uniform(-1, 1);",
        lambda rng: normals(rng, "i") | variances(rng, "v w") | within_a_circle(rng),
        {"a": A, "b": B, "c": C},
        ["Hamiltonian, from cross-products"],
    ),
    "factor": Case(
        "f -> a@l b@k c@1; 1 -> a@i b@0 c@0; f ~ 1@m; a@v; b@v; c@1; f@w; a ~~ b@r;"
        "PARAMETERS: l k i m ~ normal(0, 1); l ~ truncate(0, Inf); v w ~ invgamma(3, 2);"
        "r ~ uniform(-.8, .8);",
        lambda rng: (
            normals(rng, "k i m")
            | variances(rng, "v w")
            | {"l": abs(rng.normal()), "r": rng.uniform(-0.8, 0.8)}
        ),
        {"a": A, "b": B, "c": C},
        ["Hamiltonian, collapsed"],
        {"latent": "f"},
    ),
    "latent interaction": Case(
        "a ~ 1@i f@l; b ~ 1@0 g@1; c ~ 1@j f@s f*g@t; f ~ 1@0; g ~ 1@m;"
        "f@1; g@w; a@v; b@1; c@1; f ~~ g@r;"
        "PARAMETERS: i j m s t l ~ normal(0, 1); l ~ truncate(0, Inf); v w ~ invgamma(3, 2);"
        "r ~ uniform(-.8, .8);",
        lambda rng: (
            normals(rng, "i j m s t")
            | variances(rng, "v w")
            | {"l": abs(rng.normal()), "r": rng.uniform(-0.8, 0.8)}
        ),
        {"a": A, "b": B, "c": C},
        ["Hamiltonian, collapsed by rows, shift and scale"],
        {"latent": "f g"},
    ),
    "latent square": Case(
        "a ~ 1@i f@1; c ~ 1@0 f^2@t a^2@s; f ~ 1@m; f@w; a@1; c@1;"
        "PARAMETERS: i m s t ~ normal(0, .25); w ~ invgamma(3, 2);",
        lambda rng: normals(rng, "i m s t", 0.25) | variances(rng, "w"),
        {"a": A, "c": C},
        ["Hamiltonian, shift and scale", "Metropolis rows"],
        {"latent": "f"},
    ),
    "ordinal response that predicts": Case(
        "o ~ 1@i x@s; c ~ 1@0 o.latent@t; a ~ 1@0; a@1; c@v; o ~~ a@r; o | t1@0 t2@c2 t3@c3;"
        "PARAMETERS: i s t c2 c3 ~ normal(0, 1); v ~ invgamma(3, 2); r ~ uniform(-.8, .8);",
        lambda rng: (
            normals(rng, "i s t")
            | ordered_normals(rng, "c2 c3")
            | variances(rng, "v")
            | {"r": rng.uniform(-0.8, 0.8)}
        ),
        {"o": ORDINAL, "a": A, "c": C, "x": X},
        ["Cowles block"],
        {"ordinal": "o"},
    ),
    "ordinal items with shared thresholds": Case(
        "f -> o@l p@l; 1 -> o@i p@0; f@1; p@v; o p | t1@0 t2@c2 t3@c3;"
        "PARAMETERS: i l ~ normal(0, 1); l ~ truncate(0, Inf); c2 c3 ~ uniform(0, 2);"
        "v ~ invgamma(3, 2);",
        lambda rng: (
            normals(rng, "i")
            | {"l": abs(rng.normal())}
            | ordered(rng, "c2 c3")
            | variances(rng, "v")
        ),
        {"o": ORDINAL, "p": [4, _, 1, 2, 2, 3]},
        ["Hamiltonian, non-centred responses", "Hamiltonian, collapsed"],
        {"ordinal": "o p", "latent": "f"},
    ),
    "ordinal items with shared thresholds and unit variances": Case(
        "f -> o@l p@l; 1 -> o@i p@0; f@1; o p | t1@0 t2@c2 t3@c3;"
        "PARAMETERS: i l ~ normal(0, 1); l ~ truncate(0, Inf); c2 c3 ~ uniform(0, 2);",
        lambda rng: normals(rng, "i") | {"l": abs(rng.normal())} | ordered(rng, "c2 c3"),
        {"o": ORDINAL, "p": [4, _, 1, 2, 2, 3]},
        ["Cowles block", "Hamiltonian, collapsed"],
        {"ordinal": "o p", "latent": "f"},
    ),
    "an ordinal marker": Case(
        "f -> o@1 d@l; 1 -> o@i d@j; f ~ x@s; f@w; o | t1@0 t2@c2 t3@c3;"
        "PARAMETERS: i j l s ~ normal(0, 1); c2 c3 ~ uniform(0, 2); w ~ invgamma(3, 2);",
        lambda rng: normals(rng, "i j l s") | ordered(rng, "c2 c3") | variances(rng, "w"),
        {"o": ORDINAL, "d": BINARY, "x": X},
        ["Cowles block, shift and scale", "Cowles block"],
        {"ordinal": "o d", "latent": "f"},
    ),
    "a predictor far from zero": Case(
        "f -> d@1 o@l; 1 -> o@0 d@j; f ~ x@s; f@w; o | t1@c1 t2@c2 t3@c3;"
        "PARAMETERS: j l c1 c2 c3 ~ normal(0, 1); s ~ normal(0, .04); w ~ invgamma(3, 2);",
        lambda rng: (
            normals(rng, "j l")
            | normals(rng, "s", 0.04)
            | dict(zip(["c1", "c2", "c3"], np.sort(rng.normal(size=3)), strict=True))
            | variances(rng, "w")
        ),
        {"o": ORDINAL, "d": BINARY, "x": np.add(X, 6)},
        ["Cowles block, shift and scale", "Cowles block"],
        {"ordinal": "o d", "latent": "f"},
    ),
    "categories that predict": Case(
        "o ~ 1@i; c ~ 1@0 o@s o*x@t o.latent@u; d ~ 1@0 o@w; c@1; o | t1@0 t2@c2 t3@c3;"
        "PARAMETERS: i s t u w c2 c3 ~ normal(0, 1);",
        lambda rng: normals(rng, "i s t u w") | ordered_normals(rng, "c2 c3"),
        {"o": ORDINAL, "d": BINARY, "c": C, "x": X},
        ["Cowles block", "enumeration"],
        {"ordinal": "o d"},
    ),
    "nominal predictor": Case(
        "c ~ 1@0 g.2@s g.3@t; c@1; PARAMETERS: s t ~ normal(0, 4);",
        lambda rng: normals(rng, "s t", 4) | {f"g.{k} ~ 1": rng.normal(0, 5**0.5) for k in (2, 3)},
        {"g": NOMINAL, "c": X},
        ["Cowles block", "enumeration"],
        {"nominal": "g", "defaults": "blimp"},
    ),
    "responses that cannot be integrated out": Case(
        "o ~ 1@i; p ~ 1@0 (tanh(o.latent))@s o@t; o p | t1@0 t2@c2 t3@c3;"
        "PARAMETERS: i s t c2 c3 ~ normal(0, 1);",
        lambda rng: normals(rng, "i s t") | ordered_normals(rng, "c2 c3"),
        {"o": ORDINAL, "p": [4, _, 1, 2, 2, 3], "x": X},
        ["Hamiltonian, by rows", "Metropolis rows"],
        {"ordinal": "o p"},
    ),
    "logit items": Case(
        "f -> logit(d)@l logit(e)@k a@1; 1 -> d@i e@0 a@0; f@w; a@1; c ~ 1@0 d@s; c@1;"
        "PARAMETERS: l k i s ~ normal(0, 1); w ~ invgamma(3, 2);",
        lambda rng: normals(rng, "l k i s") | variances(rng, "w"),
        {"d": BINARY, "e": [_, 0, 1, 1, _, 0], "a": A, "c": X},
        ["Pólya-gamma weights", "Hamiltonian, by rows", "enumeration"],
        {"ordinal": "d e", "latent": "f"},
    ),
    "multinomial logit": Case(
        "g.2 ~ 1@i a@s; g.3 ~ 1@j a@t; a ~ 1@0; a@1; c ~ 1@0 g.2@u g.3@1; c@1;"
        "PARAMETERS: i j s t u ~ normal(0, 2);",
        lambda rng: normals(rng, "i j s t u", 2),
        {"g": NOMINAL, "a": A, "c": X},
        ["Hamiltonian, by rows", "enumeration", "Metropolis rows"],
        {"nominal": "g"},
    ),
    "multinomial probit": Case(
        "probit(g.2) ~ 1@i x@s; g.3 ~ 1@j; PARAMETERS: i j s ~ normal(0, 1);",
        lambda rng: normals(rng, "i j s"),
        {"g": NOMINAL, "x": X},
        ["Cowles block", "enumeration"],
        {"nominal": "g"},
    ),
    "a nominal variable that covaries": Case(
        "f ~~ g.2@r g.3@q; f@1; a ~ 1@0 f@l; a@1; probit(g.2) ~ 1@i; g.3 ~ 1@0;"
        "c ~ 1@0 f@1 g.2@s; c@1; PARAMETERS: i s ~ normal(0, 1); l ~ uniform(.5, 2);"
        "r q ~ uniform(0, .8);",
        lambda rng: (
            normals(rng, "i s")
            | {"l": rng.uniform(0.5, 2), "r": rng.uniform(0, 0.8), "q": rng.uniform(0, 0.8)}
        ),
        {"g": NOMINAL, "a": A, "c": X},
        ["Cowles block", "enumeration", "Hamiltonian, collapsed"],
        {"nominal": "g", "latent": "f"},
    ),
    "counts": Case(
        "n ~ 1@i f@l; n@alpha; a ~ 1@0 f@1; a@1; f@w; c ~ 1@0 (ln(n + 1))@s; c@1;"
        "PARAMETERS: i l s ~ normal(0, .5); w alpha ~ invgamma(3, 2);",
        lambda rng: normals(rng, "i l s", 0.5) | variances(rng, "w alpha"),
        {"n": [0, 3, _, 1, _, 2], "a": A, "c": X},
        ["Pólya-gamma weights", "Metropolis counts", "Hamiltonian, by rows"],
        {"count": "n", "latent": "f"},
    ),
    "Pólya-gamma regressions": Case(
        "g.2 ~ 1@i x@s; g.3 ~ 1@j; logit(d) ~ 1@0 g.2@t x@1; n ~ 1@k (x - 1)@u; n@alpha;"
        "PARAMETERS: i j s t ~ normal(0, 4); k ~ normal(0, .5); u ~ normal(.2 * k * k, .5);"
        "alpha ~ invgamma(3, 2);",
        lambda rng: with_a_curved_prior(rng) | normals(rng, "i j s t", 4) | variances(rng, "alpha"),
        {"g": NOMINAL, "d": BINARY, "n": [0, 3, _, 1, 4, 2], "x": X},
        ["Pólya-gamma regression"],
        {"nominal": "g", "ordinal": "d", "count": "n"},
        sampler="polya-gamma",
    ),
    "positive and Poisson counts": Case(
        "n ~ 1@i a@l; n@alpha; n.nonzero ~ 1@1; p ~ 1@j (ln(n + 1))@s; p@0; a ~ 1@0; a@1;"
        "PARAMETERS: i j l s ~ normal(0, .5); alpha ~ invgamma(3, 2);",
        lambda rng: normals(rng, "i j l s", 0.5) | variances(rng, "alpha"),
        {"n": [0, 3, _, 1, _, 2], "p": [1, _, 0, 2, 4, 1], "a": A},
        ["Metropolis counts", "Hamiltonian, by rows", "enumeration"],
        {"count": "n p", "twopart": "n"},
    ),
    "log variances": Case(
        "a ~ 1@0 f@1; var(a) ~ 1@i b@s; var(f) ~ 1@j x@t; o ~ 1@0 f@l; var(o) ~ x@u; a ~~ o@r;"
        "b ~ 1@0; b@1; PARAMETERS: i j s t u l ~ normal(0, .5); r ~ uniform(-.8, .8);",
        lambda rng: normals(rng, "i j s t u l", 0.5) | {"r": rng.uniform(-0.8, 0.8)},
        {"a": A, "b": B, "o": BINARY, "x": X},
        ["Cowles block, by rows", "Hamiltonian, collapsed by rows", "Metropolis rows"],
        {"ordinal": "o", "latent": "f"},
    ),
    "transformations": Case(
        "yjt(a - 1, power) ~ 1@i f@1; a@v; ln(p) ~ 1@0 f@l; p@1; f@1; c ~ 1@0 a@s (sqrt(p))@t; c@1;"
        "PARAMETERS: i l s t ~ normal(0, .5); power ~ uniform(.3, 1.7); v ~ invgamma(3, 2);",
        lambda rng: (
            normals(rng, "i l s t", 0.5) | variances(rng, "v") | {"power": rng.uniform(0.3, 1.7)}
        ),
        {"a": A, "p": np.exp(B), "c": X},
        ["Hamiltonian, by rows", "Metropolis rows", "Hamiltonian, collapsed by rows"],
        {"latent": "f"},
    ),
    "parameters inside functions": Case(
        "c ~ 1@i (exp(rate * x))@s (a > cut)@t; a ~ 1@0; a@1; c@v;"
        "PARAMETERS: i s t ~ normal(0, 1); rate cut ~ uniform(-1, 1); v ~ invgamma(3, 2);",
        lambda rng: (
            normals(rng, "i s t")
            | variances(rng, "v")
            | {"rate": rng.uniform(-1, 1), "cut": rng.uniform(-1, 1)}
        ),
        {"a": A, "c": C, "x": X},
        ["Hamiltonian, by rows", "Metropolis", "Metropolis rows"],
    ),
}
for name in ("counts", "latent square"):
    CASES[f"{name}, with the latent non-centred"] = replace(
        CASES[name], methods=["Hamiltonian, non-centred latents"], noncentred=True
    )

ID, TOP = [1, 1, 1, 2, 3, 3, 4, 4], [1, 1, 1, 1, 2, 2, 2, 2]
LONG = {
    "id": ID,
    "top": TOP,
    "x": [*X, -0.8, 0.6],
    "a": [*A, 0.5, -0.3],
    "b": [*B, 0.1, 0.9],
    "o": [*ORDINAL, 2, 3],
    "d": [*BINARY, 1, 0],
    "n": [0, 3, _, 1, _, 2, 1, 0],
    "w": [0.5, 0.5, _, _, -1, -1, 1, 1],
    "e": [1, 1, 1, _, 0, 0, 1, 1],
}
SERIES = LONG | {"id": [1, 1, 1, 1, 2, 2, 2, 2], "t": [1, 2, 3, 5, 1, 2, 3, 4]}
CROSSED = LONG | {"item": [1, 2, 3, 2, 3, 1, 2, 1], "w": [0.5, _, -1, _, -1, 0.5, _, 0.5]}
TIMED = {"clusterid": "id", "timeid": "t"}
CASES |= {
    "shared thresholds in clusters": Case(
        "o ~ 1@i | 1@u; p ~ 1@0 | 1@u; o ~~ p@r; o p | t1@0 t2@c2 t3@c3;"
        "PARAMETERS: i c2 c3 ~ normal(0, 1); u ~ invgamma(3, 2); r ~ uniform(-.8, .8);",
        lambda rng: (
            normals(rng, "i")
            | ordered_normals(rng, "c2 c3")
            | variances(rng, "u")
            | {"r": rng.uniform(-0.8, 0.8)}
        ),
        LONG | {"p": [4, 1, 1, 2, 2, 3, 3, 4]},
        ["Hamiltonian, non-centred responses"],
        {"clusterid": "id", "ordinal": "o p"},
    ),
    "thresholds in clusters, by the fallback": Case(
        "o ~ 1@i | 1@u; o | t1@0 t2@c2 t3@c3;"
        "PARAMETERS: i c2 c3 ~ normal(0, 1); u ~ invgamma(3, 2);",
        lambda rng: normals(rng, "i") | ordered_normals(rng, "c2 c3") | variances(rng, "u"),
        LONG,
        ["Metropolis"],
        {"clusterid": "id", "ordinal": "o"},
        sampler="metropolis",
    ),
    "a latent that follows, in clusters": Case(
        "a ~ 1@i f@1 | 1@0; b ~ 1@0 f^2@t z@s | 1@0; f ~ 1@m; f@w; a@1; b@1;"
        "PARAMETERS: i m s t ~ normal(0, .25); w ~ invgamma(3, 2);",
        lambda rng: normals(rng, "i m s t", 0.25) | variances(rng, "w"),
        LONG | {"z": [1, 1, 1, -2, 0.5, 0.5, 2, 2]},
        ["Hamiltonian, non-centred latents"],
        {"clusterid": "id", "latent": "f"},
        noncentred=True,
    ),
    "latents joined by a lag alone": Case(
        "g ~ f.lag@s; g@.05; b ~ 1@0 g@1 | 1@0; b@9; f@w; a ~ 1@0 f@1 | 1@0; a@9;"
        "PARAMETERS: s ~ normal(0, 4); w ~ invgamma(3, 2);",
        lambda rng: normals(rng, "s", 4) | variances(rng, "w"),
        SERIES,
        ["Gaussian series"],
        TIMED | {"latent": "g f"},
    ),
    "ordinal growth": Case(
        "o ~ 1@0 f@1; p ~ 1@i f@1 o.latent@s x@t; d ~ 1@0 f@2 p.latent@s; a ~ 1@0 f@1;"
        "o p | t1@0 t2@c2 t3@c3; p@v; f ~ 1@m; f@w; a@1; a ~~ d@r;"
        "PARAMETERS: i m s t c2 c3 ~ normal(0, 1); v w ~ invgamma(3, 2); r ~ uniform(-.8, .8);",
        lambda rng: (
            normals(rng, "i m s t")
            | ordered_normals(rng, "c2 c3")
            | variances(rng, "v w")
            | {"r": rng.uniform(-0.8, 0.8)}
        ),
        {"o": ORDINAL, "p": [4, _, 1, 2, 3, 3], "d": BINARY, "a": A, "x": X},
        ["Hamiltonian, non-centred responses"],
        {"ordinal": "o p d", "latent": "f"},
    ),
    "large counts": Case(
        "a ~ 1@0 f@1; n ~ 1@i f@s; f@w; a@4; n@.05; PARAMETERS: i s ~ normal(0, 1); w ~ "
        "invgamma(3, 2);",
        lambda rng: normals(rng, "i s") | variances(rng, "w"),
        {"a": A, "n": [30, 50, _, 20, 90, 40]},
        ["Hamiltonian, non-centred linearised latents"],
        {"latent": "f", "count": "n"},
    ),
    "random knots": Case(
        "a ~ 1@f (min(x, k))@g; b ~ 1@f (min(x + 1, k))@g; c ~ 1@f (max(x - k, 0))@s;"
        "1 -> f@0 g@m k@0; a@1; b@1; c@1; f@v; g@1; k@w; g ~~ k@r;"
        "PARAMETERS: m s ~ normal(0, 1); v w ~ invgamma(3, 2); r ~ uniform(-.8, .8);",
        lambda rng: normals(rng, "m s") | variances(rng, "v w") | {"r": rng.uniform(-0.8, 0.8)},
        {"a": A, "b": B, "c": C, "x": X},
        ["Metropolis rows, linearised", "Hamiltonian, non-centred linearised latents"],
        {"latent": "f g k"},
    ),
    "random slopes": Case(
        "a ~ 1@i x@s | 1@u x@w; a@v; PARAMETERS: i s ~ normal(0, 1); u w v ~ invgamma(3, 2);",
        lambda rng: (
            normals(rng, "i s")
            | variances(rng, "u w v")
            | {"cor(a[id], a$x[id])": rng.uniform(-1, 1)}
        ),
        LONG,
        ["Hamiltonian, collapsed by clusters", "Gaussian clusters"],
        {"clusterid": "id"},
    ),
    "three levels and a factor": Case(
        "a ~ 1@i f@1 | 1@u; b ~ 1@0 f@l a[id]@k | 1@0; a@1; b@v; f@1;"
        "PARAMETERS: i l k ~ normal(0, 1); u v ~ invgamma(3, 2);",
        lambda rng: normals(rng, "i l k") | variances(rng, "u v"),
        LONG,
        ["Hamiltonian, collapsed by clusters", "Hamiltonian, collapsed"],
        {"clusterid": "id top", "latent": "f"},
    ),
    "crossed slopes": Case(
        "a ~ 1@m b@s x@r | 1[item]@u; b ~ 1@0 w@k | 1[id]@0 1[item]@u; m ~ 1@i; r ~ 1@0; w ~ 1@0;"
        "a@v; b@1; m@u; r@v; w@1; PARAMETERS: i s k ~ normal(0, 1); u v ~ invgamma(3, 2);",
        lambda rng: normals(rng, "i s k") | variances(rng, "u v"),
        CROSSED,
        ["Hamiltonian, collapsed by clusters, shift and scale", "Gaussian clusters"],
        {"clusterid": "id item", "latent": "id = m; item = r"},
    ),
    "crossed families": Case(
        "logit(d) ~ 1@i | 1@u; o ~ 1@0 f*g@1 | 1@0; o | t1@0 t2@c2 t3@c3; f ~ 1@0; g ~ 1@j;"
        "f@1; g@w; PARAMETERS: i j c2 c3 ~ normal(0, 1); u w ~ invgamma(3, 2);",
        lambda rng: normals(rng, "i j") | variances(rng, "u w") | ordered_normals(rng, "c2 c3"),
        CROSSED,
        ["Pólya-gamma weights", "Hamiltonian, collapsed by clusters, shift and scale"],
        {"clusterid": "id item", "ordinal": "d o", "latent": "id = f; item = g"},
    ),
    "location and scale": Case(
        "a ~ 1@m (b - g)@r; b ~ 1@g; b@1; var(a) ~ 1@h; m ~ 1@i w@s e@k; g ~ 1@0; r ~ 1@0; h ~ 1@j;"
        "w ~ 1@0; e ~ 1@0 g@1; w@1; m@v; g@1; r@.3; h@u; m ~~ h@c;"
        "PARAMETERS: i j s k ~ normal(0, .5); u v ~ invgamma(3, 2); c ~ uniform(-.8, .8);",
        lambda rng: (
            normals(rng, "i j s k", 0.5) | variances(rng, "u v") | {"c": rng.uniform(-0.8, 0.8)}
        ),
        LONG,
        [
            "Hamiltonian, collapsed by clusters, shift and scale",
            "Metropolis clusters",
            "enumeration",
        ],
        {"clusterid": "id", "latent": "id = m g r h", "ordinal": "e"},
    ),
    "families in clusters": Case(
        "logit(d) ~ 1@i | 1@u; n ~ 1@0 | 1@w; n@0; o ~ 1@j d@s | 1@u; o | t1@0 t2@c2 t3@c3;"
        "PARAMETERS: i j s c2 c3 ~ normal(0, 1); u w ~ invgamma(3, 2);",
        lambda rng: normals(rng, "i j s") | variances(rng, "u w") | ordered_normals(rng, "c2 c3"),
        LONG,
        ["Pólya-gamma weights", "Metropolis clusters", "Cowles block"],
        {"clusterid": "id", "ordinal": "d o", "count": "n"},
    ),
    "lagged series": Case(
        "a ~ 1@m (a.lag - m)@r b.lag2@s; b ~ 1@0 a.lag@k | 1@0; a ~~ b@c; a@v; b@1; m ~ 1@i; r ~ "
        "1@0; m@1; r@.1;PARAMETERS: s k i ~ normal(0, .3); v ~ invgamma(3, 2); c ~ uniform(-.8, "
        ".8);",
        lambda rng: (
            normals(rng, "s k i", 0.3) | variances(rng, "v") | {"c": rng.uniform(-0.8, 0.8)}
        ),
        SERIES,
        ["Gaussian series", "Gaussian clusters"],
        TIMED | {"latent": "id = m r", "defaults": "blimp"},
    ),
    "lagged latents and responses": Case(
        "f ~ f.lag@r; f@w; a ~ 1@i f@1 | 1@0; a@1; o ~ 1@j o.latent.lag@s o.lag@k | 1@0; o | t1@0 "
        "t2@c2 t3@c3;PARAMETERS: r s k ~ normal(0, .3); i j c2 c3 ~ normal(0, 1); w ~ invgamma(3, "
        "2);",
        lambda rng: (
            normals(rng, "r s k", 0.3)
            | normals(rng, "i j")
            | variances(rng, "w")
            | ordered_normals(rng, "c2 c3")
        ),
        SERIES,
        ["Gaussian series", "truncated normal rows", "enumeration", "Hamiltonian, shift and scale"],
        TIMED | {"latent": "f", "ordinal": "o", "defaults": "blimp"},
    ),
    "stationary first lags": Case(
        "a ~ 1@i a.lag@r b.lag@s | 1@u; b ~ 1@0 | 1@0; a@v; b@1;"
        "PARAMETERS: i s ~ normal(0, 1); r ~ uniform(-.9, .9); u v ~ invgamma(3, 2);",
        lambda rng: normals(rng, "i s") | variances(rng, "u v") | {"r": rng.uniform(-0.9, 0.9)},
        {"id": [1, 1, 1, 2, 2, 2], "t": [1, 2, 3] * 2, "a": [*A[:4], 0.5, 0.2], "b": B},
        ["Gaussian series", "Hamiltonian, collapsed by clusters"],
        TIMED,
    ),
    "first lags with their own scale": Case(
        "ln(p) ~ 1@m (ln(p.lag) - m)@r; var(p) ~ 1@h; m ~ 1@0; h ~ 1@j; m@1; h@.5;"
        "PARAMETERS: r ~ uniform(-.9, .9); j ~ normal(0, .3);",
        lambda rng: normals(rng, "j", 0.3) | {"r": rng.uniform(-0.9, 0.9)},
        {"id": [1, 1, 2, 2, 3, 3], "t": [1, 2] * 3, "p": np.exp(X)},
        ["Metropolis rows", "Metropolis clusters"],
        TIMED | {"latent": "id = m h"},
    ),
    "lagged counts": Case(
        "n ~ 1@i (tanh(n.lag))@s (tanh(a.lag2))@k | 1@0; n@0; a ~ 1@0 | 1@0; a@1; PARAMETERS: i s "
        "k ~ normal(0, 1);",
        lambda rng: normals(rng, "i s k"),
        SERIES,
        ["Metropolis counts", "Metropolis rows"],
        TIMED | {"count": "n", "defaults": "blimp"},
    ),
}
for name in (
    "random slopes",
    "lagged series",
    "regressions",
    "factor",
    "categories that predict",
    "nominal predictor",
    "counts",
):
    CASES[f"{name}, by the fallback"] = replace(
        CASES[name], methods=["Metropolis", "Metropolis rows"], sampler="metropolis"
    )
REPLICATES = {"a nominal variable that covaries": 1200, "Pólya-gamma regressions": 800}


@pytest.mark.parametrize("name", CASES)
def test_every_stage_preserves_the_joint_distribution(name):
    found = joint.run(CASES[name], REPLICATES.get(name, 2500))
    assert max(found.values()) < joint.LIMIT, found


def after_init(monkeypatch, owner, change):
    original = owner.__init__

    def patched(self, *arguments):
        original(self, *arguments)
        change(self)

    monkeypatch.setattr(owner, "__init__", patched)


def no_coordinate_jacobians(patch):
    after_init(patch, coordinates.Coordinates, lambda self: self.log_jacobians.clear())


def no_width_of_moving_bounds(patch):
    add = coordinates.Coordinates._add_moving_interval

    def faulty(self, value, parameter):
        count = len(self.log_jacobians)
        add(self, value, parameter)
        del self.log_jacobians[count + 1 :]

    patch.setattr(coordinates.Coordinates, "_add_moving_interval", faulty)


def correlations_not_turned(patch):
    patch.setattr(zero_variances, "_scaled", lambda block, *_: block)


def no_scale_jacobian(patch):
    after_init(
        patch, shift_and_scale.ShiftAndScale, lambda self: setattr(self, "log_jacobian", ZERO)
    )


def no_interval_width_jacobian(patch):
    positions = parameter_moves.relative_positions
    patch.setattr(
        parameter_moves, "relative_positions", lambda *x: positions(*x)._replace(log_jacobians=())
    )


def no_determinant(patch):
    patch.setattr(integration, "log", lambda _: ZERO)


def no_proposal_term(patch):
    patch.setattr(row_metropolis, "_proposal_correction", lambda *_: ZERO)


def no_term_for_overrelaxation(patch):
    correction = row_metropolis._proposal_correction
    patch.setattr(
        row_metropolis, "_proposal_correction", lambda *x: ZERO if x[-1] else correction(*x)
    )


def overrelaxed_too_far(patch):
    patch.setattr(normal_latents, "next_score", lambda score, noise: noise - 0.7 * score)


def no_interval_probability(patch):
    patch.setattr(enumeration, "_log_weight", lambda height, mean, sd, *_: total([height, log(sd)]))


def wrong_degrees_of_freedom(patch):
    after_init(patch, conjugate.Conjugate, lambda self: np.add.at(self._plan.degrees, ..., 1))


def products_taken_for_linear(patch):
    patch.setattr(gaussian_rows, "degree", lambda *_: 1)


def wrong_polya_gamma_shape(patch):
    original = polya_gamma.polya_gamma
    patch.setattr(polya_gamma, "polya_gamma", lambda h, z, rng: original(2 * h, z, rng))


def density_counted_twice(patch):
    patch.setattr(counts, "_log_ratio", lambda *parts, ratio=counts._log_ratio: 2 * ratio(*parts))


def no_transformation_jacobian(patch):
    left = YeoJohnson.left
    patch.setattr(YeoJohnson, "left", lambda *parts: (left(*parts)[0], ZERO))


def no_truncation(patch):
    density = NegativeBinomial.log_density
    patch.setattr(
        NegativeBinomial, "log_density", lambda _, submodel: density(NegativeBinomial(), submodel)
    )


def no_interval_mass(patch):
    """The density forgets the intervals, while the map to the quantiles stays right."""
    patch.setattr(truncated_normal.TruncatedNormal, "log_mass", lambda *_: ZERO)


def wrong_scores(patch):
    patch.setattr(
        integration.Elimination, "standard_scores", lambda self: [ZERO] * len(self.unknowns)
    )


def later_rows_ignored(patch):
    patch.setattr(layout, "later_row_density", lambda *_: ZERO)


def first_lags_not_normalised(patch):
    factor = layout.Layout._first_lag_factor
    patch.setattr(layout.Layout, "_first_lag_factor", lambda *x: replace(factor(*x), rest=ZERO))


def linked_cells_taken_for_indicators(patch):
    patch.setattr(indicators, "_independent", lambda _, missing: missing)


def no_band(patch):
    patch.setattr(
        banded_rows,
        "combinations_with_replacement",
        lambda columns, _: zip(columns, columns, strict=True),
    )


FAULTS = [
    ("pooled patterns", linked_cells_taken_for_indicators, "Gaussian rows"),
    ("ordinal growth", no_interval_mass, "non-centred responses"),
    ("random knots", no_determinant, "non-centred linearised"),
    ("random knots", wrong_scores, "Metropolis rows, linearised"),
    ("three levels and a factor", no_determinant, "collapsed by clusters"),
    ("an ordinal marker", no_scale_jacobian, "Cowles block, shift and scale"),
    ("crossed slopes", no_scale_jacobian, "shift and scale"),
    ("location and scale", no_scale_jacobian, "shift and scale"),
    ("first lags with their own scale", first_lags_not_normalised, "Metropolis clusters"),
    ("lagged series", no_band, "Gaussian series"),
    ("lagged latents and responses", later_rows_ignored, "truncated normal"),
    ("counts, with the latent non-centred", no_coordinate_jacobians, "non-centred"),
    ("logit items", wrong_polya_gamma_shape, "weights"),
    ("counts", wrong_polya_gamma_shape, "weights"),
    ("counts", density_counted_twice, "Metropolis counts"),
    ("positive and Poisson counts", no_truncation, "by rows"),
    ("multinomial logit", no_proposal_term, "Metropolis rows"),
    ("multinomial logit", no_term_for_overrelaxation, "Metropolis rows"),
    ("ordinal items with shared thresholds", overrelaxed_too_far, "Gaussian rows"),
    ("log variances", no_interval_mass, "Cowles block"),
    ("transformations", no_transformation_jacobian, "by rows"),
    ("regressions", wrong_degrees_of_freedom, "conjugate"),
    ("product", products_taken_for_linear, "Gaussian rows"),
    ("constrained block", no_coordinate_jacobians, "from cross-products"),
    ("inequalities and a covariance", no_width_of_moving_bounds, "from cross-products"),
    ("variances of zero", correlations_not_turned, "collapsed"),
    ("factor", no_coordinate_jacobians, "collapsed"),
    ("latent interaction", no_determinant, "collapsed by rows"),
    ("latent square", no_scale_jacobian, "shift and scale"),
    ("latent square", no_proposal_term, "Metropolis rows"),
    ("ordinal response that predicts", no_coordinate_jacobians, "Cowles block"),
    ("categories that predict", no_interval_probability, "enumeration"),
    ("responses that cannot be integrated out", no_interval_width_jacobian, "by rows"),
    ("factor, by the fallback", no_coordinate_jacobians, "Metropolis"),
]


@pytest.mark.parametrize(("name", "fault", "method"), FAULTS)
def test_a_broken_step_is_caught(monkeypatch, name, fault, method):
    fault(monkeypatch)
    found = joint.run(CASES[name], method=method)
    assert max(found.values()) > joint.LIMIT, found


def test_a_polya_gamma_regression_that_counts_its_prior_twice_is_caught(monkeypatch):
    monkeypatch.setattr(polya_gamma_regression._Coefficients, "_expected_change", lambda *_: 0.0)
    found = joint.run(CASES["Pólya-gamma regressions"], 300, method="regression")
    assert max(found.values()) > joint.LIMIT, found
