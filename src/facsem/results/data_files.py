"""Data sets as text files in Blimp's layouts: CSV, or else fields of fixed width."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from facsem.results.files import writing
from facsem.results.plain_cells import as_text


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def write_data(
    frames: Iterable[pd.DataFrame], path: Path, missing: str | None, has_header: bool = False
) -> None:
    """Write frames one below another. A CSV file always has a header."""
    with writing(path) as file:
        for number, frame in enumerate(frames):
            if is_csv(path):
                file.write(_as_csv(frame, missing, not number))
                continue
            if has_header:
                file.write(" ".join(_field(str(name), "") for name in frame.columns) + "\n")
            columns = [_fields(series, missing or "NA") for _, series in frame.items()]
            file.writelines(" ".join(row) + "\n" for row in zip(*columns, strict=True))


def _as_csv(frame: pd.DataFrame, missing: str | None, has_header: bool) -> str:
    frame = frame.set_axis([*map(str, frame.columns)], axis="columns")
    texts = set[str]()
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufmM":
            cells = frame.iloc[:, place].astype(object).map(as_text, na_action="ignore")
            frame.isetitem(place, cells.to_numpy(object))
            texts.update(cells.dropna())
    return frame.to_csv(
        index=False,
        header=has_header,
        na_rep=missing or ("" if "NA" in texts else "NA"),  # NA may be Namibia
        # Only a character of the terminator gets its cell quoted.
        lineterminator="\r\n" if any("\r" in text for text in texts) else "\n",
    )


def _field(text: str, missing: str) -> str:
    """Quote text that a reader would split, or take for a missing value."""
    if text == missing == "NA" or not re.fullmatch(r"""[^\s,"']+""", text):
        return '"{}"'.format(text.replace('"', '""'))
    return f"{text:>12}"


def _fields(series: pd.Series, missing: str) -> list[str]:
    is_seen = series.notna().to_numpy()
    seen, cells = series[is_seen], np.full(len(series), f"{missing:>12}", object)
    if series.dtype.kind in "biu":  # a float would round a long identifier
        cells[is_seen] = [f"{int(x):7d}.0000" for x in seen.tolist()]
    elif series.dtype.kind == "f":
        cells[is_seen] = [f"{x:12.4f}" for x in seen.to_numpy(np.float64).tolist()]
    else:
        cells[is_seen] = [_field(as_text(x), missing) for x in seen]
    return list(cells)
