"""The measures of fit that a page computes unasked. It allows more time than the text report."""

from collections.abc import Sequence

from facsem.algebra.expressions import leaves
from facsem.errors import FacsemError
from facsem.model.linear_form import NotLinear, plain_form
from facsem.model.structure import Model
from facsem.results.assessment.saturated import is_continuous
from facsem.results.posterior import Posterior
from facsem.results.text_layout import heading, paragraph

_MOST_VARIABLES, _MOST_ROWS = 20, 5000
_SLOW = "{} can take minutes. For them, add 'OPTIONS: fit;' to the script, or call fit.{}()."
_NO_INDICES = _SLOW.format("Fit indices", "fit_indices")
_NO_CRITERIA = _SLOW.format("Information criteria", "information_criteria")


def _is_quick(model: Model) -> bool:
    """Return whether the criteria are cheap: the model is small, with no joint latent responses."""
    if model.lags:
        return False
    written = [each for each in model.submodels if not each.automatic]
    responses = {x for s in written if s.variable.categories for x in s.responses}
    tied = [e.response for b in model.blocks if len(b.equations) > 1 for e in b.equations]
    tied += leaves("column", *(e.mean for s in written for e in s.equations))
    count = len(model.variables) - len(model.latents)
    return count <= _MOST_VARIABLES and len(model.design) <= _MOST_ROWS and not responses & {*tied}


def _has_exact_indices(model: Model) -> bool:
    """Otherwise they say nothing, or the saturated model has to be simulated."""
    try:
        return bool(model.degrees_of_freedom) and is_continuous(model, plain_form(model))
    except NotLinear:
        return False


def section(posteriors: Sequence[Posterior]) -> list[str]:
    """Return the section on the fit of one model to all its groups."""
    posterior, models = posteriors[0], [each.sampled.model for each in posteriors]
    model, assessor, is_quick = models[0], posterior.assessor, all(map(_is_quick, models))
    if all(each.automatic for each in model.submodels):
        return []
    if "fit" in posterior.recipe.script.options or (
        is_quick and all(map(_has_exact_indices, models))
    ):
        return assessor.section(True)
    opening = assessor.section(False) or [
        heading("Model fit"),
        *[paragraph(_NO_INDICES)] * bool(model.degrees_of_freedom),
    ]
    try:
        criteria = assessor.criteria_lines() if is_quick else [paragraph(_NO_CRITERIA)]
    except FacsemError as reason:
        criteria = [paragraph(f"Left out: {reason}.")]
    return [*opening, *criteria]
