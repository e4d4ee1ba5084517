"""Bayesian structural equation models and multiple imputation, by factored regressions."""

from facsem.api import Model, fit, run
from facsem.errors import DataError, FacsemError, FacsemWarning, ScriptError
from facsem.results.fit import Fit
from facsem.version import __version__

__all__ = [
    "DataError",
    "FacsemError",
    "FacsemWarning",
    "Fit",
    "Model",
    "ScriptError",
    "__version__",
    "fit",
    "run",
]
