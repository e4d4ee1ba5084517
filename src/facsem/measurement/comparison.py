"""The table that sets the models of invariance side by side, and its report."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pandas as pd
from scipy import special

from facsem.errors import FacsemError
from facsem.measurement.differences import occasion_names
from facsem.results.result import Result
from facsem.results.text_layout import aligned, heading, paragraph

Row = dict[str, Any]
_INDICES = ("df", "chi_square", "ppp", "rmsea", "cfi")
_CHANGES = ("df", "chi_square", "rmsea", "cfi", "loo")
_DIFFERENCES = (
    *("df_change", "chi_square_change", "p", "rmsea_change", "cfi_change"),
    *("loo_change", "loo_change_se"),
)
_COLUMNS = (*_INDICES, "loo", "against", *_DIFFERENCES, "converged")


def _measures(result: Result, warn: Callable[[str], None]) -> Row:
    """Return what can be computed of one model's fit. The rest is explained in a warning."""
    found: Row = {"converged": result.converged}
    found["df"] = result.posteriors[0].sampled.model.degrees_of_freedom
    try:
        found["criteria"] = result.assessor.criteria
        terms = result.assessor.criteria.by_unit["loo"]
        found["loo"] = terms.sum()
        for text in result.assessor.criteria.doubts():
            warn(text)
        found |= {name: result.assessor.indices["estimate"][name] for name in _INDICES}
    except FacsemError as reason:
        warn(f"Some measures of fit are left out: {reason}.")
    return found


def _changes(new: Row, old: Row, is_nested: bool) -> Row:
    both = [x for x in _CHANGES if new.get(x) is not None and old.get(x) is not None]
    found = {f"{x}_change": new[x] - old[x] for x in both}
    if "loo" in both:
        gaps = new["criteria"].by_unit["loo"] - old["criteria"].by_unit["loo"]
        found["loo_change_se"] = new["criteria"].standard_error(gaps)
    if "chi_square" in both and is_nested and found["df_change"] > 0:
        found["p"] = special.chdtrc(found["df_change"], max(found["chi_square_change"], 0))
    return found


class Comparison:
    """Fitted models, each compared with the one before it. The approximate one has the first."""

    def __init__(self) -> None:
        self.results: dict[str, Result] = {}
        self._rows: dict[str, Row] = {}

    def add(self, step: str, result: Result, warn: Callable[[str], None]) -> None:
        result.assessor.prepare_to_compare(next(iter(self.results.values()), result).assessor)
        self._add(step, result, _measures(result, warn))

    def add_equivalent(self, step: str) -> None:
        """Add a model that is the last one in other terms."""
        last = [*self.results][-1]
        self._add(step, self.results[last], self._rows[last] | {"p": math.nan, "df_change": 0})

    def _add(self, step: str, result: Result, row: Row) -> None:
        is_nested = step != "approximate"
        for name in [*self._rows][-1:] if is_nested else [*self._rows][:1]:
            row |= _changes(row, self._rows[name], is_nested) | {"against": name}
        self.results[step], self._rows[step] = result, row

    def table(self) -> pd.DataFrame:
        index = pd.Index([*self._rows], name="model")
        table = pd.DataFrame([*self._rows.values()], index, [*_COLUMNS])
        return table.astype({x: float for x in _COLUMNS if x not in ("against", "converged")})


def _number(row: pd.Series, name: str) -> str:
    if math.isnan(value := row[name]):
        return ""
    decimals = int(value % 1 > 0) if name[:2] == "df" else 1 if name[:3] in ("chi", "loo") else 3
    return f"{round(value, decimals) + 0.0:{'+' * name.endswith('_change')}.{decimals}f}"


def table_lines(table: pd.DataFrame) -> Iterator[str]:
    fits = [["", "df", "chi-square", "PPP", "RMSEA", "CFI", "LOO", "converged"]]
    changes = [["", "against", "df", "chi-square", "p", "RMSEA", "CFI", "LOO", "SE"]]
    for step, row in table.iterrows():
        numbers = [_number(row, each) for each in (*_INDICES, "loo")]
        fits.append([str(step), *numbers, "yes" if row["converged"] else "NO"])
        if isinstance(row["against"], str):
            numbers = [_number(row, each) for each in _DIFFERENCES]
            is_same = row["df_change"] == 0
            changes.append(
                [str(step), row["against"], *(["0", "equivalent"] if is_same else numbers)]
            )
    yield from (heading("Fit"), *aligned(fits))
    if len(changes) > 1:
        yield from (heading("Change in fit"), *aligned(changes, left=2), "")
        yield paragraph(
            "A small p, a fall in CFI of more than about 0.01, or a rise in LOO of more than two "
            "SEs speaks against a model's new equalities. Its fit's modification_indices() show "
            "which, and partial= frees them."
        )


def difference_lines(table: pd.DataFrame) -> Iterator[str]:
    yield heading("Parameters that differ under approximate invariance, in SDs of the item")
    if (found := table[table["differs"]]).empty:
        yield paragraph("Every 95% interval of a difference holds 0.")
        return
    numbers = found[["standardized", "lower", "upper"]].to_numpy()
    rows: Sequence[Sequence[str]] = [
        (name, where, *(f"{x:.2f}" for x in own))
        for name, where, own in zip(found["parameter"], occasion_names(found), numbers, strict=True)
    ]
    yield from aligned([("", "", "difference", "2.5%", "97.5%"), *rows], left=2)
