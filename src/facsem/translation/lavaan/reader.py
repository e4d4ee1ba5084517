"""From lavaan's text and arguments, and the data, to a complete parameter list."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from facsem.algebra.expressions import ONE, Expr, constant, evaluate, named, parameter, sqrt
from facsem.data.categories import Categories
from facsem.data.dataset import Dataset
from facsem.errors import FacsemError, listed, suggestion
from facsem.language.syntax import Name
from facsem.translation.lavaan import blocks as matching
from facsem.translation.lavaan.exploratory import exploratory_sets
from facsem.translation.lavaan.expressions import Evaluator
from facsem.translation.lavaan.grammar import Formula, read
from facsem.translation.lavaan.options import Options
from facsem.translation.lavaan.priors import read_prior
from facsem.translation.lavaan.table import Entry, parameter_table
from facsem.translation.parameters import Constraint, Definition, ParameterList, Prior, Row

_STARTS = "start() has no effect on a free parameter: facsem chooses its own start values."
_DELTA = (
    "Estimates and parameter_table() are in lavaan's delta parameterization. Model, Priors, "
    "summary() and the latent scores are in the script's units, with fixed residual variances."
)


def _follows(entry: Entry, options: Options, ordinal: Mapping[str, Categories]) -> bool:
    """Whether it is a residual variance under delta, or a scale factor under theta."""
    if entry.row.lhs not in ordinal or entry.is_exogenous:
        return False
    return entry.is_variance if options.is_delta else entry.row.op == "~*~"


def _release_followers(
    entries: Sequence[Entry], options: Options, ordinal: Mapping[str, Categories]
) -> Iterator[str]:
    """Untie the rows that are no parameters, and warn of what is said of them in vain."""
    for entry in (x for x in entries if x.row.op == "~*~" and x.row.lhs not in ordinal):
        raise entry.row.at.error(f"'{entry.row.lhs}' is not ordered, so it has no scale factor")
    followers = [each for each in entries if _follows(each, options, ordinal)]
    labels = [each.label for each in entries if each.label]
    idle = [
        str(each)
        for each in followers
        if each.modifiers.keys() - {"label"} or labels.count(each.label) > 1
    ]
    if followers and options.is_delta and "residuals" in options.group_equal:
        idle.append("group_equal's 'residuals' of the ordered variables")
    for entry in followers:
        entry.value, entry.tie, entry.modifiers = None, f"{entry.number} follows", {}
    if idle:
        here, other = ("delta", "theta") if options.is_delta else ("theta", "delta")
        yield (
            f"As in lavaan, the {here} parameterization ignores {listed([*dict.fromkeys(idle)])}. "
            f"For that, use parameterization='{other}'."
        )


def _drop_idle_covariances(entries: Sequence[Entry]) -> Iterator[str]:
    """Fix at 0 each covariance that lavaan adds for a variable with no residual variance."""
    for entry in (x for x in entries if x.is_variance and x.value is not None and x.value < 0):
        raise entry.row.at.error("a variance cannot be negative")
    constant_ones = {(id(x.block), x.row.lhs) for x in entries if x.is_variance and x.value == 0}
    dropped = []
    for entry in (x for x in entries if x.row.op == "~~" and x.value != 0):
        for name in (
            x for x in (entry.row.lhs, entry.row.rhs) if (id(entry.block), x) in constant_ones
        ):
            if entry.is_written:
                raise entry.row.at.error(
                    f"'{name}' has a residual variance of 0, so it cannot covary; remove this, or "
                    f"free that variance with '{name} ~~ NA*{name}'"
                )
            entry.value = 0
            dropped.append(f"'{entry}'")
    if dropped:
        yield (
            f"lavaan would estimate {listed([*dict.fromkeys(dropped)])}, but a variance of 0 "
            "allows no covariance, so that is fixed at 0 here."
        )


def _values(entries: Sequence[Entry]) -> tuple[dict[Entry, Expr], dict[Entry, Expr], list[Prior]]:
    """Return each entry's value, the correlations that have priors, and all the priors."""
    stated: dict[str, tuple[Entry, str]] = {}
    by_tie, priors, correlations = dict[str, Expr](), list[Prior](), dict[Entry, Expr]()
    for entry in (x for x in entries if "prior" in x.modifiers and x.value is None):
        text, at = str(entry.modifiers["prior"][0]), entry.modifiers["prior"][1]
        if entry.tie in stated:
            if stated[entry.tie][1] != text:
                raise at.error("this parameter is equal to one with another prior; keep one")
            continue
        stated[entry.tie], row = (entry, text), entry.row
        prior = read_prior(text, at, entry.is_variance, row.op == "~~" and not entry.is_variance)
        suffix = f"_g{entry.block.group + 1}" * bool(entry.block.group)
        suffix += "_between" * entry.block.level
        stem = row.lhs if entry.is_variance else f"{row.lhs}_{row.rhs}"
        own = parameter(entry.tie if prior.of == "value" else f"{stem}_{prior.of}{suffix}")
        priors += [Prior(own, each, at) for each in prior.distributions]
        if prior.of == "correlation":
            if sum(each.tie == entry.tie for each in entries) > 1:
                raise at.error("this prior is a correlation's, so the covariance cannot be shared")
            correlations[entry] = own
        elif prior.of != "value":
            label = entry.tie if entry.tie == entry.label else f"{stem}_var{suffix}"
            by_tie[entry.tie] = named(label, own * own if prior.of == "sd" else ONE / own)
    values = {
        x: by_tie.get(x.tie, parameter(x.tie)) if x.value is None else constant(x.value)
        for x in entries
    }
    variances = {(id(x.block), x.row.lhs): values[x] for x in entries if x.is_variance}
    for entry, correlation in correlations.items():
        a, b = (variances[id(entry.block), name] for name in (entry.row.lhs, entry.row.rhs))
        values[entry] = correlation * sqrt(a * b)
    return values, correlations, priors


class _Formulas:
    """The definitions and constraints, in terms of the rows' values."""

    def __init__(self, formulas: Sequence[Formula], values: Mapping[Entry, Expr]) -> None:
        self._labels = {f".p{x.number}.": value for x, value in values.items()}
        self._labels |= {x.label: value for x, value in reversed([*values.items()]) if x.label}
        self._formulas: dict[str, Formula] = {}
        for each in (x for x in formulas if x.op == ":="):
            if not isinstance(each.left, Name):
                raise each.left.at.error("a definition has a new name on its left")
            if each.left.word in (*self._labels, *self._formulas):
                raise each.left.at.error(
                    f"'{each.left.word}' is already taken; choose another name"
                )
            self._formulas[each.left.word] = each
        self._open: list[str] = []
        self._evaluate = Evaluator(self._look_up).expression
        self.definitions = [
            Definition(name, self._evaluate(x.right), x.at, "".join(x.right.at.text.split()))
            for name, x in self._formulas.items()
        ]
        self.constraints = [
            Constraint(self._evaluate(x.left), x.op, self._evaluate(x.right), x.at)
            for x in formulas
            if x.op != ":="
        ]

    def _look_up(self, name: Name) -> Expr:
        word = name.word
        if word in self._open:
            raise name.at.error(f"'{word}' is defined in terms of itself")
        if word in self._formulas and word not in self._labels:
            self._open.append(word)
            self._labels[word] = named(word, self._evaluate(self._formulas[word].right))
            self._open.pop()
        if word not in self._labels and word != "pi":
            hint = suggestion(word, [*self._labels, *self._formulas])
            raise name.at.error(f"unknown label '{word}'{hint or f'; give it as in {word}*x'}")
        return self._labels.get(word, constant(math.pi))


def _bounds(values: Mapping[Entry, Expr]) -> Iterator[Constraint]:
    for entry, value in values.items():
        for kind, op in (("lower", ">"), ("upper", "<")):
            bound, at = entry.modifiers.get(kind, (math.inf, entry.row.at))
            if value.varies and math.isfinite(float(bound)):
                yield Constraint(value, op, constant(float(bound)), at)


def _binds(constraint: Constraint) -> bool:
    """Whether a constraint involves a free parameter. One that does not must already hold."""
    if (gap := constraint.left - constraint.right).varies:
        return constraint.left is not constraint.right
    size = float(evaluate(gap, {}))
    if not {"==": abs(size) < 1e-12, "<": size <= 0, ">": size >= 0}[constraint.op]:
        raise constraint.at.error("these parameters are all fixed, at values that break this")
    return False


def _modelled(entries: Sequence[Entry], ordinal: Mapping[str, Categories]) -> list[Entry]:
    """Leave out the moments of exogenous variables, unless another block models one of those."""
    outcomes = {name for each in entries for name in each.block.roles.endogenous}
    has_levels = any(each.block.level for each in entries)
    are_needed = has_levels and any(x.is_exogenous and x.row.lhs in outcomes for x in entries)

    def is_normal(name: str) -> bool:
        return name not in ordinal and ":" not in name

    return [
        x
        for x in entries
        if not x.is_exogenous or (are_needed and is_normal(x.row.lhs) and is_normal(x.row.rhs))
    ]


def _checked_blocks(
    model: object, options: Options, dataset: Dataset, groups: Sequence[object]
) -> tuple[list[matching.Block], list[Formula], list[str]]:
    syntax = read(model)
    blocks = list(matching.blocks_of(syntax, options, groups))
    matching.check_variables(blocks, dataset)
    if options.cluster:
        matching.require_column("cluster", options.cluster, dataset)
        if blocks[-1].level:
            matching.check_levels(blocks, options.cluster, dataset)
    if (options.group_equal or options.group_partial) and options.group is None:
        raise FacsemError("group_equal and group_partial need groups; give group=")
    return blocks, syntax.formulas, syntax.warnings


def parameter_list(model: object, options: Options, dataset: Dataset) -> ParameterList:
    groups = matching.group_values(options.group, dataset)
    blocks, formulas, warnings = _checked_blocks(model, options, dataset, groups)
    ordinal = matching.ordinal_variables(blocks, options, dataset)
    has_thresholds = any(name in ordinal for each in blocks for name in each.roles.endogenous)
    if has_thresholds and options.group_equal & {"intercepts", "thresholds"}:
        options = replace(options, group_equal=options.group_equal | {"intercepts", "thresholds"})
    entries = _modelled(parameter_table(blocks, options, ordinal, warnings), ordinal)
    warnings += _release_followers(entries, options, ordinal)
    warnings += _drop_idle_covariances(entries)
    values, correlations, priors = _values(entries)
    rows = [
        Row(
            *(x.row.lhs, x.row.op, x.row.rhs, value, x.row.at, x.block.group, x.block.level),
            label=x.label,
            correlation=correlations.get(x),
            is_shown=not x.is_exogenous and (dataset.has_means or x.row.op != "~1"),
        )
        for x, value in values.items()
    ]
    stated = _Formulas(formulas, values)
    constraints = {(x.left, x.op, x.right): x for x in (*stated.constraints, *_bounds(values))}
    has_starts = any("start" in each.modifiers and each.value is None for each in entries)
    is_delta = options.is_delta and has_thresholds
    return ParameterList(
        "lavaan",
        rows,
        [*filter(_binds, constraints.values())],
        stated.definitions,
        priors,
        ordinal,
        is_delta=is_delta,
        group=options.group if len(groups) > 1 else None,
        groups=groups,
        cluster=options.cluster,
        exploratory=[each for block in blocks for each in exploratory_sets(block, options)],
        notes=[_STARTS] * has_starts + [_DELTA] * is_delta,
        warnings=warnings,
    )
