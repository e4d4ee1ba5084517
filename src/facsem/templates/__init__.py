"""Functions that write the script of a named model, to print, edit, and give to `facsem.fit`."""

from facsem.templates.comparison import compare_alt, compare_curves, side_by_side
from facsem.templates.exploratory import compare_factors, efa
from facsem.templates.intensive import dsem
from facsem.templates.panels import alt, autoregressive, growth
from facsem.templates.random_intercepts import riclpm
from facsem.templates.relatives import lcmsr, lcs, starts
from facsem.templates.reshaping import widen
from facsem.templates.splines import spline
from facsem.templates.unstructured import auxiliary, threshold_invariance

__all__ = [
    "alt",
    "autoregressive",
    "auxiliary",
    "compare_alt",
    "compare_curves",
    "compare_factors",
    "dsem",
    "efa",
    "growth",
    "lcmsr",
    "lcs",
    "riclpm",
    "side_by_side",
    "spline",
    "starts",
    "threshold_invariance",
    "widen",
]
