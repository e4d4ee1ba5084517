"""A case for each family.

An incomplete normal `x` predicts `w`, of the family, and both predict a normal `y`. So each family
is tried as an outcome and as an incomplete predictor.
"""

from collections.abc import Callable, Sequence

import numpy as np

from validation.calibration import distributions as dist
from validation.calibration.case import Case, Parameters
from validation.calibration.distributions import Array, Distribution
from validation.calibration.priors import Prior, invgamma, normal, uniform
from validation.calibration.worlds import World

ROWS = 60
EXPOSURE = np.linspace(0.5, 2, ROWS)
LINE = normal("a b", 0, 0.25)
TWO_LINES = normal("a b a2 b2", 0, 0.25)
VARIANCE = invgamma("vw", 5, 3)
DISPERSION = invgamma("alpha", 4, 1.5)

Family = Callable[[Parameters, Array], Distribution]


def _mediator(
    name: str,
    family: Family,
    equation: str,
    priors: Sequence[Prior],
    limits: tuple[float, float] | None = None,
    **commands: str,
) -> Case:
    is_nominal = "nominal" in commands
    if limits:
        commands["censored"] = f"w = below(w <= {limits[0]}) above(w >= {limits[1]})"

    def story(p: Parameters, world: World) -> None:
        if "fixed" in commands:
            world.given("exposure", EXPOSURE)
        x = world.observe("x", dist.gaussian(np.full(ROWS, p.mx), p.vx))
        w = world.observe("w", family(p, x))
        w = world.censor("w", w, *limits) if limits else w
        term = dist.dummy(w, 2) if is_nominal else w
        world.observe("y", dist.gaussian(p.my + p.yx * x + p.yw * term, p.vy))

    model = f"x ~ 1@mx; x@vx; {equation} y ~ 1@my x@yx w{'.2' * is_nominal}@yw; y@vy;"
    shared = [normal("mx my yx yw", 0, 0.25), invgamma("vx vy", 5, 4)]
    return Case(name, story, model, [*shared, *priors], commands)


CASES = [
    _mediator(
        "normal",
        lambda p, x: dist.gaussian(p.a + p.b * x, p.vw),
        "w ~ 1@a x@b; w@vw;",
        [LINE, VARIANCE],
    ),
    _mediator(
        "binary_probit",
        lambda p, x: dist.probit(p.a + p.b * x),
        "w ~ 1@a x@b;",
        [LINE],
        ordinal="w",
    ),
    _mediator(
        "ordinal_probit",
        lambda p, x: dist.probit(p.a + p.b * x, p.cut2, p.cut3),
        "w ~ 1@a x@b; w | t1@0 t2@cut2 t3@cut3;",
        [normal("a cut2", 0.7, 0.16), normal("b", 0, 0.25), normal("cut3", 1.4, 0.16)],
        ordinal="w",
    ),
    _mediator(
        "logit",
        lambda p, x: dist.logit(p.a + p.b * x),
        "logit(w) ~ 1@a x@b;",
        [normal("a b", 0, 1)],
        ordinal="w",
    ),
    _mediator(
        "cumulative_logit",
        lambda p, x: dist.cumulative_logit(p.a + p.b * x, p.cut2, p.cut3),
        "logit(w) ~ 1@a x@b; w | t1@0 t2@cut2 t3@cut3;",
        [normal("a cut2", 1, 0.25), normal("b", 0, 1), normal("cut3", 2, 0.25)],
        ordinal="w",
    ),
    _mediator(
        "multinomial_logit",
        lambda p, x: dist.logit(p.a + p.b * x, p.a2 + p.b2 * x),
        "w.1 ~ 1@a x@b; w.2 ~ 1@a2 x@b2;",
        [TWO_LINES],
        nominal="w",
    ),
    _mediator(
        "multinomial_probit",
        lambda p, x: dist.multinomial_probit(p.a + p.b * x, p.a2 + p.b2 * x),
        "probit(w) ~ x; w.1 ~ 1@a x@b; w.2 ~ 1@a2 x@b2;",
        [TWO_LINES],
        nominal="w",
    ),
    _mediator(
        "poisson",
        lambda p, x: dist.poisson(p.a + p.b * x + np.log(EXPOSURE)),
        "w ~ 1@a x@b (ln(exposure))@1; w@0;",
        [normal("a b", 0.2, 0.09)],
        count="w",
        fixed="exposure",
    ),
    _mediator(
        "negative_binomial",
        lambda p, x: dist.negative_binomial(p.a + p.b * x, p.alpha),
        "w ~ 1@a x@b; w@alpha;",
        [normal("a b", 0.2, 0.09), DISPERSION],
        count="w",
    ),
    _mediator(
        "zero_inflated",
        lambda p, x: dist.zero_inflated(
            p.a2 + p.b2 * x, dist.negative_binomial(p.a + p.b * x, p.alpha)
        ),
        "w ~ 1@a x@b; w@alpha; w.zero ~ 1@a2 x@b2;",
        [normal("a", 0.8, 0.09), normal("b", 0, 0.09), normal("a2 b2", -0.5, 0.5), DISPERSION],
        count="w",
        inflated="w",
    ),
    _mediator(
        "hurdle",
        lambda p, x: dist.two_part(
            dist.probit(p.a2 + p.b2 * x), dist.negative_binomial(p.a + p.b * x, p.alpha, lowest=1)
        ),
        "w ~ 1@a x@b; w@alpha; w.nonzero ~ 1@a2 x@b2;",
        [normal("a b a2 b2", 0.2, 0.09), DISPERSION],
        count="w",
        twopart="w",
    ),
    _mediator(
        "two_part_lognormal",
        lambda p, x: dist.two_part(
            dist.probit(p.a2 + p.b2 * x), dist.lognormal(p.a + p.b * x, p.vw)
        ),
        "ln(w) ~ 1@a x@b; w@vw; w.nonzero ~ 1@a2 x@b2;",
        [normal("a b a2 b2", 0.2, 0.09), invgamma("vw", 5, 1)],
        twopart="w",
    ),
    _mediator(
        "yeo_johnson",
        lambda p, x: dist.yeo_johnson(p.a + p.b * x, p.vw, p.power),
        "yjt(w, power) ~ 1@a x@b; w@vw;",
        [LINE, VARIANCE, uniform("power", 0.4, 1.6)],
    ),
    _mediator(
        "student",
        lambda p, x: dist.student(p.a + p.b * x, p.vw, p.df),
        "student(w, df) ~ 1@a x@b; w@vw;",
        [LINE, VARIANCE, uniform("df", 2, 10)],
    ),
    _mediator(
        "beta",
        lambda p, x: dist.beta(p.a + p.b * x, p.phi),
        "beta(w, phi) ~ 1@a x@b;",
        [LINE, uniform("phi", 3, 15)],
    ),
    *(
        _mediator(
            name,
            lambda p, x, limits=limits: dist.tobit(p.a + p.b * x, p.vw, *limits),
            "w ~ 1@a x@b; w@vw;",
            [LINE, VARIANCE],
            limits,
        )
        for name, limits in (("censored", (-0.5, 1.0)), ("mostly_censored", (0.8, 3.0)))
    ),
    _mediator(
        "log_variance",
        lambda p, x: dist.gaussian(p.a + p.b * x, np.exp(p.a2 + p.b2 * x)),
        "w ~ 1@a x@b; var(w) ~ 1@a2 x@b2;",
        [TWO_LINES],
    ),
]
