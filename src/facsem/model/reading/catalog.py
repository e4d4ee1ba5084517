"""The variables that a script can name. A column is read and checked only if the model uses it."""

import re
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from facsem.algebra.expressions import Expr, column
from facsem.arrays import Vector
from facsem.data.categories import Categories, spell_number
from facsem.data.cells import folded
from facsem.data.dataset import Coded, Dataset
from facsem.data.identifiers import exact_number, rounding_warnings
from facsem.data.numerals import Numerals
from facsem.data.options import advice
from facsem.data.suspects import code_warning, identifier_warnings, label_warnings, likely_codes
from facsem.errors import DataError, listed
from facsem.language.syntax import CENSORED, Declaration, Listed, Name, Script, Thresholds, names_in
from facsem.levels import are_crossed, is_above
from facsem.model.equations import Bound
from facsem.model.graphs import connected
from facsem.model.reading.levels import level_for, level_remarks
from facsem.model.reading.membership import Membership
from facsem.model.reading.preparation import column_named, unknown_variable
from facsem.model.reading.rows import dropout_indicator, whole_design
from facsem.model.reading.two_part import GATE_SUFFIXES, checked_bound, declared_bound
from facsem.model.structure import Lag, Scale, Variable

MOST_CATEGORIES = 100
MOST_LATENTS = 1000
FOLLOW_UPS = "follow_up"  # the list of the columns that apply only in some rows, gates first
_IDENTIFIED = {"clusterid": "cluster", "psu": "sampling unit", "strata": "code"}
_FORMATTED_NUMBER = re.compile(r"\W*[0-9][0-9\W]*\w{0,4}")  # such as 1,5 or $20 or 12 kg


@dataclass
class Remarks:
    """The warnings and notes that building a model collects for the report."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


class ClusterMean(NamedTuple):
    """What a column such as `x.mean` is the mean of, and over the clusters of which level."""

    name: str  # of the variable
    of: Expr  # its value, or one of its dummy codes
    level: int


def one_category(name: str, levels: Categories) -> DataError:
    state = f"has the same value in every row where it is observed, {listed(levels.names)}"
    return DataError(
        f"'{name}' {state if len(levels) else 'is never observed'}; take it out of the model, or "
        "check the data"
    )


def _way_to_numbers(words: list[str]) -> str:
    if Numerals(words).marks:
        return f"if their commas are decimal marks, add {advice('decimal', ',')}"
    return "write them with a decimal point and any sign first, and with no unit or brackets"


def _binary(name: str, values: Vector, level: int = 0) -> Variable:
    return Variable(name, "ordinal", values, Categories((0.0, 1.0), (0.0, 1.0)), level=level)


class Catalog:
    """Looks up variables by name, and reads each from the data on its first use."""

    def __init__(
        self,
        script: Script,
        dataset: Dataset,
        remarks: Remarks,
        membership: Membership | None = None,
    ) -> None:
        self.membership = membership or Membership()
        self.parameter = self.membership.parameter
        self.script, self.dataset, self.remarks = script, dataset, remarks
        for text in (*dataset.warnings, *dataset.code_warnings):
            remarks.warn(text)
        remarks.notes[:0] = dataset.notes
        self.design = whole_design(script, dataset)
        for command, kind in _IDENTIFIED.items():
            for name in script.names(command):
                for text in identifier_warnings(dataset, column_named(name, dataset), kind):
                    remarks.warn(text)
        self.latents = {name.key: name for name in script.names("latent")}
        for name in list(self.latents.values())[MOST_LATENTS:]:
            raise name.at.error(f"a model may have up to {MOST_LATENTS:,} latents; declare fewer")
        self._levels = {
            m.name.key: self.level_named(m.group) if m.group else 0
            for m in script.lists.get("latent", [])
        }
        for name, statement in script.random_effects:
            term = statement.moderators[0]
            identifier = term.level or next((n.level for n in names_in(term) if n.level), None)
            self.latents[name.key], self._levels[name.key] = (
                name,
                self.level_named(identifier) if identifier else self.above(0, name),
            )
        self._dropouts = {m.group.key: m for m in script.lists.get("dropout", []) if m.group}
        for member in script.lists.get("dropout", []):
            if member.group is None or dataset.find(member.group.word):
                raise member.name.at.error("write DROPOUT as 'd = y;', with a new name for d")
        self._time = [column_named(name, dataset) for name in script.names("timeid")]
        self.means: dict[Expr, ClusterMean] = {}  # by the column that stands for `x.mean`
        self.lags: dict[Expr, Lag] = {}  # by source
        self.known: dict[str, Variable] = {}  # by name, in order of first use
        for name in self.latents.values():
            if dataset.find(name.word):
                raise name.at.error(f"'{name.word}' is a column of the data; rename the latent")
        self._declared: dict[str, tuple[Scale, Listed]] = {}
        self._declare("ordinal", script)
        self._declare("nominal", script)
        self._declare("count", script)
        self.fixed = {self.column_name(name): name for name in script.names("fixed")}
        self.follow_ups = [name.word for name in script.names(FOLLOW_UPS)]
        self._two_part: dict[str, Bound] = {}
        for member in script.lists.get("twopart", []):
            self._declare_two_part(member)
        self.gates: dict[str, Variable] = {}  # each two-part variable, by the name of its gate
        self._sharing = self._threshold_groups(script)
        self.functions = {  # that FCS puts around a column, as in `beta(y)`
            self.column_name(x.name): x.reference
            for x in script.lists.get("fcs", [])
            if x.reference
        }
        self.declarations: dict[str, list[Declaration]] = {}  # under families' commands, by column
        for declaration in script.declarations:
            self._declare_family(declaration)

    def _declare_two_part(self, member: Listed) -> None:
        name, bound = self.column_name(member.name), declared_bound(member)
        if self._declared.get(name, ("count",))[0] != "count":
            raise member.name.at.error("a TWOPART variable is continuous or a COUNT")
        if name not in self.fixed and self._two_part.setdefault(name, bound).text != bound.text:
            raise member.name.at.error(f"'{name}' can have only one floor or ceiling; keep one")

    def _declare_family(self, declaration: Declaration) -> None:
        name = self.column_name(declaration.name)
        own = self.declarations.setdefault(name, [])
        if declaration.command == CENSORED and name in self.fixed:
            raise declaration.name.at.error(
                f"'{name}' is CENSORED, so its values need a distribution; take it out of FIXED"
            )
        if own and own[0].command != declaration.command:
            raise declaration.name.at.error(
                f"'{name}' is both {own[0].command.upper()} and {declaration.command.upper()}; "
                "choose one"
            )
        own.append(declaration)

    def fits_predictor_model(self, variable: Variable) -> bool:
        """Whether the multivariate normal model of the predictors can hold the variable."""
        if self.imputes_in_sequence and variable.unknown.any():
            return False
        has_own_family = variable.name in self.declarations or variable.name in self.functions
        return not (variable.is_count or variable.gate or has_own_family)

    @property
    def imputes_in_sequence(self) -> bool:
        """Whether an option replaces that model by a regression for each incomplete variable."""
        options = self.script.options
        return "manifest" in options or ("noclmean" in options and bool(self.design.clusters))

    def _declare(self, scale: Scale, script: Script) -> None:
        for member in script.lists.get(scale, []):
            if scale == "ordinal" and member.name.key in self._dropouts:
                continue
            name = self.column_name(member.name)
            if self._declared.setdefault(name, (scale, member))[0] != scale:
                raise member.name.at.error(
                    f"'{name}' is both {self._declared[name][0].upper()} and {scale.upper()}; "
                    "choose one"
                )

    def _threshold_groups(self, script: Script) -> dict[str, list[str]]:
        """Group the variables that share a threshold label, and so share their categories."""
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
        return column_named(name, self.dataset)

    def level_named(self, identifier: Name) -> int:
        numbers = {folded(level.name): number for number, level in self.design.clusters.items()}
        if folded(identifier.word) not in numbers:
            raise identifier.at.error(
                f"'{identifier.word}' is no cluster identifier; list it under CLUSTERID"
            )
        return numbers[folded(identifier.word)]

    def above(self, level: int, name: Name) -> int:
        """Return the level in a name's brackets, or else the only one just above `level`."""
        found = [self.level_named(name.level)] if name.level else self.design.parents(level)
        if not (found and is_above(found[0], level)):
            way_out = (
                "it belongs to clusters that are crossed with these"
                if found and are_crossed(found[0], level)
                else "it has one value for each of them"
                if len(self.design.levels) > 1
                else "add CLUSTERID"
            )
            raise name.at.error(f"'{name.word}' needs clusters above its variable; {way_out}")
        if len(found) > 1:
            choices = " or ".join(f"[{self.design.levels[each].name}]" for each in found)
            raise name.at.error(
                f"the clusters are crossed, so say which are meant for '{name.word}': add {choices}"
            )
        return found[0]

    def is_latent(self, column: Expr) -> bool:
        return any(each.column is column and each.is_latent for each in self.known.values())

    def latent(self, name: str, level: int) -> Variable:
        unknown = np.full(len(self.design), np.nan)
        return self.known.setdefault(name, Variable(name, "latent", unknown, level=level))

    def effect(self, outcome: str, term: str, level: int) -> Variable:
        """Return the latent that is the random effect of an outcome's term at a level."""
        slope = "" if term == "intercept" else f"${term}"
        return self.latent(f"{outcome}{slope}[{self.design.levels[level].name}]", level)

    def cluster_mean(self, variable: Variable, name: Name, dummy: Expr | None = None) -> Expr:
        """Return the column that stands for the cluster mean of a variable or a dummy code."""
        if variable.is_latent:
            raise name.at.error(
                "a latent variable has no cluster mean; give it a cluster-level latent"
            )
        if variable.is_nominal and dummy is None:
            means = [f"{each}.mean" for each in variable.dummy_codes()]
            raise name.at.error(
                f"'{variable.name}' is NOMINAL, so it has a cluster mean for each dummy code; use "
                f"{listed(means)}"
            )
        level, stem = self.above(variable.level, name), dummy.key if dummy else variable.name
        symbol = column(f"{stem}.mean[{self.design.levels[level].name}]", level)
        self.means[symbol] = ClusterMean(variable.name, dummy or variable.value, level)
        return symbol

    def lag(self, source: Expr, name: str, order: int) -> Expr:
        """Return the column of a lag, and register it with all lags of lower order."""
        for k in range(1, order + 1):
            source = self.lags.setdefault(
                source, Lag(f"{name}.lag{k if k > 1 else ''}", source)
            ).column
        return source

    def _arranged(self, variable: Variable) -> Variable:
        """Return the variable with its rows in the design's order, and its level set."""
        if variable.name in self._time and self.design.times is not None:
            return self._at_its_level(replace(variable, values=self.design.times))
        return self._at_its_level(replace(variable, values=self.design.arranged(variable.values)))

    def _at_its_level(self, variable: Variable) -> Variable:
        level = level_for(variable.name, variable.values, self.design, self.script)
        for is_warning, text in level_remarks(
            variable.name, variable.values, level, self.design, self.script
        ):
            (self.remarks.warn if is_warning else self.remarks.notes.append)(text)
        return replace(
            variable, values=self.design.levels[level].highest(variable.values), level=level
        )

    def _indicator(self, word: str) -> tuple[str, str] | None:
        """Split `y.missing` or a gate's name into column and suffix. Give None for other words."""
        stem, _, suffix = word.lower().rpartition(".")
        name = self.dataset.find(stem) if suffix in ("missing", *GATE_SUFFIXES) else None
        bound = self._two_part.get(name or "")
        return (name, suffix) if name and suffix in ("missing", bound and bound.suffix) else None

    def has(self, word: str) -> bool:
        return bool(
            word.lower() in self.latents
            or word.lower() in self._dropouts
            or self.dataset.find(word)
            or self._indicator(word)
        )

    def variable(self, name: Name) -> Variable:
        if latent := self.latents.get(name.key):
            return self.latent(latent.word, self._levels[name.key])
        if (member := self._dropouts.get(name.key)) and member.group:
            values = dropout_indicator(
                self.design, self._column(self.column_name(member.name)).values
            )
            return self.known.setdefault(member.group.word, _binary(member.group.word, values))
        if found := self.dataset.find(name.word):
            return self._column(found)
        if (indicator := self._indicator(name.word)) is None:
            raise unknown_variable(name, self.dataset, [n.word for n in self.latents.values()])
        if indicator[1] != "missing":
            self._column(indicator[0])
            return self.known[".".join(indicator)]
        values = self.design.arranged(self._coded(indicator[0]).values)
        level = self.design.level_of(values)
        gaps = np.isnan(self.design.levels[level].highest(values)) + 0.0
        return self.known.setdefault(".".join(indicator), _binary(".".join(indicator), gaps, level))

    def _column(self, name: str) -> Variable:
        if name not in self.known:
            self._refuse_name_of_dummy_code(name)
            variable = self._arranged((self.membership.read or self.read)(name))
            self.known[name] = self._split(variable) if name in self._two_part else variable
        return self.known[name]

    def _refuse_name_of_dummy_code(self, name: str) -> None:
        for other, (scale, _) in self._declared.items():
            if scale == "nominal" and name.lower().startswith(f"{other.lower()}."):
                levels = self._coded(other).categories()
                if levels.find(name[len(other) + 1 :]) is not None:
                    raise DataError(
                        f"the column '{name}' has the name of a dummy code of the NOMINAL "
                        f"'{other}'; rename that column, or drop it from the data"
                    )

    def _split(self, variable: Variable) -> Variable:
        """Split a TWOPART variable. Register its gate, and return its amounts."""
        name, values = variable.name, variable.values
        every = self.membership.pooled(name) if self.membership.pooled else values
        bound = checked_bound(self._two_part[name], variable, every, self.design)
        if np.isnan(self._two_part[name].value):
            self.remarks.notes.append(f"'{name}' is divided at {bound.text}.")
        is_off, amounts = bound.split(values)
        gate = _binary(f"{name}.{bound.suffix}", is_off, variable.level)
        self.known[gate.name] = gate
        self.gates[gate.name] = replace(variable, values=amounts, gate=gate, bound=bound)
        return self.gates[gate.name]

    def _count(self, name: str, coded: Coded) -> Variable:
        values = coded.values
        faulty = np.flatnonzero((values < 0) | (values % 1 > 0) | (values > 2**53) | coded.is_text)
        if faulty.size:
            raise DataError(
                f"'{name}' is a COUNT, but is not a whole number from 0 up in "
                f"{self.dataset.rows(faulty)} "
                f"({listed(self.dataset.frame[name].iloc[faulty].tolist())}); correct those "
                "values, or declare the MISSING code"
            )
        return Variable(name, "count", values)

    def _coded(self, name: str) -> Coded:
        scale = self._declared.get(name, ("",))[0]
        if scale in ("ordinal", "nominal"):
            return self.dataset.categorical(name, scale == "nominal")
        return self.dataset.coded(name)

    def read(self, name: str) -> Variable:
        """Code a column as a variable, with its rows in the data's order."""
        if name in self._time and self.design.clock.unit:
            raise DataError(
                f"'{name}' holds dates, which only order the occasions; for a trend, add a column "
                "of numbers, such as the days since the start"
            )
        coded = self._coded(name)
        self._warn_of_suspects(name, coded)
        if name in self._declared:
            scale, member = self._declared[name]
            if scale == "count":
                return self._count(name, coded)
            return Variable(name, scale, coded.values, self._categories(name, coded, scale, member))
        if not coded.is_text:
            return self._undeclared_numbers(name, coded)
        levels = coded.categories()
        if len(levels) > 2 and all(map(_FORMATTED_NUMBER.fullmatch, levels.names)):
            raise DataError(
                f"'{name}' holds text ({listed([*map(repr, levels.names)])}) that cannot be read "
                f"as numbers for certain; {_way_to_numbers(levels.names)}, or declare it NOMINAL"
            )
        if len(levels) < 2:
            raise one_category(name, levels)
        if len(levels) != 2:
            hint = self._remarks_on(name, levels)
            raise DataError(
                f"'{name}' holds text ({listed(levels.names)}), so it cannot be continuous; "
                f"declare it NOMINAL, or ORDINAL if it is an ordered Categorical{hint}"
            )
        self.remarks.warn(
            f"'{name}' holds two text values and is taken as binary (ORDINAL), with "
            f"'{levels.names[0]}' as the reference."
        )
        return Variable(name, "ordinal", coded.values, levels)

    def _undeclared_numbers(self, name: str, coded: Coded) -> Variable:
        if not (np.isnan(coded.values).any() and self.dataset.is_boolean(name)):
            return Variable(name, "continuous", coded.values)
        self.remarks.warn(
            f"'{name}' holds True and False and is incomplete, so it is taken as binary (ORDINAL), "
            "with False as the reference."
        )
        return Variable(name, "ordinal", coded.values, coded.categories())

    def _warn_of_suspects(self, name: str, coded: Coded) -> None:
        dataset, scale = self.dataset, self._declared.get(name, ("",))[0]
        if coded.is_text:
            for text in label_warnings(name, coded.categories().labels, dataset.missing_code):
                self.remarks.warn(text)
            for text in rounding_warnings(name, dataset.labels(name)):
                self.remarks.warn(text)
        elif codes := likely_codes(
            coded.values, dataset.value_labels.get(name, {}), scale == "count"
        ):
            self.remarks.warn(code_warning(name, coded.values, codes, dataset.missing_code))

    def _remarks_on(self, name: str, levels: Categories) -> str:
        """Return what is doubtful about some categories, to add to a refusal of them."""
        return "".join(
            f". {x[:-1]}" for x in label_warnings(name, levels.labels, self.dataset.missing_code)
        )

    def _labelled_answers(self, name: str) -> list[float]:
        missing = {*self.dataset.user_missing.get(name, ()), *self.dataset.missing_numbers.tolist()}
        return [code for code in self.dataset.value_labels.get(name, {}) if code not in missing]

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
                f"{self._remarks_on(name, levels)}"
            )
        if scale == "nominal" and len(levels) < 2 and not self.dataset.was_fitted:
            raise one_category(name, levels)
        others = [self._coded(other).categories() for other in self._sharing.get(name, [])]
        levels = reduce(Categories.joined, others, levels)
        if scale == "ordinal" and levels.are_positions and exact_number(levels.labels[0]):
            self.remarks.notes.append(
                f"As a predictor, '{name}' is 0 where it is {levels.names[0]}."
            )
        labelled = self._labelled_answers(name)
        declared = coded.declared.names if coded.declared else [*map(spell_number, labelled)]
        if unchosen := [each for each in declared if each not in levels.names]:
            self.remarks.warn(
                f"Nobody chose the category {listed([*map(repr, unchosen)])} of '{name}', so it "
                "has no threshold or dummy code and is never imputed."
            )
            # A label far from the chosen codes is more likely "don't know" than a scale's point.
            near = [x for x in labelled if any(abs(x - code) <= 1 for code in levels.codes)]
            offered = coded.declared.codes if coded.declared else near
            levels = replace(levels, unchosen=tuple(x for x in offered if x not in levels.codes))
        if member.reference is None:
            return levels
        word = member.reference.text
        first = levels.find(word)
        if first is None:
            raise member.reference.error(
                f"'{name}' has no category {word}; it has {listed(levels.names)}"
            )
        return levels.chosen([first, *(k for k in range(len(levels)) if k != first)])
