"""One key for a row of Blimp's output and for its counterpart in facsem's estimates table."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from validation.blimp.output import Printed

_KIND_OF_HEADING = {
    "Coefficients": "coefficient",
    "Standardized Coefficients": "standardized",
    "Odds Ratio": "odds_ratio",
    "Exponentiated Coefficients": "rate_ratio",
}
_KIND_OF_NAME = {
    "Residual Var.": "variance",
    "Grand Mean": "mean",
    "Dispersion Parameter": "dispersion",
    "Heterogeneity Index": "heterogeneity",
    "Yeo-Johnson (lambda)": "shape",
}
_KIND_OF_FUNCTION = {"Var": "variance", "Cov": "covariance", "Cor": "correlation"}
_MOMENT = re.compile(r"(L\d ?: ?)?(Var|Cov|Cor)\((.+)\)")
_VARIABLE = re.compile(r"[a-z][\w.]*")
_WRAPPED_OUTCOME = re.compile(r"(?:logit|probit|yjt|var|ln|log)\(([\w.]+).*\)")


class Key(NamedTuple):
    """It leaves out levels. Both programs list a key's rows from the lowest level up."""

    group: str
    outcome: str
    kind: str
    term: str


def _plain(term: str) -> str:
    """Without what the programs spell differently: blanks, brackets and the order of factors."""
    term = re.sub(r"\[\w+\]|[\s()]|(?<=\.lag)1\b", "", term.lower())
    return ",".join(sorted("*".join(sorted(part.split("*"))) for part in term.split(",")))


def key(group: str, outcome: str, kind: str, term: str) -> Key:
    if kind in ("covariance", "correlation"):
        outcome, term = "", f"{outcome},{term}"
    outcome, term = _plain(outcome), _plain(term)
    if kind.startswith("predictor_"):
        outcome, term = (re.sub(r"(\.latent)?(\.mean)?$", "", each) for each in (outcome, term))
    if kind == "simple":
        term = term.replace("=mean", "=0")  # Blimp's word for the mean of a centred moderator
    return Key(group, outcome, kind, term)


def _conditional_term(row: Printed) -> str:
    term = re.sub(r"(?:\.\d+)? @ (?:Mean (?=[+-]))?", " = ", row.place.condition)
    return f"intercept for {term}" if row.name == "Intercept" else term


def _of_predictor(outcome: str, name: str) -> tuple[str, str, str]:
    if name.startswith("Grand Mean: "):
        return name.removeprefix("Grand Mean: "), "mean", ""
    if " ~ " in name:
        category, term = name.split(" ~ ")
        return category, "coefficient", term
    if name.startswith("Tau "):
        return outcome, "threshold", name.removeprefix("Tau ")
    if name in _KIND_OF_NAME:
        return outcome, _KIND_OF_NAME[name], ""
    return outcome, "coefficient", name


def _of_moment(outcome: str, level: str | None, function: str, names: str) -> tuple[str, str, str]:
    if level:
        return outcome, f"random_{_KIND_OF_FUNCTION[function]}", names
    first, _, second = names.partition(",")
    return first, _KIND_OF_FUNCTION[function], second


def _of_outcome(row: Printed) -> tuple[str, str, str]:
    heading, name, outcome = row.place.heading, row.name, row.place.outcome
    is_log_variance = outcome.startswith("var(")
    outcome = _WRAPPED_OUTCOME.sub(r"\1", outcome)
    if moment := _MOMENT.fullmatch(name):
        return _of_moment(outcome, *moment.groups())
    if " <-> " in name:
        first, second = name.split(" <-> ")
        return first, "correlation", second
    if name in _KIND_OF_NAME:
        return outcome, _KIND_OF_NAME[name], ""
    if heading in _KIND_OF_HEADING:
        return outcome, "log_variance" if is_log_variance else _KIND_OF_HEADING[heading], name
    if heading == "Thresholds":
        return outcome, "threshold", name.removeprefix("Tau ")
    if heading == "Proportion Variance Explained":
        return outcome, "r2", name.removeprefix("by ").removeprefix("Level-1 ")
    if heading == "Conditional Effects":
        return outcome, "simple", _conditional_term(row)
    return "", "derived", name


def key_of(row: Printed) -> Key:
    if row.place.is_predictor:
        outcome, kind, term = _of_predictor(row.place.outcome, row.name)
        return key(row.place.group, outcome, f"predictor_{kind}", term)
    return key(row.place.group, *_of_outcome(row))


def _variables(keys: Iterable[Key]) -> list[str]:
    texts = (f"{each.outcome} {each.term}" for each in keys if each.kind == "coefficient")
    return list(dict.fromkeys(_VARIABLE.findall(" ".join(texts))))


def new_names(published: Iterable[Key], ours: Iterable[Key]) -> dict[str, str]:
    """Some scripts had variables renamed after their output was made. They pair up in order."""
    before, now = _variables(published), _variables(ours)
    old, new = [x for x in before if x not in now], [x for x in now if x not in before]
    return dict(zip(old, new, strict=True)) if len(old) == len(new) else {}


def renamed(old: Key, names: dict[str, str]) -> Key:
    def anew(text: str) -> str:
        return _plain(_VARIABLE.sub(lambda name: names.get(name[0], name[0]), text))

    return old._replace(outcome=anew(old.outcome), term=anew(old.term))
