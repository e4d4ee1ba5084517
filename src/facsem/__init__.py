"""Bayesian structural equation models and multiple imputation, by factored regressions."""

from facsem import startup

with startup.collection_paused():
    from facsem import templates
    from facsem.api import Model, fit, read, run
    from facsem.data.moments import Moments
    from facsem.errors import DataError, FacsemError, FacsemWarning, ScriptError
    from facsem.imputing import impute
    from facsem.measurement.interface import Invariance, invariance
    from facsem.pooling import Pooled, pool, pool_chi_square
    from facsem.results.fit import Fit, compare
    from facsem.results.loading import load
    from facsem.studies.interface import study
    from facsem.studies.tables import Study
    from facsem.translation.lavaan.interface import cfa, growth, sem
    from facsem.version import __version__

__all__ = [
    "DataError",
    "FacsemError",
    "FacsemWarning",
    "Fit",
    "Invariance",
    "Model",
    "Moments",
    "Pooled",
    "ScriptError",
    "Study",
    "__version__",
    "cfa",
    "compare",
    "fit",
    "growth",
    "impute",
    "invariance",
    "load",
    "pool",
    "pool_chi_square",
    "read",
    "run",
    "sem",
    "study",
    "templates",
]
