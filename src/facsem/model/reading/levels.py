"""The level at which a column is modelled, with a remark wherever the data leave it in doubt."""

from collections.abc import Iterator

import numpy as np

from facsem.arrays import Vector
from facsem.data.cluster_levels import discordant_clusters, doubtful_copies, level_up_to_rounding
from facsem.data.design import Design
from facsem.errors import listed
from facsem.language.syntax import Script
from facsem.levels import ROWS

WITHIN = "within"  # the list of the columns that vary by row, whatever their values suggest


def level_for(name: str, values: Vector, design: Design, script: Script) -> int:
    """Return a column's level. Its values are in the design's order."""
    if any(each.word == name for each in script.names(WITHIN)):
        return ROWS
    if script.has_blimp_defaults:
        return design.level_of(values)
    return level_up_to_rounding(values, design, is_lenient="fcs" in script.commands)


def level_remarks(
    name: str, values: Vector, level: int, design: Design, script: Script
) -> Iterator[tuple[bool, str]]:
    """Yield each remark on a column's level, after whether it is a warning."""
    clusters = design.levels[level].name
    if level != design.level_of(values) and level != ROWS:
        yield False, f"'{name}' is taken as constant within {clusters}, as it is but for rounding."
    if copies := doubtful_copies(values, design, level):
        rows = np.flatnonzero(~np.isnan(values))
        at_baseline = np.isin(rows, design.levels[level].first).all() or (
            design.times is not None and not np.ptp(design.times[rows])
        )
        yield (
            not at_baseline,
            f"'{name}' is observed only once in each {clusters}, or nearly so, and the data cannot "
            f"show whether it varies within them. It is taken as constant, and its values are "
            f"copied to {copies:,} other rows. If it does vary, leave it out, or impute it with "
            f"facsem.impute(within={name!r}).",
        )
    for number in design.parents(level) if "fcs" in script.commands else ():
        if slips := discordant_clusters(values, design.levels[number]):
            yield (
                True,
                f"'{name}' is constant within every {design.levels[number].name} but "
                f"{listed(slips)}, so it is imputed as if it could change from row to row. If "
                "those values are slips, correct them.",
            )
