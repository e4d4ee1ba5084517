"""Cases with several groups, which share some parameters."""

import numpy as np

from validation.calibration import distributions as dist
from validation.calibration.case import Parameters, case
from validation.calibration.priors import invgamma, normal
from validation.calibration.worlds import World

GROUPS = np.repeat([1, 2], [40, 30])


def _by_group(first: float, second: float) -> dist.Array:
    return np.where(GROUPS == 1, first, second)


@case(
    """y1 ~ 1@a1 f@1; y2 ~ 1@a2 f@l2; y3 ~ 1@a3 f@l3; y1@v1; y2@v2; y3@v3;
    MODEL[1]: f@vf; MODEL[2]: f@wf; f ~ 1@mean; y3 ~ 1@b3;""",
    [
        normal("a1 a2 a3 b3 mean", 0, 1),
        normal("l2 l3", 1, 0.09),
        invgamma("vf wf v1 v2 v3", 4, 2),
    ],
    latent="f",
    group="g",
    equal="a1 a2 l2 l3 v1 v2 v3",
)
def factor_in_groups(p: Parameters, world: World) -> None:
    """Partial invariance: the third intercept differs."""
    world.given("g", GROUPS)
    f = world.latent(dist.gaussian(_by_group(0, p.mean), _by_group(p.vf, p.wf)), "f")
    world.observe("y1", dist.gaussian(p.a1 + f, p.v1))
    world.observe("y2", dist.gaussian(p.a2 + p.l2 * f, p.v2))
    world.observe("y3", dist.gaussian(_by_group(p.a3, p.b3) + p.l3 * f, p.v3))


@case(
    """y1 ~ 1@a1 f@1; y2 ~ 1@a2 f@l2; y3 ~ 1@a3 f@l3; y1 | t1@0 t2@cut1; y2 | t1@0 t2@cut2;
    MODEL[1]: f@vf; MODEL[2]: f@wf; f ~ 1@mean;""",
    [
        normal("a1 a2 a3 mean", 0.3, 0.16),
        normal("l2 l3 cut1 cut2", 1, 0.09),
        invgamma("vf wf", 5, 4),
    ],
    latent="f",
    ordinal="y1:y3",
    group="g",
    equal="l2 l3 thresholds",
    thinning=20,
)
def ordinal_in_groups(p: Parameters, world: World) -> None:
    """A category may be empty in one group."""
    world.given("g", GROUPS)
    f = world.latent(dist.gaussian(_by_group(0, p.mean), _by_group(p.vf, p.wf)), "f")
    world.observe("y1", dist.probit(p.a1 + f, p.cut1))
    world.observe("y2", dist.probit(p.a2 + p.l2 * f, p.cut2))
    world.observe("y3", dist.probit(p.a3 + p.l3 * f))


CASES = [factor_in_groups, ordinal_in_groups]
