"""The arguments of `cfa`, `sem` and `growth` that shape the model."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from facsem.errors import FacsemError, suggestion

EQUALITIES = (
    *("loadings", "composite.loadings", "intercepts", "means", "thresholds", "regressions"),
    *("residuals", "residual.covariances", "lv.variances", "lv.covariances"),
)


@dataclass(frozen=True)
class Options:
    is_growth: bool = False
    group: str | None = None
    group_equal: frozenset[str] = frozenset()
    group_partial: tuple[str, ...] = ()
    ordered: tuple[str, ...] | bool = False  # True for every observed outcome
    cluster: str | None = None
    std_lv: bool = False
    orthogonal: bool = False
    is_delta: bool = True
    rotation: str = "geomin"

    @classmethod
    def of(cls, is_growth: bool = False, **given: Any) -> "Options":
        """Check the arguments of a call."""
        ordered, equal = given.get("ordered"), _texts("group_equal", given.get("group_equal"))
        form = _one_text("parameterization", given.get("parameterization")) or "delta"
        return cls(
            is_growth,
            _one_text("group", given.get("group")),
            frozenset(_choice("group_equal", x, EQUALITIES) for x in equal if x != "none"),
            _texts("group_partial", given.get("group_partial")),
            ordered if isinstance(ordered, bool) else _texts("ordered", ordered),
            _one_text("cluster", given.get("cluster")),
            _flag("std_lv", given.get("std_lv")),
            _flag("orthogonal", given.get("orthogonal")),
            _choice("parameterization", form, ("delta", "theta")) == "delta",
            (_one_text("rotation", given.get("rotation")) or "geomin").lower(),
        )


def _texts(argument: str, value: object) -> tuple[str, ...]:
    """Return an argument that is one text or several as a tuple."""
    several = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    found = () if value is None else tuple(several)
    if not all(isinstance(each, str) for each in found):
        raise FacsemError(f"{argument} takes a text or a list of them, not {value!r}")
    return tuple(str(each) for each in found if each)


def _one_text(argument: str, value: object) -> str | None:
    if len(found := _texts(argument, value)) > 1:
        raise FacsemError(f"{argument} takes one name, not {len(found)}")
    return found[0] if found else None


def _flag(argument: str, value: object) -> bool:
    if value not in (True, False, None):
        raise FacsemError(f"{argument} is True or False, not {value!r}")
    return bool(value)


def _choice(argument: str, value: str, known: Iterable[str]) -> str:
    word, known = value.lower().replace("_", "."), list(known)
    if word not in known:
        hint = suggestion(word, known) or f"; choose from {', '.join(known)}"
        raise FacsemError(f"{argument} has no value '{value}'{hint}")
    return word
