"""From a row for each occasion to a row for each person."""

from __future__ import annotations

import pandas as pd

from facsem.data.cells import folded
from facsem.data.sources import Source, certain_frame, open_dataset
from facsem.errors import DataError, listed, suggestion


def widen(data: Source, person: str, wave: str) -> pd.DataFrame:
    """Reshape long data to a row for each person, as the panel templates need.

    Parameters
    ----------
    data : DataFrame or path
        Long data, with a row for each wave of each person.
    person : str
        The column that identifies the persons.
    wave : str
        The column whose values order the waves.

    Returns
    -------
    DataFrame
        A column ``y`` that varies within persons becomes ``y1``, ``y2`` and so on, or ``y2_1`` if
        its name ends in a digit. The others are kept as they are.

    Examples
    --------
    >>> wide = facsem.templates.widen("examples/data/visits.csv", "child", "wave")
    >>> list(wide.columns[:3])
    ['child', 'read1', 'read2']
    """
    dataset = open_dataset(data, identifiers={folded(str(person))}, takes_empty_rows=False)
    frame = certain_frame(dataset)
    for name in (person, wave):
        if name not in frame.columns:
            raise DataError(
                f"the data have no column '{name}'{suggestion(str(name), map(str, frame.columns))}"
            )
        if frame[name].isna().any():
            raise DataError(
                f"'{name}' is missing in rows {listed(frame.index[frame[name].isna()].tolist())}; "
                "fill it in"
            )
    if (twice := frame.duplicated([person, wave])).any():
        first = frame[twice].iloc[0]
        raise DataError(f"{person} {first[person]} has {wave} {first[wave]} twice; keep one row")
    persons = frame.drop(columns=wave).groupby(person, sort=False, observed=True)
    varies = persons.nunique().gt(1).any()
    wide = persons.first().loc[:, ~varies]
    occasions = [rows.set_index(person) for _, rows in frame.groupby(wave, observed=True)]
    columns = {
        f"{name}{'_' * str(name)[-1:].isdigit()}{number}": rows[name].reindex(wide.index)
        for name in varies.index[varies]
        for number, rows in enumerate(occasions, 1)
    }
    if taken := [name for name in columns if name in (person, *wide.columns)]:
        raise DataError(f"the new column '{taken[0]}' is in the data already; rename that one")
    return pd.concat([wide, pd.DataFrame(columns, wide.index)], axis="columns").reset_index()
