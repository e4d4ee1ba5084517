"""The opening of a report on several groups: the groups, what they share, and what spans them."""

from collections.abc import Iterator, Sequence

from facsem.errors import listed
from facsem.model.groups import Group
from facsem.model.structure import Model, roles
from facsem.results import report
from facsem.results.text_layout import aligned, heading, paragraph
from facsem.sampling.run import Run

_MOST_LISTED = 40


def groups_section(groups: Sequence[Group]) -> Iterator[str]:
    models = [each.model for each in groups]
    yield heading("Groups")
    rows = [
        (g.title, f"{len(g.model.design):,} rows", "" if k else "reference")
        for k, g in enumerate(groups)
    ]
    yield from aligned(rows)
    equal = _equal_parameters(models)
    yield paragraph(
        f"Equal across groups: {listed(equal, _MOST_LISTED) or 'nothing'}.", rest="      "
    )
    count, df = len({x for m in models for x in m.parameters}), models[0].degrees_of_freedom
    yield f"  {count:,} free parameters in all" + (
        "" if df is None else f", {df:,} degree{'s' * (df != 1)} of freedom"
    )


def _equal_parameters(models: Sequence[Model]) -> list[str]:
    """Name the parameters that stand in the equations of more than one group."""
    seen, found = set[object](), dict[str, None]()
    for model in models:
        own = [value for value, _ in roles(model.submodels, model.blocks) if value in model.shared]
        found |= dict.fromkeys(value.key for value in own if value in seen)
        seen.update(own)
    return [*found]


def overview(groups: Sequence[Group], common: Run, assessment: Sequence[str]) -> Iterator[str]:
    """Yield what concerns all groups. `common` has the rows that belong to none of them."""
    yield from groups_section(groups)
    yield from assessment
    yield from report.estimate_sections(common)
    yield from report.wald_section(common)
