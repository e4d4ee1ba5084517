"""Bayesian structural equation models and multiple imputation, by factored regressions."""

from facsem import templates
from facsem.api import Model, fit, run
from facsem.errors import DataError, FacsemError, FacsemWarning, ScriptError
from facsem.results.fit import Fit, compare
from facsem.version import __version__

__all__ = [
    "DataError",
    "FacsemError",
    "FacsemWarning",
    "Fit",
    "Model",
    "ScriptError",
    "__version__",
    "compare",
    "fit",
    "run",
    "templates",
]
