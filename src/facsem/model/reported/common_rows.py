"""The derived quantities and Wald tests that reach across groups, and so belong to none."""

from collections.abc import Sequence
from dataclasses import replace

from facsem.algebra.expressions import leaves
from facsem.model.structure import Model


def with_common_rows(models: Sequence[Model]) -> list[Model]:
    """Mark what every group has alike. A statistic of a group's rows only looks alike."""
    if len(models) == 1:
        return list(models)
    rows = {
        each
        for each in set(models[0].quantities).intersection(*(m.quantities for m in models))
        if each.kind == "derived" and not leaves("column", each.value)
    }
    tests = {
        each
        for each in set(models[0].wald_tests).intersection(*(m.wald_tests for m in models))
        if not leaves("column", *each.constraints)
    }
    return [
        replace(
            model,
            quantities=tuple(replace(x, is_common=x in rows) for x in model.quantities),
            wald_tests=tuple(replace(x, is_common=x in tests) for x in model.wald_tests),
        )
        for model in models
    ]
