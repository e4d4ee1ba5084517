"""Compiling factors into the arrays that the kernels take."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from facsem.algebra.calculus import gradient, terms_holding
from facsem.algebra.expressions import ONE, ZERO, Expr, sqrt, terms_of, total
from facsem.arrays import Ints, Matrix
from facsem.kernels import marginal, responses
from facsem.kernels.linear import TILE, Cells, cross_products
from facsem.kernels.marginal import Marginal
from facsem.kernels.system import System
from facsem.model.graphs import connected
from facsem.model.structure import Submodel, weight_column
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.layout import Layout, category_column
from facsem.sampling.density.programs import ProgramBuilder, running_cost
from facsem.sampling.density.tapes import compile_tape, ints, table

_EVALUATIONS = 4  # in a Hamiltonian transition, with its share of the tuning


@dataclass(frozen=True)
class Response:
    """One of a categorical variable's latent responses."""

    submodel: Submodel
    number: int = 0

    @property
    def column(self) -> Expr:
        return self.submodel.responses[self.number]

    @property
    def name(self) -> str:
        return f"{self.submodel.equations[self.number].name}.latent"


@dataclass(frozen=True)
class CompiledSystem:
    system: System
    atoms: list[Expr]
    nodes: dict[Expr, int]

    @property
    def side(self) -> int:
        """The side of a square matrix with room for every equation and every column."""
        return max(len(self.atoms), len(self.system.blocks), 1)


def compile_system(
    layout: Layout,
    factors: Sequence[Factor],
    first_slots: Sequence[Expr] = (),
    first_columns: Sequence[Expr] = (),
    others: Iterable[Expr] = (),
    weighted: bool = False,
) -> CompiledSystem:
    """Compile normal factors into a system `A z ~ N(0, S)`.

    Its tape also evaluates the `others`. If `weighted`, the columns are multiplied by the root of
    the sampling weights, so that their cross-products are weighted.
    """
    root = sqrt(weight_column(0)) if weighted and layout.model.weights else ONE
    atoms = list(dict.fromkeys([*first_columns, *(atom for f in factors for atom in f.atoms)]))
    position = {atom: j for j, atom in enumerate(atoms)}
    linear = [each for factor in factors for each in factor.linear]
    entries = [value for each in linear for value in each.values()]
    entries += [value for factor in factors for row in factor.covariance for value in row]
    tape, nodes = compile_tape([*entries, *others], first_slots)
    paths = [
        (e, position[atom], nodes[c]) for e, each in enumerate(linear) for atom, c in each.items()
    ]
    blocks: list[list[int]] = []
    for cells in (factor.covariance for factor in factors):
        first, size = len(blocks), len(cells)
        for i in range(size):
            blocks.append([first, size, *(nodes[cells[max(i, k)][min(i, k)]] for k in range(size))])
    largest = max((len(factor.residuals) for factor in factors), default=1)
    system = System(
        tape,
        ints(layout.place(atom if atom in first_columns else atom * root) for atom in atoms),
        table(paths, 3),
        table(blocks, 3),
        np.zeros((len(blocks), largest)),
        np.zeros((2, largest, largest)),
    )
    return CompiledSystem(system, atoms, nodes)


def _cells(pairs: set[tuple[int, int]]) -> Cells:
    """Group pairs (j, k) with j >= k into 3 by 3 blocks where possible."""
    columns, squares = sorted({each for pair in pairs for each in pair}), []
    triples = [columns[k : k + 3] for k in range(0, len(columns) - 2, 3)]
    for lower, higher in combinations(triples, 2):
        if pairs.issuperset(square := [*product(higher, lower)]):
            squares.append([*higher, *lower])
            pairs.difference_update(square)
    return Cells(table(squares, 6), table(sorted(pairs), 2))


def products_cost(cells: Cells, size: int) -> float:
    return 1.5e-4 * (4 * len(cells.squares) + len(cells.pairs)) * size


def changing_pairs(
    layout: Layout,
    factors: Sequence[Factor],
    atoms: Sequence[Expr],
    integrated: Sequence[Expr] = (),
    across: bool = True,
) -> Cells:
    """The cross-products that a step needs and that can change between sweeps.

    It needs those within a factor, and unless told otherwise, `across` factors that share an
    integrated column.
    """
    position = {atom: j for j, atom in enumerate(atoms)}
    changes, pairs = [layout.changes(atom) for atom in atoms], set[tuple[int, int]]()
    for group in connected(
        [factor, *(u for u in integrated if across and u in factor.columns)] for factor in factors
    ):
        places = {
            position[atom] for each in group if isinstance(each, Factor) for atom in each.atoms
        }
        places -= set(range(len(integrated)))
        pairs |= {(j, k) for j in places for k in places if k <= j and (changes[j] or changes[k])}
    return _cells(pairs)


def _links(
    factors: Sequence[Factor], atoms: Sequence[Expr], latents: Sequence[Expr]
) -> list[tuple[int, int]]:
    """The position of each other atom, with that of each latent that shares a factor with it."""
    position, count = {atom: j for j, atom in enumerate(atoms)}, len(latents)
    places = ([position[atom] for atom in factor.atoms] for factor in factors)
    return sorted({(j, k) for own in places for k in own if k < count for j in own if j >= count})


def _summing_cost(links: int, latents: int, size: int) -> float:
    """The estimated microseconds in which an evaluation sums the latents' moments over the rows."""
    return 1.5e-4 * (2 * links + 1.5 * latents**2) * size


def is_cheaper_by_rows(changing: Cells, links: int, latents: int, size: int) -> bool:
    """Whether a transition's sums over the rows cost less than renewing these cross-products."""
    return _EVALUATIONS * _summing_cost(links, latents, size) < products_cost(changing, size)


def fill_cross_products(columns: Ints, z: Matrix, gram: Matrix) -> None:
    every = {(j, k) for j in range(columns.size) for k in range(j + 1)}
    cross_products(z, z.shape[1], columns, _cells(every), gram)


@dataclass(frozen=True)
class Density:
    """The log likelihood of the `moved` slots, in terms that are added up. The prior is apart."""

    moved: Sequence[Expr]
    factors: Sequence[Factor] = ()  # computed from cross-products where possible
    latents: Sequence[Expr] = ()  # integrated out of those factors
    responses: Sequence[Response] = ()  # integrated out of them instead of latents
    by_rows: Sequence[tuple[int, Expr]] = ()  # each is summed over the units of its level
    log_jacobian: Expr = ZERO  # of a change of variables that is the same in every row


def _suits_cross_products(layout: Layout, factor: Factor, density: Density) -> bool:
    if factor.involves([*density.latents, *(each.column for each in density.responses)]):
        return True
    if factor.level or not factor.residuals or not factor.slots_in_atoms.isdisjoint(density.moved):
        return False
    # Sums by cluster serve better where a cluster's unknowns would change every row's columns.
    above = any(each.level and each in layout.changing for each in factor.columns)
    return not above and layout.suits_cross_products


def _tally(
    layout: Layout,
    builder: ProgramBuilder,
    parts: Iterable[tuple[int, Expr]],
    moved: set[Expr],
    with_gradient: bool,
) -> Expr:
    """Have the program sum the parts, and their gradients, over the units.

    Returns the total of the terms that are the same in every unit, which need no pass.
    """
    by_level: dict[int, list[Expr]] = {}
    for level, value in parts:
        for own, part in layout.hierarchy.totals(total(terms_holding(value, moved)), level):
            by_level.setdefault(own, []).extend(terms_of(part))
    rest = []
    for level, terms in by_level.items():
        rest += [layout.storage.sizes[level] * term for term in terms if not term.by_row]
        builder.tally(whole := total(term for term in terms if term.by_row), level, None)
        for node, source, rate in gradient(whole, level, moved) if with_gradient else ():
            builder.tally(rate, source, node)
    return total(rest)


def _split(layout: Layout, density: Density) -> tuple[list[Factor], list[tuple[int, Expr]]]:
    """The factors that are computed from cross-products, and the terms that are summed instead."""
    factors = [each for each in density.factors if _suits_cross_products(layout, each, density)]
    parts = [(f.level, f.rest if f in factors else f.log_density) for f in density.factors]
    return factors, [*density.by_rows, *parts]


def needs_rows(layout: Layout, density: Density) -> bool:
    """Whether evaluating the density takes a pass over rows or clusters."""
    terms = (
        x for _, part in _split(layout, density)[1] for x in terms_holding(part, density.moved)
    )
    return bool(density.responses) or any(each.by_row for each in terms)


def compile_density(
    layout: Layout,
    density: Density,
    log_prior: Expr,
    first_slots: Sequence[Expr] = (),
    with_gradient: bool = True,
) -> Marginal:
    """Compile the density times a prior. The gradient starts with `first_slots`, or the moved."""
    builder = ProgramBuilder(layout.storage)
    factors, summed = _split(layout, density)
    log_prior += density.log_jacobian
    log_prior += _tally(layout, builder, summed, set(density.moved), with_gradient)
    integrated = [*density.latents, *(each.column for each in density.responses)]
    cuts = [cut for each in density.responses for cut in layout.thresholds[each.submodel]]
    others = [log_prior, *cuts, *builder.numbers]
    compiled = compile_system(
        layout, factors, first_slots or density.moved, integrated, others, weighted=True
    )
    changing = changing_pairs(layout, factors, compiled.atoms, integrated)
    links = _links(factors, compiled.atoms, density.latents) if with_gradient else []
    if links and is_cheaper_by_rows(changing, len(links), len(integrated), layout.size):
        changing = changing_pairs(layout, factors, compiled.atoms, integrated, across=False)
    else:
        links = []
    return Marginal(
        compiled.system,
        _compile_responses(layout, density.responses, compiled.nodes),
        layout.size,
        len(integrated),
        compiled.nodes[log_prior],
        changing,
        np.zeros((marginal.WORK_MATRICES, compiled.side, compiled.side)),
        builder.build(compiled.nodes),
        table(links, 2),
        np.zeros((2 * len(integrated) * bool(links), TILE)),
    )


def _compile_responses(
    layout: Layout, members: Sequence[Response], nodes: dict[Expr, int]
) -> responses.Responses:
    rows = [
        (
            layout.place(category_column(each.submodel)),
            len(each.submodel.variable.levels),
            each.number + 1 if each.submodel.family.picks_largest else 0,
            layout.place(each.submodel.responses[0]),
            *(layout.storage.spare_row(2 * r + k) for k in range(2)),
            *(nodes[cut] for cut in layout.thresholds[each.submodel]),
        )
        for r, each in enumerate(members)
    ]
    return responses.Responses(
        table(rows, responses.THRESHOLDS), layout.storage.tiles(5, 2 * TILE + 8)
    )


def evaluation_cost(target: Marginal, size: int) -> float:
    """The estimated microseconds of one evaluation of the density and its gradient."""
    system, cells = target.system, len(target.responses.table) * size
    algebra = 0.006 * len(system.tape.program) + 0.001 * len(system.paths) * (
        30 + system.columns.size
    )
    algebra += _summing_cost(len(target.links), len(target.tiles) // 2, size)
    return float(0.5 + 0.012 * cells + running_cost(target.rowwise) + algebra)
