"""The estimates in lavaan's notation: for a translated model, or for any script."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from facsem.algebra.expressions import ONE, Expr, evaluate, named, parameter
from facsem.arrays import Vector
from facsem.language.statements import condition
from facsem.language.syntax import Call, Loadings, Name, Node, Script, names_in
from facsem.language.text import Text
from facsem.model.groups import Group
from facsem.model.notation import Notation, group_name
from facsem.model.reading.translation import Translator
from facsem.model.structure import Equation, Quantity
from facsem.results.posterior import Posterior
from facsem.sampling.diagnostics import Summary, fixed_at, summarize
from facsem.sampling.run import Run

Fitted = Sequence[tuple[Group, Posterior]]
_COLUMNS = ["lhs", "op", "rhs", "group", "level", "label", "free", *Summary._fields]
_SHAPES = ("dispersion", "shape", "heterogeneity")


def translated_table(notation: Notation, fitted: Fitted) -> pd.DataFrame:
    return pd.DataFrame(_translated_rows(notation, fitted), columns=_COLUMNS)


def script_table(sections: Iterable[tuple[tuple[Group | None, Run], Posterior]]) -> pd.DataFrame:
    """Make the table of a script, from each group's reported rows and its posterior."""
    rows = [
        row
        for (group, run), posterior in sections
        for row in _ScriptRows(run, posterior).rows(group and group.label)
    ]
    return pd.DataFrame(sorted(rows, key=lambda row: row[1] == ":="), columns=_COLUMNS)


class _Formulas(Translator):
    """Reads a notation's formulas as expressions in its sources."""

    def __init__(self, notation: Notation) -> None:
        self._values = {name: parameter(name) for name in notation.sources}
        for name, text in notation.definitions:
            self._values[name] = named(name, self.read(text))

    def read(self, text: str) -> Expr:
        return self.expression(condition(Text.of(text, "the parameter table")))

    def name(self, name: Name) -> Expr:
        return self._values[name.word]

    def observed(self, node: Node) -> Vector:
        raise node.at.error("a formula holds no data")

    def missingness(self, node: Call) -> Expr:
        raise node.at.error("a formula holds no data")


def _translated_rows(notation: Notation, fitted: Fitted) -> Iterator[tuple[object, ...]]:
    found = {
        (group_name(group.label), row.outcome, row.kind, row.term): (each.reported, row.value)
        for group, each in fitted
        for row in each.reported.model.quantities
    }
    draws, summaries = dict[Expr, np.ndarray](), dict[Expr, Summary]()
    for name, source in notation.sources.items():
        run, value = found[source]
        draws[parameter(name)] = run.draws[value] if value.varies else value.key
        summaries[parameter(name)] = run.summaries[value]
    formulas, labels = _Formulas(notation), {group_name(g.label): g.label for g, _ in fitted}
    for row in notation.rows:
        if (value := formulas.read(row.formula)) not in summaries:
            own = evaluate(value, draws)
            summaries[value] = summarize(own) if np.ndim(own) else fixed_at(float(own))
        group = labels[row.group] if row.group else ""
        summary = summaries[value]
        yield (*row[:3], group, row.level, row.label, row.free and summary.sd != 0, *summary)


def arrow_targets(script: Script) -> Mapping[str, set[str]]:
    """Return the targets of each source of a `->`."""
    found: dict[str, set[str]] = {}
    statements = [*script.model, *(x for _, section in script.sections for x in section)]
    for each in (x for x in statements if isinstance(x, Loadings)):
        for source in each.sources:
            targets = (name.key for name in names_in([t.value for t in each.targets]))
            found.setdefault(getattr(source.value, "key", ""), set()).update(targets)
    return found


class _ScriptRows:
    """Renames the rows of one posterior's estimates table."""

    def __init__(self, run: Run, posterior: Posterior) -> None:
        self._run, self._is_rescaled = run, posterior.is_rescaled
        self._model = model = self._run.model
        form = posterior.parameterization
        recipe = posterior.recipe if isinstance(form, str) else posterior.recipe.with_model(form)
        self._labels = {q.label for q in posterior.reported.model.quantities if q.kind != "derived"}
        self._measured = arrow_targets(recipe.script)
        self._equations = {each.name: each for each in model.equations}
        self._latents = {each.column: each.name for each in model.latents}
        self._categories = {
            name: f"{v.name}#{name[len(v.name) + 1 :]}"
            for v in model.variables.values()
            if v.is_nominal
            for name in v.dummy_codes(0)
        }
        above = {number: each.name for number, each in model.design.clusters.items()}
        self._levels = {0: "within" if above else "", **above}

    def rows(self, group: object) -> Iterator[tuple[object, ...]]:
        quantities = self._model.quantities
        correlations = {(q.outcome, q.term): q for q in quantities if "correlation" in q.kind}
        for row in quantities:
            if (name := self._name(row)) is None or (
                row.kind == "derived" and row.term in self._labels
            ):
                continue
            summary, sampled = self._run.summaries[row.value], [row.value]
            if "covariance" in row.kind:
                sampled.append(correlations[row.outcome, row.term].value)
            is_free = any(each.op == "parameter" for each in sampled)
            is_free |= self._is_rescaled and row.kind != "derived"
            own = "" if group is None else group
            yield (*name[:3], own, name[3], row.label, is_free and summary.sd != 0, *summary)

    def _variable(self, name: str) -> str:
        return self._categories.get(name) or re.sub(r"\[[^]]*\]$", "", name)

    def _name(self, row: Quantity) -> tuple[str, str, str, str] | None:
        """Return a row's lhs, op, rhs and level, or None if it is no parameter."""
        if row.kind == "derived":
            return row.term, ":=", "", ""
        if row.kind in ("random_variance", "random_covariance"):
            terms, _, level = row.term.removesuffix("]").rpartition("[")
            parts = re.split(r",(?![^(]*\))", terms)
            a, b = (self._effect(row.outcome, each) for each in (parts[0], parts[-1]))
            return a, "~~", b, level
        own, equation = self._variable(row.outcome), self._equations.get(row.outcome)
        level = self._levels[equation.response.level if equation else 0]
        if equation and row.kind == "coefficient":
            return self._path(own, equation, row.term)
        if row.kind == "log_variance":
            is_constant = row.term == "intercept"
            return (
                f"var({own})",
                *(("~1", "") if is_constant else ("~", self._term(row.term))),
                level,
            )
        if row.kind in ("variance", "covariance"):
            return own, "~~", self._variable(row.term) or own, level
        if row.kind == "threshold":
            return own, "|", f"t{row.term}", level
        return (f"{row.kind}({own})", "~1", "", level) if row.kind in _SHAPES else None

    def _effect(self, outcome: str, term: str) -> str:
        return self._variable(outcome) + f"${self._term(term)}" * (term != "intercept")

    def _term(self, text: str) -> str:
        """Write a product with colons, a lag as `y&1` and a dummy code as `g#2`."""
        parts = (self._categories.get(x, x) for x in re.split(r"\*(?![^(]*\))", text))
        return ":".join(
            re.sub(r"^([\w.]+)\.lag(\d*)$", lambda x: f"{x[1]}&{x[2] or 1}", each) for each in parts
        )

    def _path(self, outcome: str, equation: Equation, name: str) -> tuple[str, str, str, str]:
        term = next((each for each in equation.terms if each.name == name), None)
        level = equation.response.level
        if term is None or term.written is ONE:
            intercepts = (t.value.level for t in equation.terms if t.value is t.random)
            return outcome, "~1", "", self._levels[max([level, *intercepts])]
        at = self._levels[term.written.level if term.written.by_row else level]
        if factor := self._latents.get(term.written):
            # A latent that no `->` defines is measured by the observed variables that it predicts.
            targets = self._measured.get(factor.lower())
            if (
                equation.name.lower() in targets
                if targets
                else equation.response not in self._latents
            ):
                return self._variable(factor), "=~", outcome, at
        stem, names = re.sub(r"\.latent$", "", name), [each.name for each in equation.terms]
        return outcome, "~", self._term(name if stem in names else stem), at
