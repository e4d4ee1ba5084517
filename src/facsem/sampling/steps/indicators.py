"""A blocked Gibbs draw of each row's latents and missing indicators, under many patterns.

Target: in each row, the joint full conditional of the latents and of the missing cells of columns
that are independent given them. It conditions on the parameters and all other cells, integrates out
nothing, and writes those cells.

Validity: the conditional is multivariate normal, and `kernels/indicators.py` draws from it exactly.
A missing cell that shares a factor with an indicator, as under correlated residuals, is held fixed,
and gets a Gibbs draw of its own afterwards.

Source: Liu, Wong and Kong (1994) for blocking.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.arrays import Mask
from facsem.kernels.compile import DirectKernel
from facsem.kernels.indicators import Indicators, draw_indicators
from facsem.kernels.linear import TILE
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import compile_system
from facsem.sampling.density.tapes import table
from facsem.sampling.state import State, Step
from facsem.sampling.steps.gaussian_rows import GaussianRows, Patterns, gibbs_blocks, neighbours_of

_MANY_PATTERNS = 12  # with fewer, each is worth a factorisation and a pass of its own
_LEAST_SHARE = 0.8  # of the missing cells must be indicators, as the others leave the joint draw


class LatentsAndIndicators(Step):
    def __init__(
        self, layout: Layout, latents: Sequence[Expr], indicators: Mapping[Expr, Mask]
    ) -> None:
        unknowns, count = [*latents, *indicators], len(latents)
        factors = layout.factors_with(unknowns)
        compiled = compile_system(layout, factors, first_columns=unknowns)
        neighbours = neighbours_of(factors, compiled.atoms)[: len(unknowns)]
        masks = np.pad([*indicators.values()], [(0, 0), (0, -layout.size % TILE)])
        by_tile = masks.reshape(len(indicators), -1, TILE).swapaxes(0, 1)
        counts = by_tile.sum(axis=2, dtype=np.int64)
        ends = np.cumsum(counts).reshape(counts.shape)
        self._system, self._kernel = compiled.system, DirectKernel(draw_indicators)
        self._plan = Indicators(
            count,
            table([(len(each), *sorted(each)) for each in neighbours], 1),
            np.flatnonzero(by_tile) % TILE,
            np.ascontiguousarray(np.column_stack([ends[:, 0] - counts[:, 0], ends])),
            np.zeros((2, compiled.side, compiled.side)),
            np.zeros((1 + count * (count + 3) // 2, TILE)),
        )
        self._draws = self._plan.rows.size + count * layout.size
        passes = sum(map(len, neighbours[:count])) + count**2 * (count + 9) / 6
        self.cost = 4 + 0.008 * self._draws + 2e-4 * passes * layout.size

    def run(self, state: State) -> None:
        self._kernel.call(
            self._system, self._plan, state.values, state.z, state.uniforms(self._draws)
        )


def _independent(layout: Layout, missing: Mapping[Expr, Mask]) -> dict[Expr, Mask]:
    """Some columns of which no two share a factor. Those in the fewest factors are tried first."""
    factors = {each: layout.factors_with({each}) for each in missing}
    chosen, used = {}, set[object]()
    for each in sorted(missing, key=lambda u: len(factors[u])):
        if used.isdisjoint(factors[each]) and layout.has_constant_coefficients(each):
            chosen[each] = missing[each]
            used.update(factors[each])
    return chosen


def row_draws(layout: Layout, patterns: Patterns) -> list[Step]:
    """The steps that draw one of the blocks that `gibbs_blocks` gives."""
    if len(patterns) <= _MANY_PATTERNS:
        return [GaussianRows(layout, patterns)]
    columns = dict.fromkeys(each for own in patterns for each in own)
    position = {each: k for k, each in enumerate(columns)}
    masks = np.zeros((len(columns), layout.size), bool)
    for own, rows in patterns.items():
        masks[[[position[each]] for each in own], rows] = True
    latents = [each for each, mask in zip(columns, masks, strict=True) if mask.all()]
    missing = {each: masks[position[each]] for each in columns if each not in latents}
    if latents and all(map(layout.has_constant_coefficients, latents)):
        indicators = _independent(layout, missing)
        if np.sum([*indicators.values()]) >= _LEAST_SHARE * np.sum([*missing.values()]):
            rest = {each: mask for each, mask in missing.items() if each not in indicators}
            others = [GaussianRows(layout, each) for each in gibbs_blocks(layout, rest)]
            return [LatentsAndIndicators(layout, latents, indicators), *others]
    return [GaussianRows(layout, patterns)]
