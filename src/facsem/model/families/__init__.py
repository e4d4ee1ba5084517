"""One module for each distribution that a variable can have.

Every module of this folder is imported here, and registers its own families.
"""

from importlib import import_module
from pkgutil import iter_modules

from facsem.model.equations import Variable
from facsem.model.families.family import DensityFamily, Family, NormalFamily
from facsem.model.families.registry import FAMILIES

__all__ = ["DensityFamily", "Family", "NormalFamily", "predictor_family"]

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")


def predictor_family(variable: Variable) -> NormalFamily:
    """Return the family that a variable has in the automatic model of the predictors."""
    return next(
        family()
        for family in FAMILIES
        if issubclass(family, NormalFamily) and variable.scale in family.predictor_scales
    )
