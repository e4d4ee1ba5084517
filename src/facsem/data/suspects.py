"""Detecting undeclared missing codes and mistyped categories."""

import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

import numpy as np

from facsem.arrays import Ints, Vector
from facsem.data.categories import LONG_CODE, spell_number
from facsem.data.cells import ALWAYS_MISSING, folded, is_missing_mark, missing_command, plain
from facsem.data.dataset import Dataset
from facsem.data.identifiers import exact_number, rounding_warnings
from facsem.errors import listed

_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_LONG = [
    *(nines - less for nines in _NINES for less in (0, 1, 2)),
    *(nines / 9 * digit for nines in _NINES for digit in (6, 7, 8)),
    *(99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99),
]
_CODES = np.array([*_LONG, *(-code for code in _LONG), -9, -8, -7])
_LEAST_ROWS = 10  # fewer say nothing about where a variable's values end
_NO_ANSWER = re.compile(
    r"missing|refus(ed|al)|(don.?t|do not) know|no (answer|response|data)|n/a|keine angabe"
    r"|not (applicable|answered|asked|available|reported|stated)|prefer not to (say|answer)"
)
_MOST_REPORTED = 3


def likely_codes(values: Vector, labels: Mapping[float, str], is_count: bool) -> list[float]:
    """Return customary missing codes that lie apart from the data, or are labelled as such."""
    seen, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    counts = counts.astype(np.int64)
    found = {
        code
        for code, label in labels.items()
        if code in seen and _NO_ANSWER.fullmatch(label.casefold())
    }
    # To single precision, which is how Stata stores 999.9.
    customary = np.isin(np.clip(seen, -1e30, 1e30).astype(np.float32), _CODES.astype(np.float32))
    rest, weights = seen[~customary], counts[~customary]
    if weights.sum() >= _LEAST_ROWS and rest.size > 1:
        pairs = zip(seen[customary].tolist(), counts[customary].tolist(), strict=True)
        found |= {code for code, count in pairs if _stands_apart(code, count, rest, weights)}
        if not is_count and _ends_in_a_lone_nine(rest, weights):
            found.add(9.0)
    return sorted(found)


def _stands_apart(code: float, count: int, rest: Vector, weights: Ints) -> bool:
    """Return whether a code seen `count` times is out of place among the other values.

    Those are the sorted `rest`, whose frequencies are `weights`.
    """
    low, high = rest[0], rest[-1]
    gap, span = max(low - code, code - high), high - low
    if code < 0 <= low and (count > 1 or code <= -99):
        return True
    if gap > span * (1 if count > 1 else 2) and (count > 1 or abs(code) > 9):
        return True
    if gap > 0:
        # A heap beyond a tail that has thinned out, such as 99 among ages.
        tail = weights[np.abs(rest - code) <= gap + span / 10].sum()
        return bool(gap > max(span / 5, 5) and count >= max(5, tail / 4))
    # A heap amid values that hardly ever recur, such as 999 among incomes.
    return abs(code) in _NINES and count >= 5 * np.max(weights[rest != 0]) and rest.size > 50


def _ends_in_a_lone_nine(seen: Vector, counts: Ints) -> bool:
    """Return whether a rare 9 follows a short rating scale, such as 1 to 5.

    It must be rare, because a wave at month 9 would be as common as the other waves.
    """
    scale = seen[:-1]
    is_scale = scale.size > 1 and scale[0] in (0, 1) and (np.diff(scale) == 1).all()
    is_rare = 3 <= counts[-1] < 0.6 * np.median(counts[:-1])
    return bool(seen[-1] == 9 and is_scale and scale[-1] <= 5 and is_rare)


def code_warning(name: str, values: Vector, codes: Sequence[float], declared: str | None) -> str:
    count = int(np.isin(values, codes).sum())
    spelled = [spell_number(float(f"{code:.9g}")) for code in codes]
    return (
        f"'{name}' is {' or '.join(spelled)} in {count:,} row{'s' * (count > 1)}, which looks like "
        f"a missing code but is analysed as a value. If it is one, declare it with "
        f"{missing_command(declared, spelled)}, or for this column alone with "
        f"'TRANSFORM: {name} = missing({name} == {spelled[0]}, {name});'."
    )


def _likely_marks(words: Sequence[str]) -> list[str]:
    """Return the labels that probably stand for a missing value."""
    numbers = {word: x for word in words if (x := exact_number(plain(word))) is not None}
    codes = [word for word, x in numbers.items() if float(x) in (*_CODES, 9, *range(-6, 0))]
    if len(codes) < len(numbers):  # among other numbers, 98 or -1 may be a label like them
        others = [x for word, x in numbers.items() if word not in codes]
        low, high = min(others), max(others)
        codes = [
            word
            for word in codes
            if (x := numbers[word]) < -1 < low or (x > 96 and (x > 10 * high or low >= LONG_CODE))
        ]
    elif len(codes) == len(words):
        codes = []
    return [
        word
        for word in words
        if word in codes
        or word in ALWAYS_MISSING
        or _NO_ANSWER.fullmatch(plain(word).casefold())
        or (is_missing_mark(word) and not (word[0] in "-*" and "+" in words))
    ]


def label_warnings(
    name: str, labels: Sequence[object], declared: str | None, kind: str = "category"
) -> Iterator[str]:
    """Warn of labels that are likely missing codes, or slips for one another.

    `kind` is what a label stands for: a category, a cluster or a group.
    """
    words = [spell_number(x) if isinstance(x, int | float) else str(x) for x in labels]
    if marks := _likely_marks(words):
        yield (
            f"'{name}' has the {kind} {listed([*map(repr, marks)])}, which looks like a missing "
            f"code but is analysed like any other. If it is one, declare it with "
            f"{missing_command(declared, marks)}."
        )
    spellings: dict[str | Decimal, list[object]] = {}
    for label, word in zip(labels, words, strict=True):
        number = exact_number(label)
        key = " ".join(folded(word).rstrip(".").split()) if number is None else number
        spellings.setdefault(key, []).append(label)
    alike = {key: each for key, each in spellings.items() if len(each) > 1}
    for key, each in list(alike.items())[:_MOST_REPORTED]:
        how = (
            "differ only in letter case, blanks or a period"
            if isinstance(key, str)
            else "are the same number"
        )
        yield (
            f"'{name}' has the separate {kind.replace('y', 'ie')}s {listed([*map(repr, each)])}, "
            f"which {how}. If they are one, spell them alike."
        )
    strays = [x for key, (x, *_) in spellings.items() if isinstance(key, str) and x not in marks]
    if kind == "category" and 0 < 2 * len(strays) < len(spellings) - len(marks):
        yield (
            f"'{name}' holds numbers, but also {listed([*map(repr, strays)])}, which is analysed "
            "as a category too. If it is a slip, correct it."
        )


def identifier_warnings(dataset: Dataset, name: str, kind: str) -> Iterator[str]:
    """Warn of doubtful labels in a column that identifies clusters, strata or groups."""
    labels = dataset.labels(name)
    yield from rounding_warnings(name, labels)
    yield from label_warnings(name, labels.dropna().unique().tolist(), dataset.missing_code, kind)
