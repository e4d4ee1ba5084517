"""A model as nodes and paths, with the estimates that a diagram writes on them."""

from dataclasses import dataclass, field, replace
from typing import Literal

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import ONE, ZERO, Expr, leaves, unnamed
from facsem.errors import FacsemError, listed
from facsem.levels import is_above
from facsem.model.structure import Equation, Submodel, Term
from facsem.results.plots.canvas import short_number
from facsem.sampling.diagnostics import Summary
from facsem.sampling.run import Run

Shape = Literal["manifest", "latent", "term", "dot"]
Style = Literal["clear", "unclear", "fixed", "part"]
_MOST_COVARIANCES, _MOST_FORMULAS, _SHORT_LABEL = 28, 6, 6
# By the last word of a family's name.


@dataclass
class Node:
    text: str
    shape: Shape
    level: int = 0
    link: str = ""  # of its family
    values: dict[str, str] = field(default_factory=dict)  # such as its mean, by name
    fixed: dict[str, str] = field(default_factory=dict)  # those that are not estimated

    @property
    def note(self) -> str:
        return ", ".join(filter(None, [self.link, *(f"{k} {x}" for k, x in self.values.items())]))


@dataclass(frozen=True)
class Link:
    source: str
    target: str
    text: str = ""
    style: Style = "fixed"


@dataclass
class Graph:
    nodes: dict[str, Node] = field(default_factory=dict)
    paths: list[Link] = field(default_factory=list)
    covariances: list[Link] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def _written(summary: Summary) -> tuple[str, Style]:
    if summary.sd == 0:
        return f"{summary.median:.3g}", "fixed"
    is_clear = summary.lower > 0 or summary.upper < 0
    return short_number(summary.median), "clear" if is_clear else "unclear"


def _has_predictors(equation: Equation) -> bool:
    return any(term.value.by_row for term in equation.terms)


class _Builder:
    def __init__(self, run: Run, standardized: bool) -> None:
        model = self._model = run.model
        self._standardized, self.graph = standardized, Graph()
        self._pair_kind = "correlation" if standardized else "covariance"
        self._found = {
            (q.outcome, q.kind, q.term): run.summaries[q.value] for q in model.quantities
        }
        self._written = [each for each in model.submodels if not each.automatic]
        self._latents = {each.column for each in model.latents}
        self._effects = {s.variable.name: s.effect for s in self._written if s.effect}
        self._names = {lag.column: lag.name for lag in model.lags}
        self._names |= {each.column: each.name for each in model.variables.values()}
        self._names |= {e.response: e.name for e in model.equations}
        self._deviations: dict[str, None] = {}
        self._terms: dict[str, Expr] = {}

    def build(self) -> Graph:
        if not self._written:
            raise FacsemError("this fit only imputes, so it has no paths; give it a MODEL")
        if self._standardized and all(kind != "standardized" for _, kind, _ in self._found):
            raise FacsemError(
                "this fit has no standardized estimates (logit and count outcomes have none); "
                "draw it with standardized=False"
            )
        for submodel in self._written:
            for equation in submodel.equations:
                self.graph.nodes[equation.name] = self._outcome(submodel, equation)
        for equation in (e for submodel in self._written for e in submodel.equations):
            self._add_terms(equation)
        self._add_parts()
        self._add_covariances()
        self.graph.remarks = [*self._key(), *self._thin_formulas(), *self._thin_covariances()]
        return self.graph

    def _cluster(self, level: int) -> str:
        return f"[{self._model.design.levels[level].name}]"

    def _outcome(self, submodel: Submodel, equation: Equation) -> Node:
        name, variable = equation.name, submodel.variable
        variance = self._found.get((name, "variance", ""))
        if submodel.effect:
            outcome, term = submodel.effect
            key = (outcome, "random_variance", term + self._cluster(variable.level))
            variance = self._found.get(key, variance)
            name = f"{outcome}: " * (len({x for x, _ in self._effects.values()}) > 1)
            name += "intercept" if term == "intercept" else f"slope of {term}"
        elif submodel.family.left_side:
            name = submodel.family.left_side
        notes = {"var": None if equation.log_scale.by_row else variance}
        if self._standardized:
            notes = {"R²": self._found.get((equation.name, "r2", "coefficients"))}
        elif variable.is_latent:
            word = "intercept" if _has_predictors(equation) else "mean"
            notes = {word: self._found.get((equation.name, "coefficient", "intercept")), **notes}
        node = Node(name, "latent" if variable.is_latent else "manifest", variable.level)
        link = submodel.family.link_of(submodel, equation).link_label
        node.link = ", ".join(filter(None, [link, "censored" * bool(variable.censoring)]))
        for word, summary in notes.items():
            if summary:
                (node.values if summary.sd else node.fixed)[word] = _written(summary)[0]
        return node

    def _add_terms(self, equation: Equation) -> None:
        for term in equation.terms:
            self._add_term(equation.name, term, self._estimate(equation, "coefficient", term))
        if any(term.value.by_row for term in equation.variance_terms):
            name = f"log var({equation.name})"
            self.graph.nodes[name] = Node(name, "term", equation.response.level)
            self.graph.paths.append(Link(name, equation.name, style="part"))
            for term in equation.variance_terms:
                self._add_term(name, term, self._estimate(equation, "log_variance", term))

    def _estimate(self, equation: Equation, kind: str, term: Term) -> tuple[str, Style]:
        raw = self._found.get((equation.name, kind, term.name))
        if raw is None or (term.random and raw.sd == 0 and term.random.level):
            return "", "fixed"
        text, style = _written(raw)
        if not self._standardized:
            return text, style
        scaled = self._found.get((equation.name, "standardized", term.name))
        return _written(scaled) if scaled and kind == "coefficient" else (f"[{text}]", style)

    def _add_term(self, target: str, term: Term, estimate: tuple[str, Style]) -> None:
        if not term.value.by_row or term.coefficient is ZERO:
            return
        factor, name = term.random, term.name
        if factor is None or factor not in self._names:
            self.graph.paths.append(Link(self._source(name, term.written), target, *estimate))
            return
        own, rest = self._names[factor], unnamed(derivative(term.written, factor))
        name = self._effects[own][1] if term.is_effect else name.rpartition("*")[0]
        if rest is ONE:
            self.graph.paths.append(Link(self._source(own, factor), target, *estimate))
        elif factor in self._latents and is_above(factor.level, self.graph.nodes[target].level):
            self._add_random_slope(self._source(name, rest), own, target)
        elif factor in self._latents:
            self.graph.paths.append(Link(self._source(own, factor), target, name))
        else:
            self.graph.paths.append(Link(self._source(name, rest), target, own))

    def _add_random_slope(self, source: str, latent: str, target: str) -> None:
        """Route a path through a dot, which the random slope points to."""
        dot, graph = f"the slope of {target} on {source}", self.graph
        if dot not in graph.nodes:
            graph.nodes[dot] = Node("", "dot")
            fixed = [p for p in graph.paths if (p.source, p.target) == (source, target)]
            whole = fixed[0] if fixed else Link(source, target, style="clear")
            graph.paths = [each for each in graph.paths if each is not whole]
            self.graph.paths.append(Link(source, dot, whole.text, whole.style))
            self.graph.paths.append(Link(dot, target, "", whole.style))
        column = self._model.variables[latent].column
        self.graph.paths.append(Link(self._source(latent, column), dot))

    def _source(self, name: str, written: Expr) -> str:
        """Return the node that a term's path starts from, and add it if it is new."""
        manifest = [x for x in leaves("column", written) if x not in self._latents]
        if written in self._names:
            name = self._names[written]
        elif len(manifest) == 1 and self._is_deviation(unnamed(written), manifest[0]):
            self._deviations[name] = None
            name, written = self._names[manifest[0]], manifest[0]
        if name not in self.graph.nodes:
            self.graph.nodes[name] = Node(name, self._shape(name, written), written.level)
            self._terms[name] = written
        return name

    def _shape(self, name: str, written: Expr) -> Shape:
        if written in self._latents:
            return "latent"
        own = (each.regressors(0) for each in self._model.variables.values())
        return "manifest" if written in self._names or any(name in x for x in own) else "term"

    def _is_deviation(self, value: Expr, column: Expr) -> bool:
        return column in self._names and value.op == "add" and derivative(value, column) is ONE

    def _add_parts(self) -> None:
        """Link each computed term to its outcomes, and to latents that have no other path."""
        graph = self.graph
        sources, targets = {p.source for p in graph.paths}, {p.target for p in graph.paths}
        for name, written in self._terms.items():
            for column in leaves("column", written):
                part = self._names.get(column, name)
                is_loose = part not in sources and column in self._latents
                if part != name and part in graph.nodes and (part in targets or is_loose):
                    self.graph.paths.append(Link(part, name, style="part"))

    def _add_covariances(self) -> None:
        for block in self._model.blocks:
            for i, j in block.correlations:
                a, b = block.equations[j], block.equations[i]
                found = self._pair(a, b) or self._pair(b, a)
                if found and (found.sd or found.median):
                    self.graph.covariances.append(Link(a.name, b.name, *_written(found)))

    def _pair(self, a: Equation, b: Equation) -> Summary | None:
        kind = self._pair_kind
        first, second = self._effects.get(a.name), self._effects.get(b.name)
        if first and second and first[0] == second[0]:
            term = f"{first[1]},{second[1]}{self._cluster(a.response.level)}"
            return self._found.get((first[0], f"random_{kind}", term))
        return self._found.get((a.name, kind, b.name))

    def _thin_formulas(self) -> list[str]:
        """Move long labels of fixed paths to the caption, if there are many."""
        paths = self.graph.paths
        long = [p for p in paths if p.style == "fixed" and len(p.text) > _SHORT_LABEL]
        if len(long) <= _MOST_FORMULAS:
            return []
        self.graph.paths = [replace(p, text="") if p in long else p for p in paths]
        firsts = {p.source: f"{p.text} for {p.source}" for p in reversed(long)}
        return [f"Unlabelled paths are formulas, such as {listed(list(firsts.values())[::-1], 3)}."]

    def _thin_covariances(self) -> list[str]:
        count, pairs = len(self.graph.covariances), f"{self._pair_kind}s"
        if count <= _MOST_COVARIANCES:
            return [f"Two heads: {pairs}."] * bool(count)
        self.graph.covariances = []
        return [f"{count} {pairs} are not drawn."]

    def _key(self) -> list[str]:
        graph, levels = self.graph, self._model.design.levels
        links, nodes = [*graph.paths, *graph.covariances], graph.nodes.values()
        clusters = [levels[k].name for k in sorted({each.level for each in nodes}) if k]
        shades = filter(None, [*clusters[:1], " or ".join(clusters[1:])])
        deviations = listed(list(self._deviations), 3) if self._deviations else ""
        remarks = {
            "Standardized posterior medians.": self._standardized,
            "Posterior medians.": not self._standardized,
            "[In brackets]: not standardized.": any(p.text.startswith("[") for p in links),
            "Dashed: the 95% interval holds 0.": any(p.style == "unclear" for p in links),
            "Grey: fixed.": any(p.style == "fixed" for p in links),
            "Dotted: enters into.": any(p.style == "part" for p in links),
            "var: (residual) variance.": any("var " in each.note for each in nodes),
            f"Shaded: one value for each {', or darker, '.join(shades)}.": clusters,
            "Dot: a random slope.": any(each.shape == "dot" for each in nodes),
            f"Drawn as the plain variable: {deviations}.": deviations,
        }
        return [text for text, applies in remarks.items() if applies]


def graph_of(run: Run, standardized: bool) -> Graph:
    return _Builder(run, standardized).build()
