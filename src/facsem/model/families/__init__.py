"""One module for each kind of distribution that a variable can have."""

from facsem.model.equations import Variable
from facsem.model.families.family import DiscreteFamily, Family, NormalFamily
from facsem.model.families.logit import Logit
from facsem.model.families.multinomial_probit import MultinomialProbit
from facsem.model.families.negative_binomial import NegativeBinomial
from facsem.model.families.normal import Normal
from facsem.model.families.probit import Probit

__all__ = ["DiscreteFamily", "Family", "NormalFamily", "default_family", "latent_normal_family"]


def latent_normal_family(variable: Variable) -> NormalFamily:
    """As a variable has in the predictor model, and under `probit()`."""
    return {"ordinal": Probit, "nominal": MultinomialProbit}.get(variable.scale, Normal)()


def default_family(variable: Variable) -> Family:
    """As an outcome has if no function surrounds it."""
    if variable.scale == "count":
        return NegativeBinomial(positive=variable.gate is not None)
    return Logit() if variable.scale == "nominal" else latent_normal_family(variable)
