"""The plan in words: which step draws what and at what cost, in the order of a sweep."""

from collections.abc import Iterable, Sequence

from facsem.algebra.expressions import Expr, column
from facsem.errors import listed
from facsem.model.structure import Model
from facsem.sampling.density.layout import Layout, layouts_of
from facsem.sampling.planning.joining import Stage
from facsem.sampling.planning.planner import choose_stages


class Plan(str):
    """A string that prints without quotes or escapes at an interactive prompt."""

    def __repr__(self) -> str:
        return str(self)


def describe_plans(models: Sequence[Model], sampler: str) -> list[Plan]:
    """Describe the plan of each of some groups that are sampled together."""
    layouts = layouts_of(models)
    stages = choose_stages(layouts, sampler)
    return [_described(each, [x for x in stages if each.part in x]) for each in layouts]


def _described(layout: Layout, stages: Sequence[Stage]) -> Plan:
    model = layout.model
    names = {slot: str(value.key) for value, slot in layout.coordinates.slots.items()}
    for submodel in model.submodels:
        names |= {each.response: f"{each.name}.latent" for each in submodel.equations}
        variable = submodel.variable
        if submodel.responses[0] in layout.continuous:
            names[submodel.responses[0]] = f"{variable.name} (missing)"
        names[column(f"{variable.name} root", variable.level)] = variable.name
        names[variable.column] = variable.name + " (missing)" * (not variable.is_latent)

    names |= {lag.column: f"{lag.column} (first occasions)" for lag in model.lags}

    def spelled(unknowns: Iterable[Expr]) -> str:
        return listed([names[each] for each in unknowns if each in names], 12)

    lines = []
    for number, stage in enumerate(stages, 1):
        entry = stage[layout.part]
        lines.append(f"{number}. {entry.method}" + ", with other groups" * (len(stage) > 1))
        parts = {
            "parameters": entry.slots,
            "integrates out": entry.integrated,
            "rows": entry.columns,
        }
        lines += [f"     {role}: {spelled(each)}" for role, each in parts.items() if each]
        lines.append(f"     cost: about {float(f'{entry.cost:.2g}'):,.0f} microseconds")
    return Plan("\n".join(lines))
