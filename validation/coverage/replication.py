"""One replication: simulate a design's data, and analyse them as a user would."""

import time
import warnings
import zlib
from dataclasses import dataclass, field

import numpy as np

import facsem
from validation.coverage import units
from validation.coverage.design import Key
from validation.coverage.designs import DESIGNS

UNIT_CHECKS = 3  # the first replications are fitted in other units too


@dataclass(frozen=True)
class Replication:
    intervals: dict[str, list[float]] = field(default_factory=dict)  # lower, median and upper
    converged: bool = False
    seconds: float = 0.0
    unit_gaps: dict[str, float] = field(default_factory=dict)
    error: str = ""


def label(key: Key) -> str:
    outcome, kind, term = key
    if kind == "coefficient":
        return f"{outcome} ~ {term}"
    return f"{kind}({', '.join(filter(None, (outcome, term)))})"


def replicate(name: str, size: int, seed: int, number: int) -> Replication:
    design = DESIGNS[name]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), size, number])
    data, (own_seed, other_seed) = design.simulate(rng, size), rng.integers(2**31, size=2).tolist()
    started, gaps = time.process_time(), {}
    try:
        with warnings.catch_warnings(action="ignore", category=facsem.FacsemWarning):
            table, converged = design.analyse(data, own_seed)
            seconds = time.process_time() - started
            if number < UNIT_CHECKS:
                other = design.analyse(design.in_other_units(data), other_seed).table
                gaps = units.gaps(design, table, other, data.columns)
    except facsem.FacsemError as fault:
        return Replication(error=str(fault))
    rows = table.set_index(["outcome", "kind", "term"])[["lower", "median", "upper"]]
    intervals = dict(zip(rows.index, rows.to_numpy().tolist(), strict=True))
    return Replication(
        {label(key): intervals[key] for key in design.truth},
        converged,
        seconds,
        {label(key): gap for key, gap in gaps.items()},
    )
