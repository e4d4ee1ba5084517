"""A case for each kind of multilevel and dynamic structure."""

from collections.abc import Mapping

import numpy as np

from validation.calibration import distributions as dist
from validation.calibration.case import Parameters, case
from validation.calibration.distributions import Array
from validation.calibration.priors import (
    by_default,
    heterogeneity,
    invgamma,
    invwishart,
    normal,
    uniform,
)
from validation.calibration.worlds import World

CLUSTERS, SIZE = 16, 6
ROWS = CLUSTERS * SIZE


def _identify(world: World, name: str = "id", clusters: int = CLUSTERS) -> None:
    world.given(name, np.arange(ROWS) // (ROWS // clusters))


def _effects(world: World, variance: float, clusters: int = CLUSTERS) -> Array:
    return world.latent(dist.gaussian(np.zeros(clusters), variance), repeats=ROWS // clusters)


@case(
    "y ~ 1@a x@within x.mean@between | x; y@vy;",
    [
        normal("a within between", 0, 0.25),
        invgamma("vy", 5, 4),
        by_default(invwishart("v0 v1 r", "intercept x", 1, 3)),
        by_default(invgamma("vx vmean", 1, 0.5)),
        by_default(normal("mx", 0, 1)),
    ],
    unlabelled={
        "v0": ("random_variance", "y ~ intercept[id]"),
        "v1": ("random_variance", "y ~ x[id]"),
        "r": ("random_correlation", "y ~~ intercept,x[id]"),
        "vx": ("predictor_variance", "x"),
        "vmean": ("predictor_variance", "x.mean[id]"),
        "mx": ("predictor_mean", "x.mean[id]"),
    },
    clusterid="id",
    center="groupmean = x; grandmean = x.mean",
    options="prior1 xprior1",
    defaults="blimp",
)
def random_slopes(p: Parameters, world: World) -> None:
    """With latent means. The flat prior of `mx` does no harm, as in `predictor_model`."""
    _identify(world)
    between = _effects(world, p.vmean)
    within = world.observe("x", dist.gaussian(p.mx + between, p.vx)) - p.mx - between
    covariance = dist.covariance_matrix([p.v0, p.v1], p.r)
    effects = dist.multinormal(np.zeros((CLUSTERS, 2)), covariance)
    level, slope = world.latent(effects, repeats=SIZE).T
    mean = p.a + level + (p.within + slope) * within + p.between * between
    world.observe("y", dist.gaussian(mean, p.vy))


@case(
    "z ~ 1@mz; z@vz; y ~ 1@a z@b | 1@vu;",
    [normal("mz a b", 0, 0.25), invgamma("vz", 5, 4), invgamma("vu", 4, 1.5)],
    clusterid="id",
    ordinal="y",
)
def two_level_probit(p: Parameters, world: World) -> None:
    _identify(world)
    z = world.observe("z", dist.gaussian(np.full(CLUSTERS, p.mz), p.vz), repeats=SIZE)
    world.observe("y", dist.probit(p.a + p.b * z + _effects(world, p.vu)))


@case(
    "logit(y) ~ 1@a | 1@vu; w ~ 1@aw y@b | 1@vw; w@alpha;",
    [normal("a aw b", 0, 0.25), invgamma("vu vw", 5, 2), invgamma("alpha", 5, 3)],
    clusterid="id",
    ordinal="y",
    count="w",
)
def two_level_logit_count(p: Parameters, world: World) -> None:
    _identify(world)
    y = world.observe("y", dist.logit(p.a + _effects(world, p.vu)))
    world.observe("w", dist.negative_binomial(p.aw + p.b * y + _effects(world, p.vw), p.alpha))


@case(
    "y ~ 1@a x@b; y@vy;",
    [normal("a b", 0, 1), invgamma("vy", 5, 4), by_default(invgamma("v2 v3", 1, 0.5))],
    unlabelled={
        "v2": ("random_variance", "y ~ intercept[id]"),
        "v3": ("random_variance", "y ~ intercept[site]"),
    },
    clusterid="id site",
    fixed="x",
    options="prior1",
)
def three_levels(p: Parameters, world: World) -> None:
    _identify(world)
    _identify(world, "site", 4)
    x = world.given("x", np.cos(np.arange(ROWS)))
    effects = _effects(world, p.v2) + _effects(world, p.v3, 4)
    world.observe("y", dist.gaussian(p.a + p.b * x + effects, p.vy))


def _item_effects(world: World, variance: float) -> Array:
    """Each cluster meets the same items, one in each of its rows."""
    return np.tile(_effects(world, variance, SIZE)[::CLUSTERS], CLUSTERS)


@case(
    """x ~ 1@0 | 1@vx; x@1; y ~ 1@a x@b | 1[id]@vu 1[item]@0 x[item]@vs; y@vy;
    w ~ 1@aw y@c | 1[id]@vp 1[item]@vi;""",
    [normal("a b aw c", 0, 0.25), invgamma("vy", 5, 4), invgamma("vx vu vs vp vi", 5, 2)],
    clusterid="id item",
    ordinal="w",
)
def crossed(p: Parameters, world: World) -> None:
    _identify(world)
    world.given("item", np.arange(ROWS) % SIZE)
    x = world.observe("x", dist.gaussian(_effects(world, p.vx) + _item_effects(world, p.vx), 1.0))
    mean = p.a + _effects(world, p.vu) + (p.b + _item_effects(world, p.vs)) * x
    y = world.observe("y", dist.gaussian(mean, p.vy))
    effects = _effects(world, p.vp) + _item_effects(world, p.vi)
    world.observe("w", dist.probit(p.aw + p.c * y + effects))


def _has_ordinary_spread(observed: Mapping[str, Array]) -> bool:
    return bool(0.5 < np.nanstd(observed["y"]) < 3)


@case(
    "y ~ 1@a x@b | 1@vu;",
    [
        normal("a b", 0, 0.25),
        invgamma("vu", 5, 2),
        heterogeneity("theta", 2, 0.5),
        by_default(uniform("common", -10, 5)),
    ],
    unlabelled={"theta": ("heterogeneity", "y"), "common": ("log_variance", "y ~ intercept")},
    is_kept=_has_ordinary_spread,
    thinning=20,
    clusterid="id",
    fixed="x",
    options="hev",
)
def hev(p: Parameters, world: World) -> None:
    """A script cannot state a prior for theta or for the common log variance.

    Theta is drawn from its default. The default of the log variance is scaled to the data, and all
    but flat where the likelihood lies. So it is drawn from a wide uniform, and only data far from
    that uniform's ends are kept.
    """
    _identify(world)
    x = world.given("x", np.cos(np.arange(ROWS)))
    precisions = world.latent(dist.gamma(np.ones(CLUSTERS), 0.5 / p.theta), repeats=SIZE)
    variances = np.exp(p.common) / np.maximum(precisions, 1e-100)
    world.observe("y", dist.gaussian(p.a + p.b * x + _effects(world, p.vu), variances))


@case(
    """y ~ 1@usual ((time > 1) * (y.lag - usual))@carry; var(y) ~ 1@noise;
    usual ~ 1@mu; carry ~ 1@mc; noise ~ 1@mn; usual@vu; carry@vc; noise@vn;""",
    [
        normal("mu mn", 0, 0.25),
        normal("mc", 0.3, 0.04),
        invgamma("vu", 5, 4),
        invgamma("vc", 5, 0.15),
        invgamma("vn", 5, 0.8),
    ],
    clusterid="id",
    timeid="time",
    thinning=20,
    latent="id = usual carry noise",
    defaults="blimp",
)
def dsem(p: Parameters, world: World) -> None:
    """Blimp's prior of the first lag depends on the data, so `time > 1` keeps it out."""
    series = 8
    _identify(world, clusters=series)
    times = world.given("time", np.arange(ROWS) % (ROWS // series) + 1)
    effects = dist.multinormal(
        np.tile([p.mu, p.mc, p.mn], (series, 1)), np.diag([p.vu, p.vc, p.vn])
    )
    usual, carry, noise = world.latent(effects, "usual carry noise", ROWS // series).T
    world.observe("y", dist.autoregressive(usual, carry, np.exp(noise), times))


@case(
    "y ~ 1@a ((time > 1) * (y.latent.lag - a))@carry | 1@0;",
    [normal("a", 0, 0.25), normal("carry", 0.3, 0.04)],
    clusterid="id",
    timeid="time",
    ordinal="y",
    thinning=20,
    defaults="blimp",
)
def lagged_probit(p: Parameters, world: World) -> None:
    _identify(world)
    times, ones = world.given("time", np.arange(ROWS) % SIZE + 1), np.ones(ROWS)
    response = world.latent(dist.autoregressive(p.a * ones, p.carry * ones, ones, times))
    world.observe("y", dist.is_positive(response))


CASES = [
    random_slopes,
    two_level_probit,
    two_level_logit_count,
    three_levels,
    crossed,
    hev,
    dsem,
    lagged_probit,
]
