"""Columns that recode a categorical variable, above all its dummy codes.

The dummies of one variable are imputed as that variable, and then coded again. If the data lack the
variable, a nominal stand-in takes its place in the model.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from facsem.arrays import Ints, Mask, Matrix, Vector
from facsem.data.dataset import Dataset
from facsem.model.imputation.rule import (
    Rule,
    code_of,
    codes_by_word,
    gaps_of,
    is_among,
    values_of,
    with_codes,
    with_series,
)

NO_DUMMY = "none of them"  # the category of a stand-in in which every dummy is 0
# How many rows with two ones independence must predict, for their absence to be no accident.
_OVERLAP_OF_RELATIVES, _OVERLAP_TO_JOIN, _OVERLAP_OF_STRANGERS = 2.0, 5.0, 10.0


@dataclass(frozen=True)
class DummySet(Rule):
    """The nominal stand-in of a set of dummies, each of which has a `Recode` of it."""

    categories: Sequence[str]

    def blank(self, data: Dataset) -> Dataset:
        empty = pd.Categorical([None] * len(data), list(self.categories))
        return with_series(data, self.name, pd.Series(empty))


@dataclass(frozen=True)
class Recode(Rule):
    """A column whose category follows from that of its source."""

    source: str
    pairs: Sequence[Sequence[str]]  # each category of the source, with this column's
    # The other recodes of the source, with their pairs. Only one of the recodes lists them.
    fellows: Sequence[tuple[str, Sequence[Sequence[str]]]] | None = None
    is_stale: bool = False  # it has a value even where the source has none, as get_dummies gives

    def inputs(self) -> Sequence[str]:
        return [self.source]

    def blank(self, data: Dataset) -> Dataset:
        return with_codes(data, self.name, gaps_of(data, self.source) & self.is_stale, np.nan)

    def for_model(self, data: Dataset) -> Dataset:
        """Fill in the source where all its recodes are observed, and determine it.

        A row with a 1 and some gaps is left to `evidence`. Filling it in here would overstate those
        categories against the reference, which needs every dummy to be recognized.
        """
        if self.fellows is None:
            return data
        words, recodes = [pair[0] for pair in self.pairs], [(self.name, self.pairs), *self.fellows]
        fits = np.all([_agreement(data, name, pairs, words) for name, pairs in recodes], axis=0)
        is_whole = ~np.any([gaps_of(data, name) for name, _ in recodes], axis=0)
        is_known, category = fits.sum(axis=0) == 1, fits.argmax(axis=0)
        is_new = ~np.isin(category, category[is_known & is_whole])
        rows = gaps_of(data, self.source) & is_known & (is_whole | is_new)
        codes = np.array([code_of(data, self.source, word) for word in words])
        return with_codes(data, self.source, rows, codes[category])

    def complete(self, data: Dataset, incomplete: Dataset) -> Dataset:
        source, codes = values_of(data, self.source), np.full(len(data), np.nan)
        for word, own in self.pairs:
            codes[source == code_of(data, self.source, word)] = code_of(data, self.name, own)
        return with_codes(data, self.name, gaps_of(data, self.name), codes)

    def evidence(
        self, data: Dataset, source: str, words: Sequence[str], drawn: Ints
    ) -> Matrix | None:
        if source != self.source:
            return None
        return _agreement(data, self.name, self.pairs, words).astype(np.float64)


def _agreement(
    data: Dataset, name: str, pairs: Sequence[Sequence[str]], words: Sequence[str]
) -> Mask:
    """Return whether each row of a recode allows each of the source's categories."""
    values, own = values_of(data, name), {word: code_of(data, name, to) for word, to in pairs}
    return np.array([np.isnan(values) | (values == own.get(word, np.nan)) for word in words])


def category_pairs(data: Dataset, source: str, name: str) -> list[list[str]] | None:
    """Return the column's category for each of the source's, or None if some have not just one."""
    values, origin = values_of(data, name), values_of(data, source)
    words, pairs = {code: word for word, code in codes_by_word(data, name).items()}, []
    for word, code in codes_by_word(data, source).items():
        if (found := np.unique(values[(origin == code) & ~np.isnan(values)])).size != 1:
            return None
        pairs.append([word, words[found[0]]])
    return pairs


def recodes(
    source: str, pairs: Mapping[str, Sequence[Sequence[str]]], is_stale: bool = False
) -> list[Recode]:
    """Make the rules of the recodes of one source, from the pairs of each."""
    first, *others = pairs
    fellows = [(name, pairs[name]) for name in others]
    return [
        Recode(name, source, own, fellows if name == first else None, is_stale)
        for name, own in pairs.items()
    ]


def stem_of(name: str) -> str:
    """Return `region` for `region_south` or `region3`, and "" for a name of one word."""
    found = re.fullmatch(r"(.*?[^\W\d_])(?:[\W_].+|\d+|[A-Z].*)", name)
    return found[1].lower() if found else ""


def _off_and_on(data: Dataset, name: str) -> list[str]:
    """Return a binary column's categories. It is on at 1 of 0 and 1, at yes, or at the rarer."""
    words = list(codes_by_word(data, name))
    if words == ["0", "1"] or words[1].lower() in ("yes", "true"):
        return words
    return words if np.nanmean(is_among(data, name, words[1:])) <= 0.5 else words[::-1]


def indicator(data: Dataset, name: str) -> Vector:
    """Return a binary column as 0 and 1."""
    return is_among(data, name, _off_and_on(data, name)[1:])


def exclusive_sets(columns: Mapping[str, Vector]) -> Iterator[list[str]]:
    """Yield the sets of 0/1 columns of which no row has two ones, beyond what chance explains.

    Relatives, which share a stem or their gaps, need less evidence than other columns.
    """
    names = list(columns)
    table = np.array([*columns.values()])
    ones, seen = (table == 1).astype(np.float64), (~np.isnan(table)).astype(np.float64)
    counts = ones @ seen.T
    expected = counts * counts.T / np.maximum(seen @ seen.T, 1)
    is_apart, free = ones @ ones.T == 0, set(range(len(names)))
    np.fill_diagonal(expected, 0)
    np.fill_diagonal(is_apart, True)
    families: dict[object, list[int]] = defaultdict(list)
    for k, name in enumerate(names):
        for key in {stem_of(name), name.rpartition("_")[0].lower()} - {""}:
            families[key].append(k)
        if not seen[k].all():
            families[seen[k].tobytes()].append(k)
    kin = np.zeros_like(is_apart)
    for members in sorted(families.values(), key=lambda each: (-len(each), each)):
        kin[cells := np.ix_(members, members)] = True
        is_whole = free.issuperset(members) and is_apart[cells].all()
        if is_whole and expected[cells].sum() / 2 >= _OVERLAP_OF_RELATIVES:
            free -= set(members)
            yield [names[k] for k in members]
    evidence = np.triu(expected * is_apart)
    for pair in sorted(
        np.argwhere(evidence >= _OVERLAP_OF_RELATIVES).tolist(), key=lambda x: -evidence[x[0], x[1]]
    ):
        members = list(pair)
        for k in sorted(free - set(pair), key=lambda k: -expected[k, pair].sum()):
            least = _OVERLAP_OF_RELATIVES / 2 if kin[k, members].all() else _OVERLAP_TO_JOIN
            if is_apart[k, members].all() and expected[k, members].sum() >= least:
                members.append(k)
        is_sure = expected[np.ix_(members, members)].sum() / 2 >= _OVERLAP_OF_STRANGERS
        # Two strangers, such as male and pregnant, are rather a question and its follow-up.
        if free.issuperset(pair) and is_sure and (len(members) > 2 or kin[pair[0], pair[1]]):
            free -= set(members)
            yield [names[k] for k in sorted(members)]


def dummy_rules(data: Dataset, names: Sequence[str], sources: Sequence[str]) -> list[Rule]:
    """Return the rules of a set of dummies. Their variable may be among the `sources`."""
    table = np.array([indicator(data, name) for name in names])
    for source in sources:
        pairs = {name: category_pairs(data, source, name) or [] for name in names[:1]}
        if pairs[names[0]]:
            pairs |= {name: category_pairs(data, source, name) or [] for name in names[1:]}
        if all(pairs.values()):
            unknown = table[:, gaps_of(data, source)]
            is_stale = bool(unknown.size and (unknown == 0).all())
            return [*recodes(source, pairs, is_stale)]
    has_reference = (table == 0).all(axis=0).any()
    categories = [NO_DUMMY] * bool(has_reference) + list(names)
    source = re.sub(r"[.*\[]", "_", f"the set of {names[0]}")  # those mark a model's own names
    words = {name: _off_and_on(data, name) for name in names}
    pairs = {x: [[each, words[x][each == x]] for each in categories] for x in names}
    return [DummySet(source, categories), *recodes(source, pairs)]
