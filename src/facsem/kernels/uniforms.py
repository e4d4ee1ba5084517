"""Uniform draws in bulk: SplitMix64 (Steele, Lea and Flood, 2014).

Each draw is a hash of a key and a counter, so the loop vectorises, as numpy's generators do not.
"""

import numpy as np

from facsem.arrays import Vector
from facsem.kernels.compile import kernel

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_ONE = np.uint64(0x3FF0000000000000)  # the bits of 1.0


@kernel
def fill_uniforms(key: int, out: Vector) -> None:
    """Fill `out` with draws from [0, 1). Each call needs a fresh random key."""
    for i in range(out.size):
        x = np.uint64(key) + np.uint64(i) * _INCREMENT
        x = (x ^ (x >> np.uint64(30))) * _FIRST
        x = (x ^ (x >> np.uint64(27))) * _SECOND
        x ^= x >> np.uint64(31)
        out[i] = np.uint64(x >> np.uint64(12) | _ONE).view(np.float64) - 1
