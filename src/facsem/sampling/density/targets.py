"""Joining the compiled densities of several parts of the rows into one target."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from facsem.kernels.marginal import Marginal
from facsem.kernels.parts import Target
from facsem.sampling.density.tapes import table


def join(
    densities: Sequence[Marginal], parts: Sequence[int], positions: Sequence[Sequence[int]]
) -> Target:
    """`positions` has, for each density, the places of its moved slots among those of the first."""
    lengths = [[len(each) for each in _arrays(density)] for density in densities]
    pieces = [
        (part, density.rows, density.integrated, density.prior, len(own), *own)
        for density, part, own in zip(densities, parts, positions, strict=True)
    ]
    starts = np.cumsum([[0] * len(lengths[0]), *lengths], axis=0, dtype=np.int64)
    return Target(_joined(densities), starts, table(pieces, 0))


def _arrays(fields: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for each in fields:
        if isinstance(each, tuple):
            yield from _arrays(each)
        elif isinstance(each, np.ndarray):
            yield each


def _joined(alike: Sequence[Any]) -> Any:
    """Join arrays along their first axis, padded with zeros along the others; tuples by field."""
    first = alike[0]
    if len(alike) == 1 or isinstance(first, int):
        return first
    if isinstance(first, tuple):
        return type(first)(*map(_joined, zip(*alike, strict=True)))
    widest = np.max([each.shape for each in alike], axis=0)
    gaps = [[(0, 0), *((0, gap) for gap in (widest - each.shape)[1:])] for each in alike]
    return np.concatenate([np.pad(each, gap) for each, gap in zip(alike, gaps, strict=True)])
