"""A case for each kind of structure at one level."""

import numpy as np

from validation.calibration import distributions as dist
from validation.calibration.case import Parameters, case
from validation.calibration.priors import (
    by_default,
    halft,
    invgamma,
    invwishart,
    invwishart_as_regressions,
    lkj,
    normal,
    uniform,
)
from validation.calibration.worlds import World

ROWS = 50
ZEROS = np.zeros(ROWS)


@case(
    "x ~ 1@mx; m ~ 1@mm x@a; y ~ 1@my x@bx m@bm x*m@bxm; x@vx; m@vm; y@vy;",
    [normal("mx mm my a bx bm bxm", 0, 0.36), invgamma("vx vm vy", 5, 4)],
)
def interaction(p: Parameters, world: World) -> None:
    """The predictors are missing at random, the more often the higher `y` is."""
    x = world.observe("x", dist.gaussian(ZEROS + p.mx, p.vx), missing=0)
    m = world.observe("m", dist.gaussian(p.mm + p.a * x, p.vm), missing=0)
    y = world.observe("y", dist.gaussian(p.my + p.bx * x + p.bm * m + p.bxm * x * m, p.vy), 0)
    for name in "xm":
        world.hide(name, world.latent(dist.probit(np.tanh(y) / 2 - 0.7)))


@case(
    "y ~ 1@a x@bx m@bm x*m@bxm; y@vy;",
    [
        normal("a bx bm bxm", 0, 0.25),
        invgamma("vy", 5, 4),
        by_default(normal("mx mm", 0, 1)),
        invwishart_as_regressions("vx vm xm", 1, 3),
    ],
    unlabelled={
        "mx": ("predictor_mean", "x"),
        "mm": ("predictor_mean", "m"),
        "vx": ("predictor_variance", "x"),
        "vm": ("predictor_variance", "m"),
        "xm": ("predictor_coefficient", "x ~ m"),
    },
    center="x m",
    options="xprior1",
    defaults="blimp",
)
def predictor_model(p: Parameters, world: World) -> None:
    """Blimp's priors of the means are flat. But shifting a centred predictor shifts the posterior
    of its mean and changes nothing else, so the ranks are uniform however the means are drawn.
    """
    precision = np.array([[1, -p.xm], [-p.xm, p.vx / p.vm]]) / p.vx
    means = np.tile([p.mx, p.mm], (ROWS, 1))
    x, m = (world.observe("x m", dist.multinormal(means, np.linalg.inv(precision))) - means).T
    world.observe("y", dist.gaussian(p.a + p.bx * x + p.bm * m + p.bxm * x * m, p.vy))


@case(
    "y ~ 1@a (x > cut)@jump; y@vy;",
    [normal("a", 0, 1), normal("jump", 1, 0.09), uniform("cut", -1, 1), invgamma("vy", 5, 4)],
    fixed="x",
    thinning=20,
)
def change_point(p: Parameters, world: World) -> None:
    x = world.given("x", np.linspace(-2, 2, ROWS))
    world.observe("y", dist.gaussian(p.a + p.jump * (x > p.cut), p.vy))


@case(
    "y ~ 1@a x@b; y@vy; y.missing ~ 1@am y@bm;",
    [normal("a b bm", 0.5, 0.16), normal("am", -1, 0.09), invgamma("vy", 5, 4)],
    fixed="x",
)
def selection(p: Parameters, world: World) -> None:
    x = world.given("x", np.linspace(-2, 2, ROWS))
    y = world.observe("y", dist.gaussian(p.a + p.b * x, p.vy), missing=0)
    world.hide("y", world.latent(dist.probit(p.am + p.bm * y)))


@case(
    """y1 ~ 1@a1 x@b; y2 ~ 1@a2; y3 ~ 1@a3; y1@v1; y2@v2; y3@v3;
    y1 ~~ y2@r12; y1 ~~ y3@r13; y2 ~~ y3@r23;""",
    [normal("a1 a2 a3 b", 0, 1), invwishart("v1 v2 v3 r12 r13 r23", "y1 y2 y3", 3, 7)],
    fixed="x",
)
def correlated_residuals(p: Parameters, world: World) -> None:
    x = world.given("x", np.linspace(-2, 2, ROWS))
    means = np.column_stack([p.a1 + p.b * x, ZEROS + p.a2, ZEROS + p.a3])
    covariance = dist.covariance_matrix([p.v1, p.v2, p.v3], p.r12, p.r13, p.r23)
    world.observe("y1 y2 y3", dist.multinormal(means, covariance))


@case(
    "y1 ~ 1@a; y2 ~ 1@a; y3 ~ 1@a3; y1@v; y2@v; y3@v3; y1 ~~ y2@r12; y2 ~~ y3@r23;",
    [normal("a a3", 0, 1), invgamma("v v3", 5, 4), uniform("r12 r23", -0.7, 0.7)],
)
def patterned_covariance(p: Parameters, world: World) -> None:
    covariance = dist.covariance_matrix([p.v, p.v, p.v3], p.r12, 0, p.r23)
    world.observe("y1 y2 y3", dist.multinormal(np.tile([p.a, p.a, p.a3], (ROWS, 1)), covariance))


@case(
    "y1 ~ 1@a1 f@1; y2 ~ 1@a2 f@l2; y3 ~ 1@a3 f@l3; f@vf; y1@v1; y2@v2; y3@v3;",
    [normal("a1 a2 a3", 0, 1), normal("l2 l3", 1, 0.09), invgamma("vf v1 v2 v3", 4, 2)],
    latent="f",
)
def factor(p: Parameters, world: World) -> None:
    loadings = np.array([1, p.l2, p.l3])
    covariance = p.vf * np.outer(loadings, loadings) + np.diag([p.v1, p.v2, p.v3])
    world.observe("y1 y2 y3", dist.multinormal(np.tile([p.a1, p.a2, p.a3], (ROWS, 1)), covariance))


@case(
    """y1 ~ 1@a1 f@1; y2 ~ 1@a2 f@l2; y3 ~ 1@a3 f@l3; f@vf;
    y1 | t1@0 t2@cut1; y2 | t1@0 t2@cut2;""",
    [normal("a1 a2 a3", 0.4, 0.16), normal("l2 l3 cut1 cut2", 1, 0.09), invgamma("vf", 5, 4)],
    latent="f",
    ordinal="y1:y3",
    thinning=20,
)
def ordinal_factor(p: Parameters, world: World) -> None:
    f = world.latent(dist.gaussian(ZEROS, p.vf), "f")
    world.observe("y1", dist.probit(p.a1 + f, p.cut1))
    world.observe("y2", dist.probit(p.a2 + p.l2 * f, p.cut2))
    world.observe("y3", dist.probit(p.a3 + p.l3 * f))


@case(
    "logit(y1) ~ 1@a1 f@1; logit(y2) ~ 1@a2 f@l2; y3 ~ 1@a3 f@l3; y3@alpha; f@vf;",
    [
        normal("a1 a2 a3", 0, 0.25),
        normal("l2 l3", 0.6, 0.04),
        invgamma("vf", 5, 4),
        invgamma("alpha", 5, 3),
    ],
    latent="f",
    ordinal="y1 y2",
    count="y3",
    thinning=20,
)
def logit_count_factor(p: Parameters, world: World) -> None:
    f = world.latent(dist.gaussian(ZEROS, p.vf), "f")
    world.observe("y1", dist.logit(p.a1 + f))
    world.observe("y2", dist.logit(p.a2 + p.l2 * f))
    world.observe("y3", dist.negative_binomial(p.a3 + p.l3 * f, p.alpha))


@case(
    """x1 ~ 1@0 f@1; x2 ~ 1@0 f@lf; m1 ~ 1@0 g@1; m2 ~ 1@0 g@lg; x1@ve; x2@ve; m1@ve; m2@ve;
    y ~ 1@a f@bf g@bg f*g@bfg; y@vy; f@vf; g@vg; f ~~ g@r;""",
    [
        normal("a bf bg bfg", 0, 0.25),
        normal("lf lg", 1, 0.04),
        invgamma("vf vg vy", 5, 4),
        invgamma("ve", 5, 2),
        lkj("r", "f g", 4),
    ],
    latent="f g",
)
def latent_interaction(p: Parameters, world: World) -> None:
    covariance = dist.covariance_matrix([p.vf, p.vg], p.r)
    f, g = world.latent(dist.multinormal(np.zeros((ROWS, 2)), covariance), "f g").T
    for name, mean in {"x1": f, "x2": p.lf * f, "m1": g, "m2": p.lg * g}.items():
        world.observe(name, dist.gaussian(mean, p.ve))
    world.observe("y", dist.gaussian(p.a + p.bf * f + p.bg * g + p.bfg * f * g, p.vy))


@case(
    """{ t in 1:3 } : off[t] = y[t] - (start + [t-1] * slope);
    { t in 1:4 } : y[t] ~ 1@start slope@[t-1];
    { t in 2:4 } : y[t] ~ off[t-1]@rho;
    y1:y4@ve; start ~ 1@m0; slope ~ 1@m1; start@v0; slope@v1; start ~~ slope@r;""",
    [
        normal("m0 m1", 0, 1),
        invgamma("ve v0", 5, 3),
        halft("v1", 6, 0.5),
        lkj("r", "start slope", 2),
        uniform("rho", -0.3, 0.6),
    ],
    latent="start slope",
)
def growth_autoregressive(p: Parameters, world: World) -> None:
    basis = np.column_stack([np.ones(4), np.arange(4)])
    carried = np.linalg.inv(np.eye(4) - p.rho * np.eye(4, k=-1))
    growth = basis @ dist.covariance_matrix([p.v0, p.v1], p.r) @ basis.T
    means = np.tile(basis @ [p.m0, p.m1], (ROWS, 1))
    world.observe("y1 y2 y3 y4", dist.multinormal(means, growth + p.ve * carried @ carried.T))


@case(
    """{ t in 1:3 } : y[t] ~ 1@start slope@[t-1]; y1:y3 | t1@0 t2@1; y1:y3@ve;
    start ~ 1@m0; slope ~ 1@m1; start@v0; slope@v1;""",
    [
        normal("m0", 0.3, 0.09),
        normal("m1", 0.2, 0.04),
        invgamma("ve v0", 5, 2),
        invgamma("v1", 5, 0.5),
    ],
    latent="start slope",
    ordinal="y1:y3",
)
def ordinal_growth(p: Parameters, world: World) -> None:
    start = world.latent(dist.gaussian(ZEROS + p.m0, p.v0), "start")
    slope = world.latent(dist.gaussian(ZEROS + p.m1, p.v1), "slope")
    for wave in range(3):
        world.observe(f"y{wave + 1}", dist.probit((start + wave * slope) / p.ve**0.5, p.ve**-0.5))


@case(
    """{ t in 1:5 } : y[t] ~ 1@start (max([t] - knot, 0))@gain; y1:y5@ve;
    start ~ 1@m0; knot ~ 1@mk; start@v0; knot@vk;""",
    [
        normal("m0", 0, 1),
        normal("mk", 2.5, 0.09),
        normal("gain", 1.5, 0.09),
        invgamma("ve v0 vk", 5, 1.5),
    ],
    latent="start knot",
)
def random_knot(p: Parameters, world: World) -> None:
    start = world.latent(dist.gaussian(ZEROS + p.m0, p.v0), "start")
    knot = world.latent(dist.gaussian(ZEROS + p.mk, p.vk), "knot")
    for wave in range(1, 6):
        world.observe(f"y{wave}", dist.gaussian(start + p.gain * np.maximum(wave - knot, 0), p.ve))


@case(
    "a ~ 1@i b@ab x@s; b ~ 1@j a@ba w@t; a ~~ b@r; a@va; b@vb;",
    [
        normal("i j", 0, 1),
        normal("s t", 1, 0.04),
        uniform("ab ba", -0.8, 0.8),
        invwishart("va vb r", "a b", 4, 7),
    ],
    fixed="x w",
)
def feedback(p: Parameters, world: World) -> None:
    x, w = world.given("x", np.linspace(-2, 2, ROWS)), world.given("w", np.cos(np.arange(ROWS)))
    multipliers = np.linalg.inv([[1, -p.ab], [-p.ba, 1]])
    means = multipliers @ np.array([p.i + p.s * x, p.j + p.t * w])
    spread = multipliers @ dist.covariance_matrix([p.va, p.vb], p.r) @ multipliers.T
    world.observe("a b", dist.multinormal(means.T, spread))


CASES = [
    interaction,
    predictor_model,
    change_point,
    selection,
    correlated_residuals,
    patterned_covariance,
    feedback,
    factor,
    ordinal_factor,
    logit_count_factor,
    latent_interaction,
    growth_autoregressive,
    ordinal_growth,
    random_knot,
]
