"""Questions that are asked only after certain answers to an earlier one, the gate."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from facsem.arrays import Ints, Mask, Matrix, Vector
from facsem.data.dataset import Dataset
from facsem.model.imputation.rule import (
    Rule,
    code_of,
    codes_by_word,
    gaps_of,
    is_among,
    with_codes,
)

_CHANCE = 1e-6  # a pattern must be less likely than this, were the columns independent
_FEWEST_UNITS = 5  # on either side of the gate
_STRAY_SHARE = 0.03  # of those who were not to answer, but did
_OPEN_SHARE = 0.3  # of those who were to answer, and gave another value than those who were not
# These explain why a value is missing. They do not say that there is none to impute.
_OF_THE_STUDY = re.compile(
    r"miss|drop|complet|respon|attrit|lost|observed|follow|withdr|attend|measured|assessed|"
    r"(^|[\W_])(site|cent(re|er)|cohort|wave|form|version|booklet|study|sample|time|visit)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class FollowUp(Rule):
    """A column that applies only where its gate has one of the `answers`."""

    gate: str
    answers: Sequence[str]
    otherwise: str | None = None  # its value in the other rows, if it is not missing there

    def inputs(self) -> Sequence[str]:
        return [self.gate]

    def _is_default(self, data: Dataset) -> Mask:
        if self.otherwise is None:
            return gaps_of(data, self.name)
        return is_among(data, self.name, [self.otherwise]) > 0

    def for_model(self, data: Dataset) -> Dataset:
        applies = is_among(data, self.gate, self.answers)
        hidden = (applies == 0) | (np.isnan(applies) & self._is_default(data))
        return with_codes(data, self.name, hidden & ~gaps_of(data, self.name), np.nan)

    def complete(self, data: Dataset, incomplete: Dataset) -> Dataset:
        applies, holes = is_among(data, self.gate, self.answers), gaps_of(incomplete, self.name)
        default = np.nan if self.otherwise is None else code_of(data, self.name, self.otherwise)
        codes = np.where(applies == 0, default, np.nan)
        return with_codes(data, self.name, holes & (applies != 1), codes)

    def evidence(
        self, data: Dataset, source: str, words: Sequence[str], drawn: Ints
    ) -> Matrix | None:
        """An answer shows that the question applied. Having none makes that less likely."""
        if source != self.gate:
            return None
        opens, is_default = np.isin(words, self.answers), self._is_default(data)
        is_answered = ~is_default & ~gaps_of(data, self.name)
        # Among the rows like these in which the question applies, the share that show the default.
        if self.otherwise is None:
            peers = gaps_of(data, self.gate)
            share = max(1 - is_answered[peers].sum() / max(opens[drawn][peers].sum(), 1), 1e-3)
        else:
            peers = (is_among(data, self.gate, self.answers) == 1) & (is_answered | is_default)
            share = is_default[peers].sum() / max(peers.sum(), 1)
        return np.where(opens[:, None], np.where(is_default, share, 1.0), ~is_answered)


def _closed(gate: Ints, breaks: Mask, counted: Mask, units: Ints) -> Mask | None:
    """Return the gate's categories in which next to no counted unit breaks a pattern.

    None means that no category stands out beyond chance. A missing gate is numbered -1.
    """
    rows, size = counted & (gate >= 0), int(gate.max()) + 1
    keys = units * size + gate
    totals, broken = (
        np.bincount(np.flatnonzero(np.bincount(keys[each])) % size, minlength=size)
        for each in (rows, rows & breaks)
    )
    closed = (totals > 0) & (broken <= _STRAY_SHARE * totals)
    shut, strays = totals[closed].sum(), broken[closed].sum()
    if min(shut, broken[~closed].sum()) < _FEWEST_UNITS:
        return None
    return closed if special.bdtr(strays, shut, broken.sum() / totals.sum()) < _CHANCE else None


def find_follow_ups(
    data: Dataset,
    columns: Mapping[str, Vector],
    units: Mapping[str, Ints],
    gates: Sequence[str],
    candidates: Sequence[str],
) -> Iterator[FollowUp]:
    """Yield each candidate that is missing, or has one value, wherever a gate has some answers.

    `columns` are in the table's order, and `units` numbers each row's unit at a column's level. Any
    binary column may be a gate. One with more categories must come just before its follow-ups, or
    begin their names.
    """
    words = {x: codes_by_word(data, x) for x in gates if not _OF_THE_STUDY.search(x)}
    # Long codes, which a model holds by their positions, cannot be compared as numbers.
    words = {x: own for x, own in words.items() if np.isin(columns[x], [*own.values()]).any()}
    numbered = {
        name: np.where(np.isnan(columns[name]), -1, np.searchsorted([*own.values()], columns[name]))
        for name, own in words.items()
    }
    ancestors: dict[str, set[str]] = {}
    order, nearby = list(columns), set[str]()
    for place, name in enumerate(order):
        values, found = columns[name], []
        seen = ~np.isnan(values)
        distinct = np.unique(values[seen]).size
        for gate in (x for x in words if x != name and name in candidates):
            is_near = gate in nearby or bool(re.match(rf"{re.escape(gate)}\D", name, re.I))
            is_idle = seen.all() and numbered[gate].min() >= 0
            if is_idle or name in ancestors.get(gate, ()) or (len(words[gate]) > 2 and not is_near):
                continue
            own = min(units[name], units[gate], key=np.max)
            closed, default = _closed(numbered[gate], seen, np.ones_like(seen), own), None
            # An empty cell in the table of two categorical columns may be a strong association.
            is_telling = distinct > 2 or (is_near and len(words[gate]) == 2)
            is_earlier = order.index(gate) < place or numbered[gate].min() >= 0
            if closed is None and is_telling and is_earlier:
                closed, default = _closed_at_a_value(numbered[gate], values, own)
            if closed is not None:
                is_open = np.append(~closed, False)[numbered[gate]]
                if np.unique(values[seen & is_open]).size > 1:
                    answers = [w for w, no in zip(words[gate], closed, strict=True) if not no]
                    # Of several gates, the nearest leaves the fewest open rows without an answer.
                    answered = (seen & (values != default))[is_open].mean()
                    if default is None or (values != default)[seen & is_open].mean() > _OPEN_SHARE:
                        found.append(((default is None, answered), gate, answers, default))
        ancestors[name] = set()
        if found:
            _, gate, answers, default = max(found, key=lambda each: each[0])
            ancestors[name] = {gate, *ancestors.get(gate, ())}
            for own_ancestors in (each for each in ancestors.values() if name in each):
                own_ancestors |= ancestors[name]
            word = next((w for w, x in codes_by_word(data, name).items() if x == default), None)
            yield FollowUp(name, gate, answers, word)
        nearby = {name, *ancestors[name]}


def _closed_at_a_value(gate: Ints, values: Vector, units: Ints) -> tuple[Mask | None, float | None]:
    """Find the categories in which a column always has one value, such as 0 cigarettes."""
    seen = ~np.isnan(values)
    for category in range(int(gate.max()) + 1):
        own = values[seen & (gate == category)]
        if own.size and (own == own[0]).all():
            differs = values != own[0]
            closed = _closed(gate, differs, seen, units)
            if closed is not None and not (seen & differs & np.append(closed, False)[gate]).any():
                return closed, float(own[0])
    return None, None
