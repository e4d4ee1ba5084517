"""The parts of the report that need no draws: the data, the model as understood, and the priors."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from facsem.algebra.expressions import ONE, ZERO, Expr
from facsem.arrays import Vector
from facsem.data.design import Level
from facsem.errors import listed
from facsem.levels import are_crossed, is_above
from facsem.model.linear_form import predictor_parameters
from facsem.model.priors.joint import SUPPORTS
from facsem.model.structure import Equation, Model, Parameter, Submodel, Term, Variable
from facsem.results.text_layout import aligned, heading, paragraph

_COMMON_PATTERNS = 6
_MOST_PRIORS = 40


def description(model: Model, warnings: Sequence[str], options: Collection[str]) -> Iterator[str]:
    yield from remarks_section("Warnings", warnings)
    yield from remarks_section("Notes", model.notes)
    yield from data_section(model, "allpatterns" in options)
    yield from model_section(model)
    yield from priors_section(model, "pinfo" in options)


def remarks_section(title: str, remarks: Sequence[str]) -> Iterator[str]:
    if remarks:
        yield heading(title)
        yield from (paragraph(each, "  - ", "    ") for each in remarks)


def _kind(variable: Variable) -> str:
    if variable.categories is None:
        return "two-part " * bool(variable.gate) + variable.scale
    names = variable.levels.names
    if variable.is_nominal:
        return f"nominal: {names[0]} (reference), {listed(names[1:], 8)}"
    return f"{'binary' if len(names) == 2 else 'ordinal'}: {listed(names, 8)}"


def _intraclass(values: Vector, level: Level) -> float:
    """Estimate the intraclass correlation, by one-way ANOVA of the observed values."""
    seen, means = ~np.isnan(values), level.means(values)
    counts = level.totals(seen)
    groups, size = np.count_nonzero(counts), seen.sum()
    if not 1 < groups < size:
        return np.nan
    within = np.sum((values - means)[seen] ** 2) / (size - groups)
    between = np.sum((means[seen] - values[seen].mean()) ** 2) / (groups - 1)
    variance = max(between - within, 0) * (groups - 1) / (size - counts @ counts / size)
    return float(variance / (variance + within))


def _clusters(model: Model, manifest: Sequence[Variable]) -> Iterator[str]:
    for number, level in model.design.clusters.items():
        sizes = np.bincount(level.index)
        extent = f"{sizes.min():,} to {sizes.max():,} rows (median {np.median(sizes):g})"
        yield f"  {len(level):,} clusters of {level.name}, with {extent}."
        if others := [x.name for k, x in model.design.clusters.items() if are_crossed(k, number)]:
            yield f"    Crossed with {' and '.join(others)}: neither is nested in the other."
        if own := [each.name for each in manifest if each.level == number]:
            yield paragraph(f"Constant within them: {', '.join(own)}", "    ", "      ")
        below = [each for each in manifest if is_above(number, each.level) and not each.is_nominal]
        shares = ", ".join(f"{each.name} {_intraclass(each.recorded, level):.2f}" for each in below)
        yield paragraph(f"Observed intraclass correlations: {shares or 'none'}", "    ", "      ")


def data_section(model: Model, all_patterns: bool = False) -> Iterator[str]:
    manifest = [each for each in model.variables.values() if not each.is_latent]
    gaps, size = np.array([each.unknown for each in manifest]), len(model.design)
    roles = {s.variable.name: "predictor" if s.automatic else "outcome" for s in model.submodels}
    filled = int((model.design.rows < 0).sum())
    empty = len(model.dataset) - size + filled
    yield heading("Data")
    if model.dataset.from_moments:
        given = "Means and covariances" if model.dataset.has_means else "Covariances"
        absent = "" if model.dataset.has_means else " With no means, no intercept is estimated."
        yield paragraph(f"{given} of {size:,} rows: {', '.join(v.name for v in manifest)}.{absent}")
        return
    yield f"  {size:,} rows, {(~gaps.any(axis=0)).sum():,} of them complete" + (
        f"; {empty:,} more are left out." if empty else "."
    )
    if filled:
        yield f"  {filled:,} of them are absent occasions, added as missing."
    if (clock := model.design.clock).is_grid:
        yield f"  The times in '{clock.name}' are moved to a grid with a step of {clock.spelled()}."
    yield from _clusters(model, manifest)
    rows = [
        (each.name, roles.get(each.name, "fixed"), _kind(each), f"{count:,}", f"{count / size:.1%}")
        for each, count in zip(manifest, gaps.sum(axis=1), strict=True)
    ]
    yield ""
    yield from aligned([("variable", "role", "type", "missing", ""), *rows], left=3)
    if gaps.any():
        patterns = Counter(map(bytes, np.ascontiguousarray(gaps.T)))
        shown = patterns.most_common(None if all_patterns else _COMMON_PATTERNS)
        yield f"\n  {len(patterns):,} patterns of missing values" + (
            ", most often:" if len(shown) < len(patterns) else ":"
        )
        for pattern, count in shown:
            names = [each.name for each, gap in zip(manifest, pattern, strict=True) if gap]
            yield f"  {count:>8,} row{'s '[count == 1]}  {listed(names, 10) or '(none)'}"


def _modifier(value: Expr, label: str) -> str:
    if label:
        return f"@{label}"
    return f"@{value.key:g}" if value.op == "constant" else ""


def _bracketed(name: str) -> str:
    """Put a term in parentheses if a script would need them."""
    outside = name
    for _ in range(name.count("(")):
        outside = re.sub(r"\([^()]*\)", "", outside)
    return f"({name})" if re.search("[-+<>= ]", outside) else name


def _right_side(terms: Sequence[Term]) -> str:
    return " ".join(
        ("1" if t.value is ONE else _bracketed(t.name))
        + ("" if t.is_effect else _modifier(t.coefficient, t.label))
        for t in terms
        if t.coefficient is not ZERO or t.value is ONE
    )


def _written(submodel: Submodel, equation: Equation) -> Iterator[str]:
    kind = "latent" if submodel.variable.is_latent else submodel.family.name
    if equation.name not in submodel.family.regressed(submodel.variable):
        kind = submodel.family.link_of(submodel, equation).name
    for side, word in ((-1, "below"), (1, "above")):
        if count := np.sum(submodel.variable.sides == side):
            kind += f", censored {word} in {count:,} row{'s' * int(count > 1)}"
    variance = _modifier(equation.variance, equation.variance_label)
    if variance and submodel.family.has_variance and not equation.variance_terms:
        kind += f", variance {variance}"
    yield f"{equation.name} ~ {_right_side(equation.terms)}   [{kind}]"
    if equation.variance_terms:
        yield f"var({equation.name}) ~ {_right_side(equation.variance_terms)}"


def model_section(model: Model) -> Iterator[str]:
    yield heading("Model")
    title, outcomes = "", [each for each in model.submodels if not (each.automatic or each.effect)]
    for submodel in outcomes:
        if submodel.heading != title:
            yield f"  {(title := submodel.heading) or 'other'}:"
        for equation in submodel.equations:
            yield from (
                paragraph(line, "    ", "        ") for line in _written(submodel, equation)
            )
    for block in model.blocks:
        names = [equation.name for equation in block.equations]
        pairs = [f"{names[j]} ~~ {names[i]}" for i, j in block.correlations]
        if pairs and not any(
            block.equations[0] in s.equations for s in model.submodels if s.automatic
        ):
            is_full = len(pairs) == len(names) * (len(names) - 1) // 2 > 1
            text = f"every pair of {', '.join(names)}" if is_full else ", ".join(pairs)
            yield paragraph(f"Correlated residuals: {text}", rest="      ")
    for factors in model.factor_sets:
        rotation = (
            "like those whose loadings they share" if factors.follows else f"by {factors.criterion}"
        )
        yield paragraph(
            f"Exploratory: {', '.join(factors.names)}, rotated {rotation}", rest="      "
        )
    if automatic := [each.variable.name for each in model.submodels if each.automatic]:
        given = f", given {', '.join(each.name for each in model.fixed)}" * bool(model.fixed)
        yield paragraph(
            f"Predictor model: {', '.join(automatic)}, jointly normal{given}", rest="      "
        )
    if model.centred:
        yield paragraph(f"Centred: {', '.join(model.centred)}", rest="      ")
    if model.weights:
        top = model.design.top
        within = "size" if model.has_blimp_defaults else "effective size"
        for weight in model.weights:
            scale = "a mean of 1" if weight.level == top else f"sum to each cluster's {within}"
            yield f"  Weights, scaled to {scale}: {weight.name}"
    if model.survey:
        yield paragraph(f"Sampling design: {model.survey.description}", rest="      ")
    df = None if model.group else model.degrees_of_freedom
    shared = f", {len(model.shared):,} of them shared with other groups" * bool(model.shared)
    sizes = [
        (len(x.factors), x.criterion.is_orthogonal) for x in model.factor_sets if not x.follows
    ]
    by_rotation = sum(size * (size - 1) // (1 + is_orthogonal) for size, is_orthogonal in sizes)
    yield f"  {len(model.parameters) - by_rotation:,} free parameters{shared}" + (
        "" if df is None else f", {df:,} degree{'s' * (df != 1)} of freedom"
    )


def _bounds(parameter: Parameter) -> str:
    natural = SUPPORTS.get(parameter.role, (-np.inf, np.inf))
    ends = (parameter.lower, parameter.upper)
    return "" if ends == natural else f" on ({ends[0]:g}, {ends[1]:g})"


def priors_section(model: Model, every: bool = False) -> Iterator[str]:
    yield heading("Priors")
    yield (
        "  Defaults: Blimp's, which are flat or suit variables with an SD near 1."
        if model.has_blimp_defaults
        else "  Defaults: facsem's, which are weak and scaled to the data."
    )
    of_predictors = predictor_parameters(model)
    hidden = set() if model.dataset.has_means else {each.intercept for each in model.equations}
    texts = [
        (value, prior.texts[k] if prior.texts else prior.text)
        for prior in model.priors
        for k, value in enumerate(prior.parameters)
        if prior.text and value not in hidden
    ]
    groups: dict[str, list[str]] = {}
    for value, text in sorted(texts, key=lambda each: each[0] in of_predictors):
        parameter = model.parameters[value]
        role = "free parameter" if parameter.role == "free" else parameter.role
        groups.setdefault(f"{text}{_bounds(parameter)}, for {role}s", []).append(str(value.key))
    for title, names in [*groups.items()][: None if every else _MOST_PRIORS]:
        yield paragraph(f"{title}: {listed(names, len(names) if every else 8)}", rest="      ")
    if not every and len(groups) > _MOST_PRIORS:
        yield f"  ... and {len(groups) - _MOST_PRIORS:,} more, which OPTIONS: pinfo lists."
    if model.inequalities:
        cuts = "; ".join(text for _, text in model.inequalities)
        yield paragraph(f"All are cut to where these hold: {cuts}", rest="      ")
    if any(title.startswith("normal") for title in groups):
        yield "  (normal takes a mean and a variance)"
    if any("about " in title for title in groups):
        yield "  ('about' marks a figure that follows the unit of a latent or a latent response)"
