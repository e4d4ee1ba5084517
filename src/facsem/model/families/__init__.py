"""One module for each way in which a variable follows from normal responses."""

from facsem.model.families.family import Family
from facsem.model.families.multinomial_probit import MultinomialProbit
from facsem.model.families.normal import Normal
from facsem.model.families.probit import Probit

FAMILIES: dict[str, Family] = {
    "continuous": Normal(),
    "latent": Normal(),
    "ordinal": Probit(),
    "nominal": MultinomialProbit(),
}
