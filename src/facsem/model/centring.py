"""CENTER: what is subtracted from a variable wherever it predicts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from facsem.algebra.expressions import Expr, constant, parameter, substitute, unnamed
from facsem.language.syntax import Script
from facsem.model.catalog import Catalog
from facsem.model.predictors import PredictorModel
from facsem.model.structure import Submodel, Term, Variable

_GRAND_MEAN, _GROUP_MEAN = ("grandmean", "cgm"), ("groupmean", "cwc")


def centred_names(script: Script, catalog: Catalog) -> list[str]:
    for member in script.lists.get("center", []):
        if member.group and member.group.key in _GROUP_MEAN:
            raise member.group.at.error("centring at group means is not supported yet")
        if member.group and member.group.key not in _GRAND_MEAN:
            raise member.group.at.error("write 'grandmean =' or 'groupmean =' here")
    return list(dict.fromkeys(catalog.column_name(name) for name in script.names("center")))


@dataclass
class Centring:
    centres: dict[Expr, Expr] = field(default_factory=dict)  # by column or dummy code
    held: dict[Expr, Expr] = field(default_factory=dict)
    response_scales: dict[Expr, Expr] = field(default_factory=dict)

    def apply(self, written: Expr) -> Expr:
        new = {value: value - centre for value, centre in self.centres.items()}
        new |= {value: value * scale for value, scale in self.response_scales.items()}
        return unnamed(substitute(written, new))

    def centred(self, submodel: Submodel) -> Submodel:
        equations = [
            replace(
                each, terms=self._terms(each.terms), variance_terms=self._terms(each.variance_terms)
            )
            for each in submodel.equations
        ]
        return replace(submodel, equations=tuple(equations))

    def _terms(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(replace(term, value=self.apply(term.written)) for term in terms)


def find_centres(
    variables: Mapping[str, Variable], names: list[str], predictors: PredictorModel
) -> Centring:
    centring = Centring()
    automatic = {each.variable.name: each for each in predictors.submodels}
    for name, scale in predictors.scales.items():
        centring.response_scales[automatic[name].responses[0]] = scale
    for variable in (variables[name] for name in names):
        if variable.name in automatic and variable.scale != "nominal":
            centring.centres[variable.column] = predictors.centre(variable)
            continue
        for name, value in variable.regressors(first=0).items():
            if (variable.gate or variable).unknown.any():
                centring.centres[value] = parameter(f"mean({name})")
                centring.held[centring.centres[value]] = unnamed(value)
            else:
                centring.centres[value] = constant(variable.observed_mean(value))
    return centring
