"""blavaan's `prior()`, in Stan's or in JAGS's terms, as a facsem script's priors."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature

from facsem.errors import ScriptError, suggestion
from facsem.language.syntax import Call
from facsem.language.text import Text
from facsem.translation.lavaan.expressions import number, parse

Distribution = tuple[str, tuple[float, ...]]

# Stan's normal takes an SD, JAGS's a precision, and facsem's a variance.
_DISTRIBUTIONS: dict[str, Callable[..., Distribution]] = {
    "normal": lambda mean, sd: ("normal", (mean, sd * abs(sd))),
    "dnorm": lambda mean, precision: ("normal", (mean, 1 / precision)),
    "lognormal": lambda mean, sd: ("lognormal", (mean, sd * abs(sd))),
    "dlnorm": lambda mean, precision: ("lognormal", (mean, 1 / precision)),
    "student_t": lambda df, mean, scale: ("student", (df, mean, scale)),
    "dt": lambda mean, precision, df: ("student", (df, mean, 1 / math.sqrt(precision))),
    "cauchy": lambda mean, scale: ("student", (1, mean, scale)),
    "inv_gamma": lambda shape, scale: ("invgamma", (shape, scale)),
    **dict.fromkeys(("gamma", "dgamma"), lambda shape, rate: ("gamma", (shape, rate))),
    **dict.fromkeys(("exponential", "dexp"), lambda rate: ("gamma", (1, rate))),
    **dict.fromkeys(("beta", "dbeta"), lambda a, b: ("beta", (a, b))),
    **dict.fromkeys(("uniform", "dunif"), lambda lower, upper: ("uniform", (lower, upper))),
}
_FORM = re.compile(r"(.*?\))(?:T[(\[]([^,]*),([^,]*?)[)\]])?(?:\[(sd|var|prec)\])?")


@dataclass(frozen=True)
class StatedPrior:
    distributions: list[str]  # a prior, and perhaps a truncation
    of: str  # what they are the prior of: the value, or its sd, precision or correlation


def _spelled(name: str, *arguments: float) -> str:
    return f"{name}({', '.join(f'{each:.15g}' for each in arguments)})"


def _distribution(text: str) -> Distribution:
    node = parse(Text.of(text, "prior"))
    if not isinstance(node, Call):
        raise ValueError
    if (word := node.function.word) not in _DISTRIBUTIONS:
        hint = suggestion(word, _DISTRIBUTIONS) or f"; choose from {', '.join(_DISTRIBUTIONS)}"
        raise KeyError(f"the prior '{word}' is not supported{hint}")
    names = signature(_DISTRIBUTIONS[word]).parameters
    if len(names) != len(node.operands):
        raise KeyError(f"write this prior as {word}({', '.join(names)})")
    return _DISTRIBUTIONS[word](*map(number, node.operands))


def read_prior(text: str, at: Text, is_variance: bool, is_covariance: bool) -> StatedPrior:
    """Read a prior as blavaan does.

    That of a variance is for its precision, unless `[sd]` or `[var]` follows it. That of a
    covariance is for the correlation, stretched from (0, 1) to (-1, 1).
    """
    try:
        if not (found := _FORM.fullmatch(text)):
            raise ValueError
        name, arguments = _distribution(found[1])
        bounds = float(found[2] or "-inf"), float(found[3] or "inf")
    except KeyError as fault:
        raise at.error(fault.args[0]) from None
    except (ScriptError, ValueError, ZeroDivisionError):
        raise at.error(
            """cannot read this prior; write it as in "normal(0, 1)" or "gamma(1, .5)[sd]\""""
        ) from None
    if found[4] and not is_variance:
        raise at.error(f"[{found[4]}] belongs to the prior of a variance")
    of = {"var": "value", "sd": "sd"}.get(found[4], "precision") if is_variance else "value"
    if is_covariance:
        if name != "beta" or found[2] is not None:
            raise at.error("a covariance's prior is that of its correlation; write beta(a, b)")
        of = "correlation"
    elif (name, of) == ("gamma", "precision") and found[2] is None:
        name, of = "invgamma", "value"
    if of in ("sd", "precision") and name in ("normal", "student"):
        bounds = max(bounds[0], 0), bounds[1]
    cuts = [_spelled("truncate", *bounds)] if any(map(math.isfinite, bounds)) else []
    return StatedPrior([_spelled(name, *arguments), *cuts], of)
