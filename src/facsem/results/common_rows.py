"""The derived quantities and Wald tests that reach across groups, and so belong to none."""

from collections.abc import Sequence
from dataclasses import replace

from facsem.algebra.expressions import leaves
from facsem.model.structure import Quantity, WaldTest
from facsem.sampling.run import Run


def with_common_rows_apart(runs: Sequence[Run]) -> list[Run]:
    """Return each group's run without the rows that all have alike, then a run of those alone."""
    models = [run.model for run in runs]
    rows = [set[Quantity | WaldTest]([*each.quantities, *each.wald_tests]) for each in models]
    common = {
        each
        for each in rows[0].intersection(*rows)
        if not (isinstance(each, Quantity) and each.kind != "derived")
        and not leaves(
            "column", *([each.value] if isinstance(each, Quantity) else each.constraints)
        )
    }

    def with_rows(run: Run, are_common: bool) -> Run:
        rows = tuple(x for x in run.model.quantities if (x in common) == are_common)
        tests = tuple(x for x in run.model.wald_tests if (x in common) == are_common)
        model = replace(run.model, quantities=rows, wald_tests=tests)
        return replace(run, model=model, known_summaries=run.summaries)

    return [*(with_rows(run, False) for run in runs), with_rows(runs[0], True)]
