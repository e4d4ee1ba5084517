"""Marker indicators that barely measure their latent.

The marker's fixed loading sets the latent's unit, so every other loading is divided by the marker's
true one. If that may be zero, the ratios have no bound and no sure sign.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from facsem.algebra.expressions import ZERO
from facsem.errors import listed
from facsem.model.indicator_strength import Indicator, indicators
from facsem.model.structure import Model, Quantity, Term

_MAY_BE_ZERO, _CLEAR = 2.5, 4.0  # standard errors
_WEAK = 0.3  # a correlation
_STRONGER = 1.5  # the best indicator's correlation, over the marker's


class _Factor(NamedTuple):
    name: str
    marker: Indicator
    best: Indicator

    @property
    def has_weak_marker(self) -> bool:
        return self.best.z > _CLEAR and self.best.correlation > _STRONGER * self.marker.correlation


def _factors(model: Model) -> Iterator[_Factor]:
    """Yield each latent that has exactly one marker, whose error variance is not known."""
    submodels = {each.variable.name: each for each in model.submodels}
    for latent in model.latents:
        found = indicators(model, latent)
        markers = [each for each in found if not each.loading.varies]
        if len(markers) == 1:
            own = submodels[markers[0].name]
            has_known_error = own.equations[0].variance is ZERO or (
                not own.variable.is_discrete
                and own.family.has_variance
                and not (own.equations[0].variance.varies)
            )
            if own.variable.level == latent.level and not has_known_error:
                yield _Factor(latent.name, markers[0], max(found, key=lambda each: each.z))


def weak_marker_warnings(model: Model) -> dict[str, str]:
    """Return a warning for each latent whose marker may not measure it at all."""
    found = {}
    for factor in _factors(model):
        name, marker, best = factor
        if best.z < _MAY_BE_ZERO:
            found[name] = (
                f"No indicator of '{name}' correlates clearly with the others, so its variance may "
                "be zero, and the data hardly identify its loadings or any slope on it."
            )
        elif marker.z < _MAY_BE_ZERO and factor.has_weak_marker:
            found[name] = (
                f"'{marker.name}' is a weak marker: it sets the scale of '{name}', but correlates "
                f"only {marker.correlation:.2f} with the other indicators. So the other loadings, "
                "and any slope on the latent, are poorly determined. Put a stronger indicator "
                f"first, such as '{best.name}'."
            )
    return found


def group_marker_warnings(models: Sequence[Model]) -> list[list[str]]:
    """Return each group's warnings. Loadings that groups share need be clear in only one."""
    found = [weak_marker_warnings(model) for model in models]
    clear = {
        term.coefficient
        for model, weak in zip(models, found, strict=True)
        for term in _loadings(model, [x.name for x in model.latents if x.name not in weak])
    }
    return [
        [
            text
            for name, text in weak.items()
            if model.shared.isdisjoint(clear & {x.coefficient for x in _loadings(model, [name])})
        ]
        for model, weak in zip(models, found, strict=True)
    ]


def _loadings(model: Model, latents: Sequence[str]) -> list[Term]:
    columns = {model.variables[name].column for name in latents}
    return [term for each in model.equations for term in each.terms if term.value in columns]


def weak_marker_hint(model: Model, unconverged: Sequence[Quantity]) -> str:
    """Return a sentence that names any weak marker of a latent with unconverged loadings."""
    slow = {each.term for each in unconverged}
    weak = [
        f"'{each.marker.name}'"
        for each in (_factors(model) if slow else ())
        if each.name in slow and each.has_weak_marker and each.marker.correlation < _WEAK
    ]
    if not weak:
        return ""
    return (
        f"The likely cause is that {listed(weak)} barely measures the latent whose scale it sets; "
        "put a stronger indicator first."
    )
