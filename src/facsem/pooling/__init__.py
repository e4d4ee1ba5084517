"""Combining one analysis of each imputed data set into one inference."""

from facsem.pooling.pooled import Pooled, pool, pool_chi_square

__all__ = ["Pooled", "pool", "pool_chi_square"]
