"""Hypotheses that are stated after a fit, and the table of their Bayes factors."""

from dataclasses import replace

import pandas as pd

from facsem.errors import FacsemError, warn_user
from facsem.language.keywords import override
from facsem.model.groups import build_groups
from facsem.results.assessment.bayes_factors import bayes_factors
from facsem.results.result import Result


def bayes_factor_table(result: Result, hypotheses: object) -> pd.DataFrame:
    """Return the Bayes factors of hypotheses in WALDTEST's syntax, or else of the script's own."""
    whole = result.whole or result
    fitted, models = whole.fitted(), [each.sampled.model for each in whole.posteriors]
    if hypotheses is not None:  # parameters go by name, so the draws serve a model built anew
        commands = override(whole.recipe.commands, {"waldtest": hypotheses})
        models = [each.model for each in build_groups(replace(whole.recipe, commands=commands))]
    if models[0].rotation:
        raise FacsemError(
            "a model with exploratory factors has no Bayes factors, since its prior is not stated "
            "for rotated parameters; use WALDTEST, or facsem.compare"
        )
    if not any(each.wald_tests for each in models):
        raise FacsemError(
            "there is no hypothesis to test; label some parameters, and give one as in "
            "fit.bayes_factors('b = 0')"
        )
    parts = []
    for (group, posterior), model in zip(fitted, models, strict=False):
        if any(posterior is each for each in result.posteriors):
            tests = [each for each in model.wald_tests if not each.is_common]
            parts.append((group.label, posterior.sampled, tests))
    parts.append((None, fitted[0][1].sampled, [x for x in models[0].wald_tests if x.is_common]))
    tables = [
        bayes_factors(run, tests, warn_user).assign(group=label)
        for label, run, tests in parts
        if tests
    ]
    table = pd.concat(tables, ignore_index=True)
    return table if result.is_grouped else table.drop(columns="group")
