"""Columns that are exact linear functions of others, in a table that may have no complete row."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from facsem.arrays import Matrix

_EXACT = 1e-6  # in standard deviations; single precision is within it
_SPARE_ROWS = 10  # beyond the number of coefficients, so that a perfect fit is no accident
_SCREENED_ROWS = 3000


def redundant(
    columns: Mapping[str, Matrix], candidates: Sequence[str]
) -> Iterator[tuple[str, list[str]]]:
    """Yield each candidate that is a linear function of other columns, with those columns.

    A column's matrix has a row for each of its dummy codes, or just one, and NaN where it is
    missing. Candidates are tried in order, and one that is found no longer explains others.
    """
    owners = np.array([name for name, codes in columns.items() for _ in codes], dtype=object)
    table = np.vstack(list(columns.values()))
    table = table - np.nanmean(table, axis=1, keepdims=True)
    spreads = np.nanstd(table, axis=1, keepdims=True)
    table /= np.where(spreads > 0, spreads, 1)
    filled, remaining = np.nan_to_num(table), np.ones(len(table), dtype=bool)
    precision = np.linalg.inv(filled @ filled.T / table.shape[1] + 1e-6 * np.eye(len(table)))
    closeness = np.abs(precision) / np.sqrt(np.diag(precision))
    for name in candidates:
        others, sources = remaining & (owners != name), list[int]()
        for target in np.flatnonzero(owners == name):
            ranked = [int(k) for k in np.argsort(-closeness[target], kind="stable") if others[k]]
            if not (found := _explaining(table, int(target), ranked)):
                break
            sources += found
        else:
            remaining = others
            yield name, list(dict.fromkeys(owners[sorted(sources)]))


def _explaining(table: Matrix, target: int, ranked: Sequence[int]) -> list[int]:
    """Return the variables that determine the target exactly, or none.

    The best-ranked ones are added for as long as enough rows observe them all. Those with a nonzero
    coefficient are then checked again, on every row that observes them.
    """
    rows, chosen = np.flatnonzero(~np.isnan(table[target])), list[int]()
    for source in ranked:
        shared = rows[~np.isnan(table[source, rows])]
        if shared.size > len(chosen) + 1 + _SPARE_ROWS:
            rows, chosen = shared, [*chosen, source]
    screened = rows[:: 1 + rows.size // max(_SCREENED_ROWS, 4 * len(chosen))]
    needed = _exact_sources(table[np.array([target, *chosen])[:, None], screened])
    chosen = [chosen[k] for k in needed]
    part = table[[target, *chosen]]
    return [chosen[k] for k in _exact_sources(part[:, ~np.isnan(part).any(axis=0)])]


def _exact_sources(part: Matrix) -> list[int]:
    """Regress the first row on the others. If the fit is exact, return those that it needs."""
    target, *sources = part - part.mean(axis=1, keepdims=True)
    if not sources or target.std() < _EXACT:
        return []
    weights = np.linalg.lstsq(np.transpose(sources), target, rcond=_EXACT)[0]
    if np.std(target - weights @ sources) > _EXACT:
        return []
    return [int(k) for k in np.flatnonzero(np.abs(weights) > 100 * _EXACT)]
