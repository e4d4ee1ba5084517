"""From a parameter list to a script, and to the notation that reports its fit."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from facsem.algebra.expressions import Expr, leaves, named
from facsem.data.dataset import Dataset
from facsem.model.notation import Notation, NotationRow, Source, group_name
from facsem.model.reading.membership import quoted_group
from facsem.translation.labels import Labels, modified
from facsem.translation.parameters import BETWEEN, WITHIN, ParameterList, Row
from facsem.translation.scale_factors import without_scale_factors
from facsem.translation.script import ScriptText, Statement
from facsem.translation.statements import ModelStatements
from facsem.translation.variables import Variables

_DELTA = (
    "This script fixes residual variances where the delta parameterization fixes scale factors. "
    "The parameter table, and what is defined below, are in delta's units."
)


def _words(statement: Statement) -> str:
    return " ".join(text for text, _ in statement)


class Writer:
    """Writes `script` for a model and its data. `path` is the data's file, if they have one."""

    def __init__(self, model: ParameterList, dataset: Dataset, path: Path | None = None) -> None:
        self._source, self._dataset = model, dataset
        self._model, self._reported = without_scale_factors(model)
        self._variables = Variables(self._model, dataset.names)
        self._names = self._variables.names
        self._labels = Labels(self._model, self._names)
        self.script = ScriptText()
        self._write_opening(path)
        self._write_declarations()
        self._write_models()
        self._write_parameters()

    def _command(self, name: str, words: Sequence[str]) -> None:
        if words:
            self.script.add([(f"{name}: {' '.join(words)}", None)], indent="")

    def _write_opening(self, path: Path | None) -> None:
        self.script.comment(f"Translated from {self._model.program}'s syntax.")
        if self._model.is_delta and self._model.ordinal:
            self.script.comment(_DELTA)
        for column, alias in self._names.aliases.items():
            self.script.comment(f"The column {column!r} is renamed {alias}.")
        if path and set("#;\n\"'").isdisjoint(text := path.as_posix()):
            self.script.lines.append(f"DATA: {text};")

    def _write_declarations(self) -> None:
        model, variables, column = self._model, self._variables, self._names.column
        if model.group:
            self._command(
                "GROUP", [f"{column(model.group)}({quoted_group(group_name(model.groups[0]))})"]
            )
        if model.cluster:
            self._command("CLUSTERID" if model.has_levels else "PSU", [column(model.cluster)])
        self._command("ORDINAL", [*map(column, model.ordinal)])
        places = {row.lhs: row.at for row in reversed(model.rows) if row.is_variance}
        for level in (WITHIN, BETWEEN):
            if own := [
                (x, places[key[1]]) for key, x in variables.latents.items() if key[0] == level
            ]:
                title = "LATENT:" + f" {column(model.cluster or '')} =" * level
                self.script.add([(title, None), *own], indent="")
        if any((WITHIN, name) not in variables.modelled for name in variables.split):
            # Otherwise the predictor model would give these latent cluster means too.
            names = [name for _, name in variables.observed]
            given = [key[1] for key in variables.observed if key not in variables.modelled]
            alone = [x for x in given if names.count(x) == 1 and (WITHIN, x) in variables.observed]
            complete = [x for x in alone if not np.isnan(self._dataset.coded(x).values).any()]
            self._command("FIXED", [*map(column, complete)])

    def _statements(self, group: int) -> list[tuple[int, Statement]]:
        writer = ModelStatements(self._model, self._variables, self._labels.modifier)
        found = []
        for level in (WITHIN, BETWEEN):
            rows = [row for row in self._model.rows if (row.group, row.level) == (group, level)]
            found += [(level, each) for each in writer.of(rows)]
        return found

    def _write_models(self) -> None:
        by_group = [self._statements(g) for g in range(len(self._model.groups))]
        common = set.intersection(*({_words(each) for _, each in own} for own in by_group))
        self._write_model("MODEL:", [x for x in by_group[0] if _words(x[1]) in common])
        for value, own in zip(self._model.groups, by_group, strict=True):
            rest = [x for x in own if _words(x[1]) not in common]
            self._write_model(f"MODEL[{quoted_group(group_name(value))}]:", rest)
        self._command("EQUAL", self._labels.shared())

    def _write_model(self, title: str, statements: Sequence[tuple[int, Statement]]) -> None:
        self.script.lines += [title] * bool(statements)
        for level, heading in ((WITHIN, "within"), (BETWEEN, "between")):
            own = [each for k, each in statements if k == level]
            self.script.lines += [f"  {heading}:"] * bool(own and self._model.has_levels)
            for each in own:
                self.script.add(each, "  " * (1 + self._model.has_levels))

    def _write_parameters(self) -> None:
        model, labels, write = self._model, self._labels, self._labels.formula
        places = {modified(row): row.at for row in model.rows}
        places |= {named(each.name, each.value): each.at for each in model.definitions}
        statements = [
            *labels.copies(),
            *([(f"{write(x)} = {write(x.args[0])}", places.get(x))] for x in labels.computed),
            *([(f"{write(c.left)} {c.op} {write(c.right)}", c.at)] for c in model.constraints),
            *(
                [(f"{self._with_prior(p.parameter)} ~ {p.distribution}", p.at)]
                for p in model.priors
            ),
        ]
        self.script.lines += ["PARAMETERS:"] * bool(statements)
        for each in statements:
            self.script.add(each)

    def _with_prior(self, value: Expr) -> str:
        """Name a parameter. Every group would get one that labels nothing, so say whose it is."""
        rows = [row for row in self._model.rows if value in leaves("parameter", modified(row))]
        is_label = any(modified(row) is value for row in rows)
        if is_label or not self._model.group or len({row.group for row in rows}) > 1:
            return self._labels.name(value)
        group = quoted_group(group_name(self._model.groups[rows[0].group]))
        return f"{self._labels.name(value)}[{group}]"

    def _estimate_of(self, row: Row) -> Source:
        """Return the row of the script's estimates table that holds what a row modifies."""
        name = self._variables.name
        kind, term = "coefficient", "intercept"
        if row.is_path:
            term = self._variables.term(row).strip("()").replace(" ", "")
        elif row.op == "|":
            kind, term = "threshold", row.rhs.removeprefix("t")
        elif row.is_variance:
            kind, term = "variance", ""
        elif row.is_covariance:
            kind, term = (
                "correlation" if row.correlation else "covariance",
                name(row.level, row.rhs),
            )
        return Source(self._group(row), name(row.level, row.outcome), kind, term)

    def _group(self, row: Row) -> str:
        return group_name(self._model.groups[row.group]) if self._model.group else ""

    def _table_rows(self) -> Iterator[tuple[Row, Expr]]:
        return ((row, value) for row, value in self._reported.items() if row.is_shown)

    def _sources(self, values: Sequence[Expr]) -> Mapping[str, Source]:
        rows = {modified(row): row for row in reversed(self._model.rows)}
        behind = {x: r for r in self._model.rows for x in leaves("parameter", modified(r))}
        return {
            (name := self._labels.name(x)): self._estimate_of(rows[x])
            if x in rows
            else Source(self._group(behind[x]), "", "derived", name)
            for x in leaves("parameter", *values)
        }

    def _is_free(self, row: Row) -> bool:
        follows = row.is_variance if self._source.is_delta else row.op == "~*~"
        return row.value.varies and not (follows and row.lhs in self._source.ordinal)

    def notation(self) -> Notation:
        model, write = self._model, self._labels.formula
        levels = ("within", model.cluster or "") if model.has_levels else ("",)
        rows = [
            NotationRow(
                r.lhs, r.op, r.rhs, self._group(r), levels[r.level], r.label, self._is_free(r), x
            )
            for r, x in ((row, write(value)) for row, value in self._table_rows())
        ]
        defined = [named(each.name, each.value) for each in model.definitions]
        rows += [
            NotationRow(d.name, ":=", d.written, "", "", d.name, False, write(value))
            for d, value in zip(model.definitions, defined, strict=True)
        ]
        values = [*(value for _, value in self._table_rows()), *defined]
        return Notation(
            model.program,
            str(self.script),
            self._names.aliases,
            self._sources(values),
            [(write(each), write(each.args[0])) for each in leaves("named", *values)],
            rows,
        )
