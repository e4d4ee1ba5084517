"""Functions that write the script of a named model, to print, edit, and give to `facsem.fit`."""

from facsem.templates.comparison import side_by_side
from facsem.templates.intensive import dsem
from facsem.templates.panels import alt, autoregressive, growth
from facsem.templates.random_intercepts import riclpm
from facsem.templates.reshaping import widen
from facsem.templates.splines import spline
from facsem.templates.unstructured import auxiliary, threshold_invariance

__all__ = [
    "alt",
    "autoregressive",
    "auxiliary",
    "dsem",
    "growth",
    "riclpm",
    "side_by_side",
    "spline",
    "threshold_invariance",
    "widen",
]
