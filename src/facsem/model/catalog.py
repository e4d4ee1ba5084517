"""The variables that a script can name. A column is read and checked only if the model uses it."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from facsem.algebra.expressions import Expr, call, named
from facsem.data.categories import Categories
from facsem.data.dataset import Coded, Dataset
from facsem.errors import DataError, listed
from facsem.language.syntax import Listed, Name, Script, Thresholds
from facsem.model.graphs import connected
from facsem.model.preparation import unknown_variable
from facsem.model.structure import Scale, Variable

MOST_CATEGORIES = 100


@dataclass
class Remarks:
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def dummy_codes(variable: Variable, first: int = 1) -> dict[str, Expr]:
    """A nominal variable's indicators by name; from 0, that of the reference category too."""
    levels = variable.levels
    return {
        (name := f"{variable.name}.{levels.names[k]}"): named(
            name, call("eq", variable.column, levels.codes[k])
        )
        for k in range(first, len(levels))
    }


class Catalog:
    def __init__(self, script: Script, dataset: Dataset, remarks: Remarks) -> None:
        self.dataset, self.remarks = dataset, remarks
        self.latents = {name.key: name for name in script.names("latent")}
        self.known: dict[str, Variable] = {}  # by name, in order of first use
        for name in self.latents.values():
            if dataset.find(name.word):
                raise name.at.error(f"'{name.word}' is a column of the data; rename the latent")
        self._declared: dict[str, tuple[Scale, Listed]] = {}
        self._declare("ordinal", script)
        self._declare("nominal", script)
        self.fixed = {self.column_name(name): name for name in script.names("fixed")}
        self._sharing = self._threshold_groups(script)

    def _declare(self, scale: Scale, script: Script) -> None:
        for member in script.lists.get(scale, []):
            name = self.column_name(member.name)
            if self._declared.setdefault(name, (scale, member))[0] != scale:
                raise member.name.at.error(f"'{name}' is both ORDINAL and NOMINAL; choose one")

    def _threshold_groups(self, script: Script) -> dict[str, list[str]]:
        """Variables that share a threshold label share their categories."""
        labels: dict[str, list[str]] = {}
        for statement in (each for each in script.model if isinstance(each, Thresholds)):
            for term in statement.terms:
                if isinstance(term.modifier, Name):
                    name = self.column_name(statement.variable)
                    labels.setdefault(term.modifier.key, []).append(name)
        return {name: group for group in connected(labels.values()) for name in group}

    def column_name(self, name: Name) -> str:
        if name.key in self.latents:
            raise name.at.error(
                f"'{name.word}' is a latent; only a column of the data can stand here"
            )
        found = self.dataset.find(name.word)
        if found is None:
            raise unknown_variable(name, self.dataset)
        return found

    def has(self, word: str) -> bool:
        return word.lower() in self.latents or self.dataset.find(word) is not None

    def variable(self, name: Name) -> Variable:
        latent = self.latents.get(name.key)
        found = latent.word if latent else self.dataset.find(name.word)
        if found is None:
            raise unknown_variable(name, self.dataset, [n.word for n in self.latents.values()])
        if found not in self.known:
            unknown = np.full(len(self.dataset), np.nan)
            self.known[found] = Variable(found, "latent", unknown) if latent else self._read(found)
        return self.known[found]

    def _read(self, name: str) -> Variable:
        coded = self.dataset.coded(name)
        if name in self._declared:
            scale, member = self._declared[name]
            return Variable(name, scale, coded.values, self._categories(name, coded, scale, member))
        if not coded.is_text:
            return Variable(name, "continuous", coded.values)
        levels = coded.categories()
        if len(levels) != 2:
            raise DataError(
                f"'{name}' holds text ({listed(levels.names)}), so it cannot be continuous; "
                "declare it NOMINAL, or ORDINAL if it is an ordered Categorical"
            )
        self.remarks.warn(
            f"'{name}' holds two text values and is taken as binary (ORDINAL), with "
            f"'{levels.names[0]}' as the reference."
        )
        return Variable(name, "ordinal", coded.values, levels)

    def _categories(self, name: str, coded: Coded, scale: Scale, member: Listed) -> Categories:
        levels = coded.categories()
        if len(levels) > MOST_CATEGORIES:
            raise DataError(
                f"'{name}' has {len(levels)} distinct values, and a categorical variable may have "
                f"up to {MOST_CATEGORIES}; merge some, or leave it continuous"
            )
        if scale == "ordinal" and not coded.ordered and len(levels) > 2:
            raise DataError(
                f"'{name}' is ORDINAL, but its values ({listed(levels.names)}) have no order; "
                "recode them as numbers, make it an ordered Categorical, or declare it NOMINAL"
            )
        others = [self.dataset.coded(other).categories() for other in self._sharing.get(name, [])]
        levels = reduce(Categories.joined, others, levels)
        declared = coded.declared.names if coded.declared else []
        if unchosen := [each for each in declared if each not in levels.names]:
            self.remarks.warn(
                f"Nobody chose the category {listed([*map(repr, unchosen)])} of '{name}', so it "
                "has no threshold or dummy code and is never imputed."
            )
        if member.reference is None:
            return levels
        word = member.reference.text
        first = levels.find(word)
        if first is None:
            raise member.reference.error(
                f"'{name}' has no category {word}; it has {listed(levels.names)}"
            )
        return levels.chosen([first, *(k for k in range(len(levels)) if k != first)])
