"""What the figures share: their colours, their making, and the choice of their variables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from facsem.errors import FacsemError, listed, suggestion
from facsem.results.columns import Column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# They differ in lightness too, for print and for colour-blind readers.
OBSERVED, IMPUTED, LEFT_MISSING = "#b9cfe3", "#d1491f", "#3b3b3b"
_LONGEST_LABEL = 28


def new_figure(width: float, height: float) -> Figure:
    """Known to pyplot, so that a notebook and `plt.show()` display it."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(width, height))
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.06)
    return figure


def label(text: str, longest: int = _LONGEST_LABEL) -> str:
    """Shortened in the middle, as names often differ at the end; and never read as a formula."""
    text = " ".join(text.split())
    if len(text) > longest:
        text = f"{text[: longest - 1 - longest // 3]}…{text[-(longest // 3) :]}"
    return text.replace("$", r"\$")


def chosen(columns: Sequence[Column], variables: object) -> list[Column]:
    """Those that a label, or a list of labels, names."""
    wanted = [variables]
    if isinstance(variables, Iterable) and not isinstance(variables, str):
        wanted = list(variables)
    if not wanted:
        raise FacsemError("variables is empty; name a column, or leave it out for all")
    found = []
    for each in wanted:
        if not (matches := [column for column in columns if column.header == each]):
            names = [column.name for column in columns]
            hint = suggestion(str(each), names) or f"; there are {listed(names, 12)}"
            raise FacsemError(f"there is no column {each!r}{hint}")
        found += matches
    return found
