"""The plan in words: which step draws what and at what cost, in the order of a sweep."""

from collections.abc import Iterable

from facsem.algebra.expressions import Expr, column
from facsem.errors import listed
from facsem.model.structure import Model
from facsem.sampling.density.layout import Layout
from facsem.sampling.planning.planner import choose_steps


class Plan(str):
    """A string that prints without quotes or escapes at an interactive prompt."""

    def __repr__(self) -> str:
        return str(self)


def describe_plan(model: Model, fallback: bool) -> Plan:
    layout = Layout(model)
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
    for number, entry in enumerate(choose_steps(layout, fallback), 1):
        lines.append(f"{number}. {entry.method}")
        parts = {
            "parameters": entry.slots,
            "integrates out": entry.integrated,
            "rows": entry.columns,
        }
        lines += [f"     {role}: {spelled(each)}" for role, each in parts.items() if each]
        lines.append(f"     cost: about {float(f'{entry.cost:.2g}'):,.0f} microseconds")
    return Plan("\n".join(lines))
