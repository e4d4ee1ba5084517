"""The role of each column in an imputation with no script, and the notes that explain it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from facsem.arrays import Matrix
from facsem.data.collinearity import redundant
from facsem.data.column_types import REPEATED_IDENTIFIER, guess_type
from facsem.data.dataset import Dataset
from facsem.data.design import Design
from facsem.errors import DataError, listed
from facsem.model.reading.catalog import MOST_CATEGORIES

TYPES = ("continuous", "ordinal", "nominal", "count")
DESIGN = ("clusterid", "timeid", "weight", "strata", "psu", "bygroup")
_EXCLUDED = "excluded"
_ASSUMED = {
    "continuous": "Taken as continuous",
    "binary": "Taken as binary",
    "ordinal": "Taken as ordinal",
    "nominal": "Taken as nominal",
}


class Roles:
    """Guesses the types that the user left open. `declared` has the named columns, by keyword."""

    def __init__(
        self, dataset: Dataset, design: Design, declared: Mapping[str, Sequence[str]]
    ) -> None:
        self._dataset, self._design, self._declared = dataset, design, declared
        self._refuse_two_roles()
        self._kinds = dict.fromkeys(declared["twopart"], "continuous")
        self._kinds |= {name: kind for kind in TYPES for name in declared[kind]}
        self._guessed: dict[str, str] = {}
        self._carried = dict.fromkeys(declared["exclude"], _EXCLUDED)  # with the reason
        settled = {
            *self._kinds,
            *self._carried,
            *(n for k in DESIGN if k != "timeid" for n in declared[k]),
        }
        for name in (each for each in dataset.names if each not in settled):
            guess = guess_type(dataset, name)
            if guess.kind:
                self._guessed[name] = guess.kind
            elif name in declared["fixed"]:
                self._guessed[name] = "nominal" if dataset.coded(name).declared else "continuous"
            else:
                self._carried[name] = guess.reason
        self._kinds |= self._guessed
        self._values = {
            name: (dataset.categorical if self._kinds[name] == "nominal" else dataset.coded)(
                name
            ).values
            for name in dataset.names
            if name in self._kinds
        }
        self._set_collinear_aside()
        if not any(np.isnan(values).any() for values in self._values.values()):
            raise self._nothing_to_impute()

    def _refuse_two_roles(self) -> None:
        groups = (
            (*TYPES, "exclude", "clusterid"),
            ("twopart", "exclude", "clusterid"),
            ("fixed", "exclude", "clusterid"),
        )
        for keywords in groups:
            roles: dict[str, str] = {}
            for keyword in keywords:
                for name in self._declared[keyword]:
                    if roles.setdefault(name, keyword) != keyword:
                        raise DataError(
                            f"'{name}' is named in both {roles[name]}= and {keyword}=; choose one"
                        )

    def _regressors(self, name: str) -> Matrix:
        values = self._values[name]
        codes = np.unique(values[~np.isnan(values)])
        if self._kinds[name] != "nominal" or codes.size > MOST_CATEGORIES:
            return values[None]
        return np.where(np.isnan(values), np.nan, values == codes[1:, None])

    def _set_collinear_aside(self) -> None:
        """Drop one column of each collinear set: the one most often missing, or else the last."""
        gaps = {name: int(np.isnan(values).sum()) for name, values in self._values.items()}
        columns = {n: self._regressors(n) for n in self._values if gaps[n] < len(self._dataset)}
        guessed = [n for n in reversed(self._guessed) if n not in self._declared["fixed"]]
        candidates = sorted(guessed, key=lambda name: -gaps[name])
        for name, sources in redundant(columns, candidates) if candidates else ():
            self._carried[name] = f"collinear with {listed(sources)}"
            del self._values[name], self._guessed[name]

    def _nothing_to_impute(self) -> DataError:
        if left := self._left_incomplete(self._carried):
            return DataError(
                f"only columns that are not modelled have missing values: {left}; to impute one, "
                "declare its type, as in continuous= or nominal="
            )
        return DataError(
            "the data have no missing value to impute; if a code such as 999 stands for one, "
            "give missing=999"
        )

    def _left_incomplete(self, reasons: Mapping[str, str]) -> str:
        names = [name for name in reasons if self._dataset.labels(name).isna().any()]
        return listed([f"{name} ({reasons[name]})" for name in names], 12)

    def _only_predicts(self, name: str) -> bool:
        """Whether a column needs no distribution: it is complete, with no latent cluster means."""
        values = self._design.arranged(self._values[name])
        at_the_top = not self._design.above(self._design.level_of(values))
        return at_the_top and not np.isnan(values).any()

    def additions(self) -> dict[str, list[str]]:
        """Return the columns to add to each command."""
        guessed = self._guessed.items()
        return {
            "fcs": list(self._values),
            "ordinal": [name for name, kind in guessed if kind in ("binary", "ordinal")],
            "nominal": [name for name, kind in guessed if kind == "nominal"],
            "fixed": [name for name in self._values if self._only_predicts(name)],
        }

    def notes(self) -> Iterator[str]:
        for kind, opening in _ASSUMED.items():
            if names := [name for name, each in self._guessed.items() if each == kind]:
                yield f"{opening}: {', '.join(names)}."
        if carried := [f"{name} ({reason})" for name, reason in self._carried.items()]:
            yield f"Carried along, not modelled: {'; '.join(carried)}."
        design = [name for keyword in ("strata", "psu") for name in self._declared[keyword]]
        if unused := [n for n in design if n not in (*self._values, *self._declared["clusterid"])]:
            yield (
                f"The design ({', '.join(unused)}) adjusts the estimates, but does not inform the "
                "imputations. For that, also name the strata in nominal= or the PSUs in clusterid=."
            )
        if self._guessed:
            yield "To choose otherwise, give continuous=, ordinal=, nominal=, count= or exclude=."

    def warnings(self) -> Iterator[str]:
        unasked = {name: why for name, why in self._carried.items() if why != _EXCLUDED}
        if left := self._left_incomplete(unasked):
            yield (
                f"These columns are not modelled, and keep their missing values: {left}. Declare "
                "a type to impute one, or name it in exclude= to leave it without this warning."
            )
        repeating = [name for name, why in unasked.items() if why == REPEATED_IDENTIFIER]
        if repeating and not self._declared["clusterid"]:
            yield (
                f"'{repeating[0]}' looks like a cluster identifier, but the rows are imputed as "
                f"independent. Give clusterid={repeating[0]!r}, or name it in exclude=."
            )
