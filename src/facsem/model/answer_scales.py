"""How a factor's ordinal items lie on the scale of answers 1 to K, judged from the data alone."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from facsem.model.structure import Variable

_CLEAR = 2.0  # standard errors; an item that agrees less with the others has no direction


class AnswerScale(NamedTuple):
    """The place of each of an item's categories among the answers 1 to `size`."""

    places: Sequence[int]
    size: int

    @property
    def unused(self) -> list[int]:
        return [each for each in range(1, self.size + 1) if each not in self.places]

    def middle(self) -> list[tuple[int, float]]:
        """Return the index of each of the two middle thresholds, with its value on this scale.

        For an even size they are the same one. The thresholds around an unused answer coincide,
        and one that lies beyond all chosen answers gives way to the nearest that does not.
        """
        first, last = self.places[0], self.places[-1] - 1
        below = (min(max(each, first), last) for each in (self.size // 2, (self.size + 1) // 2))
        return [(sum(place <= each for place in self.places) - 1, each + 0.5) for each in below]


def _filled_in(codes: Collection[float]) -> list[float]:
    """Return the codes with the few that an even series would have among them, or from 1 on."""
    if all(each % 1 == 0 for each in codes):
        low, high = int(min(codes)), int(max(codes))
        step = math.gcd(*(int(each) - low for each in codes)) or 1
        for first in (min(low, 1) if step == 1 else low, low):
            if (high - first) // step + 1 <= 1.5 * len(codes):
                return [*map(float, range(first, high + 1, step))]
    return sorted(codes)


def answer_scale(item: Variable, others: Sequence[Variable]) -> AnswerScale:
    """Return an item's scale. Items whose numbers end at the same one are taken to share theirs."""
    own = item.levels
    codes = {*own.codes, *own.unchosen}
    for each in (x.levels for x in others if not (own.are_positions or x.levels.are_positions)):
        codes |= {*each.codes} if max(each.codes) == max(codes) else set()
    answers = _filled_in(codes)
    return AnswerScale([answers.index(code) + 1 for code in own.codes], len(answers))


def keys(items: Sequence[Variable]) -> list[int]:
    """Return -1 for each item that runs against most of the others, and 1 for the rest.

    If as many run each way, the first one's way counts as forward.
    """
    table = np.array([each.levels.index(each.values) for each in items], dtype=np.float64)
    for row, item in zip(table, items, strict=True):
        seen = ~item.unknown
        row[:] = (row - (row[seen].mean() if seen.any() else 0)) * seen
        row /= np.linalg.norm(row) or 1.0
    sizes, directions = np.linalg.eigh(table @ table.T * (1 - np.eye(len(items))))
    agreement = sizes[-1] * directions[:, -1]  # a weighted sum of correlations with the others
    signs = np.sign(agreement) * (np.abs(agreement) * math.sqrt(table.shape[1]) > _CLEAR)
    forward = np.sign(signs.sum()) or next(filter(None, signs), 1)
    return [-1 if sign == -forward else 1 for sign in signs]
