"""Families that the package does not have, each written as a module of it would be."""

import math

import numpy as np
from scipy import special

from facsem.algebra.expressions import ONE, ZERO, call, exp, log, shared, total
from facsem.errors import DataError
from facsem.model.families import DensityFamily
from facsem.model.families.family import LocationScale, marginal_thresholds
from facsem.model.families.negative_binomial import log_rising


class Weibull(DensityFamily):
    """A function on the left of `~`, a bounded continuous variable and a positive shape."""

    name, function = "Weibull", "weibull"
    shape_role, shape_bounds = "shape", (0.0, math.inf)
    ratio_kind = "rate_ratio"
    link_label, axis_note = "log link", "log of the scale"

    @classmethod
    def read(cls, request):
        family = super().read(request)
        if (faulty := request.variable.values <= 0).any():
            raise DataError(f"weibull() needs positive values: {request.design.name_rows(faulty)}")
        return family

    def log_density(self, submodel):
        y, k = submodel.variable.column, submodel.shape
        score = shared(k * (log(y) - submodel.equations[0].mean))
        return log(k) - log(y) + score - exp(score)

    def sample(self, variable, arguments, rng):
        return np.exp(arguments["mean"]) * rng.weibull(arguments["shape"])

    def expectations(self, submodel):
        return {"": exp(submodel.equations[0].mean + log_rising(ONE, 1 / submodel.shape))}

    def location_scales(self, submodel, peers):
        return [LocationScale.observed(np.log(submodel.variable.values))]

    def start(self, submodel, point, rng):
        return np.log(point[submodel.variable.column])[None]


class Logistic(DensityFamily):
    """Residuals that are not normal, with a squared scale in place of a variance."""

    name = function = "logistic"
    has_variance = has_identity_link = True

    def log_density(self, submodel):
        (equation,) = submodel.equations
        score = shared((submodel.variable.column - equation.mean) / equation.sd)
        return score - 2 * call("softplus", score) - log(equation.sd)

    def arguments(self, submodel):
        return {"mean": submodel.equations[0].mean, "scale": submodel.equations[0].sd}

    def sample(self, variable, arguments, rng):
        return rng.logistic(arguments["mean"], arguments["scale"])

    def residual_variance(self, submodel, variance):
        return variance * (math.pi**2 / 3)

    def location_scales(self, submodel, peers):
        return [LocationScale.observed(submodel.variable.values)]

    def start(self, submodel, point, rng):
        return point[submodel.variable.column][None]


class ExtraOnes(DensityFamily):
    """A declaring command and a second equation: `y.one` is the logit of a structural 1."""

    name, command = "one-inflated Poisson", "ones"
    scales = ("count",)

    def responses(self, variable):
        return {variable.name: variable.response(), f"{variable.name}.one": variable.response(1)}

    def regressed(self, variable):
        return [variable.name]

    def log_density(self, submodel):
        y, (mean, odds) = submodel.variable.column, (shared(e.mean) for e in submodel.equations)
        poisson = shared(y * mean - exp(mean) - log_rising(ONE, y))
        extra = call("eq", y, 1.0) * call("softplus", odds - poisson)
        return poisson + extra - call("softplus", odds)

    def arguments(self, submodel):
        return {"mean": submodel.equations[0].mean, "odds": submodel.equations[1].mean}

    def sample(self, variable, arguments, rng):
        is_one = rng.logistic(arguments["odds"]) > 0
        return np.where(is_one, 1.0, rng.poisson(np.exp(arguments["mean"])))

    def expectations(self, submodel):
        share = call("logistic", submodel.equations[1].mean)
        return {"": share + (1 - share) * exp(submodel.equations[0].mean)}

    def location_scales(self, submodel, peers):
        mean = np.nanmean(submodel.variable.values)
        return [LocationScale.of(np.log(mean), 1.0), LocationScale.of(0.0, 1.0)]

    def start(self, submodel, point, rng):
        counts = point[submodel.variable.column]
        return np.array([np.log(counts + 0.5), (counts == 1) - 1.0])


class LogLog(DensityFamily):
    """Ordered categories with thresholds: the latent response has a Gumbel residual."""

    name = function = "loglog"
    scales = ("ordinal",)
    has_thresholds = True

    def expectations(self, submodel):
        mean = shared(submodel.equations[0].mean)
        below = [ZERO, *(exp(-exp(mean - cut)) for cut in submodel.thresholds), ONE]
        return {
            name: below[k + 1] - below[k] for k, name in enumerate(submodel.variable.levels.names)
        }

    def log_density(self, submodel):
        variable = submodel.variable
        pairs = zip(variable.levels.codes, self.expectations(submodel).values(), strict=True)
        return log(total(call("eq", variable.column, code) * share for code, share in pairs))

    def arguments(self, submodel):
        mean = submodel.equations[0].mean
        return {f"t{k}": cut - mean for k, cut in enumerate(submodel.thresholds, 1)}

    def sample(self, variable, arguments, rng):
        cuts = np.array([*arguments.values()])
        return np.take(variable.levels.codes, (rng.gumbel(size=cuts.shape[1]) > cuts).sum(axis=0))

    def start_thresholds(self, variable):
        return -np.log(-special.log_ndtr(marginal_thresholds(variable)))

    def location_scales(self, submodel, peers):
        return [LocationScale.of(-self.start_thresholds(submodel.variable)[0], 1.3)]

    def start(self, submodel, point, rng):
        return 0.5 * submodel.variable.levels.index(point[submodel.variable.column])[None]
