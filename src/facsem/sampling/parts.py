"""The parts of the rows that one run samples together, and what it records of each."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from facsem.algebra.calculus import dependents
from facsem.algebra.expansion import expand
from facsem.algebra.expressions import ONE, ZERO, Expr, evaluate, leaves
from facsem.arrays import Ints, Stack, Vector
from facsem.model.scalings import rescaled_scores
from facsem.model.structure import Model, Point
from facsem.sampling.chain import Chain
from facsem.sampling.completed_moments import moments
from facsem.sampling.density.layout import Layout, layouts_of
from facsem.sampling.planning.joining import interleaved
from facsem.sampling.planning.plan import Sweep, new_state
from facsem.sampling.planning.planner import choose_stages
from facsem.sampling.recorder import Recorder, Total
from facsem.sampling.run import reported_values
from facsem.sampling.settings import Settings
from facsem.sampling.snapshots import RawSnapshot, Snapshot, cell_addresses, unknown_cells

Draws = dict[Expr, np.ndarray]

_VERY_MANY = 100_000  # units


@dataclass(frozen=True)
class Template:
    """A chain at the start values, and the sweeps that can put a copy of it elsewhere."""

    chain: Chain
    sweeps: Sequence[Sweep]

    @classmethod
    def of(
        cls,
        layouts: Sequence[Layout],
        values: Sequence[Sequence[Expr]],
        settings: Settings,
        rescaled: Sequence[Sequence[Expr]] | None = None,
    ) -> "Template":
        """Plan the steps of a chain that records these values of each part."""
        stages, sweeps, recorders = choose_stages(layouts, settings.sampler), [], []
        for part, layout in enumerate(layouts):
            layout.storage.reads.clear()
            scores = rescaled[part] if rescaled else ()
            recorders.append(Recorder(layout, values[part], scores, settings.only_imputes))
            entries = [stage[part] for stage in stages if part in stage]
            sweeps.append(Sweep(layout, entries, set(layout.storage.reads)))
        state = new_state(sweeps, [each.model.start for each in layouts], settings.generator(0))
        spans = {
            name: slice(span.start + start, span.stop + start)
            for layout, start in zip(layouts, state.extents[:, 0], strict=True)
            for name, span in layout.written_spans().items()
        }
        chain = Chain(state, interleaved([each.steps for each in sweeps]), recorders, spans)
        chain.precompute()
        return cls(chain, sweeps)

    def at(self, points: Sequence[Point], rng: np.random.Generator) -> Chain:
        """A copy of the chain, at a point of each part's model."""
        chain = deepcopy(replace(self.chain, state=new_state(self.sweeps, points, rng)))
        chain.precompute()
        return chain


def _inferred_scores(
    layout: Layout, rescaled: Sequence[Expr]
) -> dict[Expr, tuple[Expr, Expr, Expr]]:
    """The scores `shift + scale * latent` that follow from the latent's own, with those three.

    Among very many units, each one's latent is all but independent of the parameters. So its
    moments on another scale need no running sums, which would be a third of a chain's memory.
    """
    found = {}
    for value in rescaled:
        terms = expand(value)
        shift, is_large = terms.pop(ONE, ZERO), layout.storage.sizes[value.level] >= _VERY_MANY
        if is_large and len(terms) == 1 and not leaves("column", shift, *terms.values()):
            ((latent, scale),) = terms.items()
            if latent in layout.scored and latent not in layout.far_means:
                found[value] = latent, shift, scale
    return found


class Parts:
    """Divides what the chains record among the parts.

    A value that involves no column is the same in every part, so it is recorded only once.
    """

    def __init__(
        self, models: Sequence[Model], held: Mapping[Expr, float], settings: Settings
    ) -> None:
        self.layouts = layouts_of(models, held)
        self.cells = [unknown_cells(each, settings.whole_responses) for each in self.layouts]
        rescaled = [
            [] if x.model.dataset.from_moments else [*rescaled_scores(x.written), *x.determined]
            for x in self.layouts
        ]
        self._inferred = [*map(_inferred_scores, self.layouts, rescaled)]
        self.rescaled = [
            [each for each in own if each not in inferred]
            for own, inferred in zip(rescaled, self._inferred, strict=True)
        ]
        self.values: list[list[Expr]] = []
        self._common: set[Expr] = set()
        for model in models:
            wanted = [*(each for each in reported_values(model) if each.varies), *model.parameters]
            own = [each for each in dict.fromkeys(wanted) if each not in self._common]
            with_columns = dependents(own, set(leaves("column", *own)))
            self._common.update(each for each in own if each not in with_columns)
            self.values.append(own)
        # What the recorders write: these values, and then any moments of the completed data.
        self._recorded = [
            [*own, *(each.value for each in (moments(model) if settings.only_imputes else ()))]
            for own, model in zip(self.values, models, strict=True)
        ]
        self.size = sum(map(len, self._recorded))

    def divided(self, draws: Stack) -> list[Draws]:
        """Each part's draws by value, from a stack with a layer for each recorded value."""
        layers = iter(draws)
        own = [dict(zip(values, layers, strict=False)) for values in self._recorded]
        common = {x: found for each in own for x, found in each.items() if x in self._common}
        return [each | common for each in own]

    def stacked(self, draws: Sequence[Mapping[Expr, np.ndarray]]) -> Stack:
        """The inverse of `divided`. It raises KeyError if a value has no draws."""
        return np.array(
            [own[x] for own, each in zip(draws, self._recorded, strict=True) for x in each]
        )

    def cell_addresses(self, chain: Chain) -> Ints:
        """Where in `state.cells` the cells lie that a snapshot keeps."""
        own = zip(self.layouts, self.cells, chain.state.extents[:, 0], strict=True)
        return np.concatenate([at + cell_addresses(layout, cells) for layout, cells, at in own])

    def snapshots(self, raw: Sequence[RawSnapshot]) -> list[list[Snapshot]]:
        """Each part's share of some snapshots."""
        ends = np.cumsum([0, *(sum(units.size for units in each.values()) for each in self.cells)])
        return [
            [Snapshot.of(layout, cells, (slots, kept[first:end])) for slots, kept in raw]
            for layout, cells, first, end in zip(
                self.layouts, self.cells, ends, ends[1:], strict=False
            )
        ]

    def score_moments(
        self, part: int, by_chain: Sequence[Sequence[list[Total]]], draws: Draws
    ) -> dict[Expr, tuple[Vector, Vector]]:
        """The means and SDs of a part's latent scores, from each chain's totals of each part."""
        layout = self.layouts[part]
        means = (
            np.mean([total / count for total, count in each], axis=0)
            for each in zip(*(totals[part] for totals in by_chain), strict=True)
        )
        found = {
            key: (mean + layout.offsets.get(key, 0), np.sqrt(np.maximum(square - mean**2, 0)))
            for key, mean, square in zip(  # two at a time
                [*layout.scored, *self.rescaled[part]], means, means, strict=True
            )
        }
        for key, (latent, shift, scale) in self._inferred[part].items():
            a, b = (np.ravel(evaluate(each, {**draws, **layout.held})) for each in (shift, scale))
            a, b = (each.sum() / max(each.size, 1) for each in (a, b))  # there may be no draws yet
            mean, sd = found[latent]
            found[key] = a + b * mean, abs(b) * sd
        return found
