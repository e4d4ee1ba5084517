"""The expressions that `derived=`, `where=` and `delta=` take.

They are those of TRANSFORM, with two additions from pandas: backticks around a label that a script
cannot spell, and comparison with quoted text.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from facsem.arrays import Vector
from facsem.data.dataset import Dataset
from facsem.errors import DataError, listed, suggestion
from facsem.language import statements
from facsem.language.syntax import Name, Node
from facsem.language.text import Text
from facsem.language.tokens import NAME
from facsem.model.imputation.rule import codes_by_word, is_among, with_series
from facsem.model.reading.preparation import column_named, computed, parts_of

_COMPARISON = re.compile(
    rf"""(`[^`]+`|{NAME})\s*([=!]=)\s*(?P<quote>['"])(?P<word>.*?)(?P=quote)"""
)
_QUOTED_LABEL = re.compile(r"`[^`]+`")


class Formula:
    """An expression in the columns of a table. `keyword` is the argument that gave it."""

    def __init__(self, text: str, keyword: str, data: Dataset) -> None:
        self._keyword, self._data = keyword, data
        self._extras: dict[str, tuple[str, str | None]] = {}  # a column, and any text it must equal
        text = _COMPARISON.sub(self._comparison, text)
        text = _QUOTED_LABEL.sub(lambda found: self._extra(found[0], None), text)
        self.node: Node = statements.condition(Text.of(text, f"{keyword}="))

    def _extra(self, label: str, word: str | None) -> str:
        label, names = label.strip("`"), self._data.names
        if not (column := label if label in names else self._data.find(label)):
            hint = suggestion(label, names)
            raise DataError(f"{self._keyword}= names {label!r}, which is none of the columns{hint}")
        name = re.sub(r"[^0-9A-Za-z]+", "_", f"the {column} {word or ''}")
        while self._data.find(name) or name in self._extras:
            name += "_"
        self._extras[name] = column, word
        return name

    def _comparison(self, found: re.Match[str]) -> str:
        operator = "==" if "==" in found.groups() else "!="
        return f"({self._extra(found[1], found['word'])} {operator} 1)"

    def inputs(self) -> Sequence[str]:
        found = (
            self._extras[x.word][0] if x.word in self._extras else column_named(x, self._data)
            for x in parts_of(self.node)
            if isinstance(x, Name)
        )
        return list(dict.fromkeys(found))

    def check_categories(self) -> None:
        for column, word in self._extras.values():
            if word is not None and word not in (words := codes_by_word(self._data, column)):
                raise DataError(
                    f"{self._keyword}= compares '{column}' with {word!r}, which is none of its "
                    f"values; they are {listed([*words], 12)}"
                )

    def values(self, role: str) -> Vector:
        data = self._data
        for name, (column, word) in self._extras.items():
            own = data.frame[column] if word is None else pd.Series(is_among(data, column, [word]))
            data = with_series(data, name, own)
        return np.asarray(computed(self.node, data, role))
