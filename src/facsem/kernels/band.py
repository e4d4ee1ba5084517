"""A normal draw of cells whose precision matrix P is banded (Rue, 2001).

With g the gradient of the log density and P = L D L', the cells move by
L'^-1 (D^-1 L^-1 g + D^-1/2 noise).
"""

import math
from typing import NamedTuple

import numpy as np

from facsem.arrays import IntMatrix, Ints, Matrix, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import fill
from facsem.kernels.normal import to_normals


class Band(NamedTuple):
    """Each term of g or P is a row (place, a, b), which adds `data[a] * data[b]` to that place."""

    addresses: Ints  # of the cells in the data
    copies: IntMatrix  # the address of each lag that copies a cell, and that cell's address
    gradient: IntMatrix
    curvature: IntMatrix
    # These two have a band's width of zeros after the last cell.
    steps: Vector
    entries: Matrix  # row i is P's column i, from the diagonal down


@inner
def _add_up(terms: IntMatrix, data: Vector, sums: Vector) -> None:
    fill(sums, 0.0)
    for t in range(terms.shape[0]):
        sums[np.uint64(terms[t, 0])] += data[np.uint64(terms[t, 1])] * data[np.uint64(terms[t, 2])]


@kernel
def draw_band(band: Band, data: Vector, uniforms: Vector) -> None:
    """Redraw the cells, from one uniform for each, and update their copies."""
    steps, entries, size = band.steps, band.entries, uniforms.size
    width = entries.shape[1]
    to_normals(uniforms)
    _add_up(band.gradient, data, steps)
    _add_up(band.curvature, data, entries.reshape(entries.size))
    for i in range(size):
        column, later = entries[i], steps[i:]
        variance, slope = 1 / column[0], later[0]
        for d in range(1, width):
            ratio, other = column[d] * variance, entries[np.uint64(i + d)]
            later[d] -= ratio * slope
            for k in range(d, width):
                other[np.uint64(k - d)] -= ratio * column[k]
            column[d] = ratio
        later[0] = slope * variance + math.sqrt(variance) * uniforms[i]
    for i in range(size - 1, -1, -1):
        column, later = entries[i], steps[i:]
        for d in range(1, width):
            later[0] -= column[d] * later[d]
        if not abs(later[0]) < math.inf:  # rounding can make the precision singular
            return
    for i in range(size):
        data[np.uint64(band.addresses[i])] += steps[i]
    for i in range(band.copies.shape[0]):
        data[np.uint64(band.copies[i, 0])] = data[np.uint64(band.copies[i, 1])]
