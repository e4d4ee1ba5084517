"""The steps of a model that is jointly normal, as the predictor model and FCS are.

Each level is a sequence of regressions, and categorical variables enter by their latent responses.
Every move of parameters is proposed from the likelihood and then tested against the exact prior,
so it serves any prior and needs no tuning. In the order of a sweep:

- Regressions. Target: p(an equation's coefficients, then its variance | completed data). The
  proposal is their conjugate draw under a normal or inverse gamma stand-in for the prior. It is
  overrelaxed in proportion to the share of the variable that is unknown (Adler, 1981).
- Scales. A categorical variable's responses, cluster means, thresholds and coefficients are
  multiplied by a factor g, and the slopes on it are divided by g. Only its own residuals change, so
  g^2 is a chi-square over their sum of squares. This is parameter expansion (Liu and Wu, 1999), as
  a move along a group (Liu and Sabatti, 2000).
- Missing cells. Target: a unit's missing values and their responses, given the rest. It is normal.
- Responses. Target: all of a response's thresholds, the first too, with the response integrated out
  of its observed units (Cowles, 1996). The proposal is a Newton step. The response is then redrawn,
  and all is shifted so that the first threshold is 0 again, which changes only intercepts and has a
  Jacobian of 1. A nominal variable's response has one threshold, counted from its best rival.
- Cluster means. Target: a cluster's means given the rest, which is normal. Then each mean's
  regression is drawn again from the rows, with every standardized residual between clusters held
  (Yu and Meng, 2011). That mixes where the first form does not: when the means vary little.

They write the layer's slots and unknown cells, and leave nothing integrated out.
"""

import numpy as np

from facsem.kernels import sequence, sequence_cells
from facsem.kernels.compile import DirectKernel
from facsem.model.structure import Submodel
from facsem.sampling.density.layout import category_column
from facsem.sampling.density.sequences import PriorTape, RegressionSequence
from facsem.sampling.density.tapes import ints, table
from facsem.sampling.state import State, Step

_NEARBY = 128  # units
_DISPERSION = 3.0  # of the chains' first coefficients, in their SDs given the completed data


def _padded(rows: list[list[int]], width: int) -> np.ndarray:
    """Rows of integers, padded with -1."""
    return table([[x + 1 for x in row] for row in rows], width) - 1


class _LayerStep(Step):
    def __init__(self, own: RegressionSequence) -> None:
        self._layer, self._upper = own.layer, (own.upper or own).layer
        self._read = DirectKernel(sequence.read_layer)

    def _read_layer(self, state: State) -> None:
        self._read.call(self._layer, self._upper, state.values, state.flat)


class Regressions(_LayerStep):
    """Draws a layer's coefficients and variances, and then the scales of its latent responses."""

    def __init__(self, own: RegressionSequence, tape: PriorTape) -> None:
        super().__init__(own)
        count, side = own.slots.shape
        moves = [x for e in range(count) for x in ([*own.slots[e]], [own.variances[e]])]
        self._priors, self._draw = tape.of_moves(moves), DirectKernel(sequence.draw_regressions)
        moves, rows, degrees = [], [], []
        for submodel, gaps in own.gap_slots.items():
            block, slots, power = own.block(submodel), [*gaps], 0
            for each, e in (pair for k in block for pair in own.with_mean(k)):
                later = each.slots[each.dependents(e)]
                slots += [*each.slots[e], each.variances[e], *later[:, len(each.fixed) + e]]
                slots += [*later[:, 0]] if each.slots[e, 0] >= 0 else []
                power += int((each.slots[e] >= 0).sum()) - len(later)
            cells = own.size * len(block)
            degrees.append(max(cells + power + len(gaps), cells // 2 + 1))
            rows.append([block.start, cells + power - degrees[-1], *gaps])
            moves.append(slots)
        self._responses, self._degrees = _padded(rows, 2), np.array(degrees, float)
        self._scale_priors, self._rescale = tape.of_moves(moves), DirectKernel(sequence.draw_scales)
        self.cost = 25 + 4e-5 * own.size * side * (side + 20) + 3e-5 * count * side**3

    def run(self, state: State) -> None:
        self._draw_regressions(state, 1.0)
        if size := self._degrees.size:
            rng = state.rng
            variates = np.array([rng.standard_exponential(size), rng.chisquare(self._degrees)])
            arguments = self._scale_priors, self._responses, state.values, state.flat, variates
            self._rescale.call(self._layer, self._upper, *arguments)

    def disperse_start(self, state: State) -> None:
        self._draw_regressions(state, _DISPERSION)

    def _draw_regressions(self, state: State, dispersion: float) -> None:
        layer, rng = self._layer, state.rng
        self._read_layer(state)
        np.dot(layer.deviations, layer.deviations.T, out=layer.gram)
        variates = rng.standard_exponential((3, len(layer.slots)))
        variates[2] = rng.chisquare(layer.constants[sequence.DEGREES])
        noise = dispersion * rng.standard_normal(layer.slots.shape)
        self._draw.call(layer, self._priors, state.values, noise, variates)


class Cells(_LayerStep):
    """Draws a layer's missing cells, and then its thresholds and latent responses."""

    tuned = ("_is_searching",)

    def __init__(self, own: RegressionSequence, tape: PriorTape) -> None:
        super().__init__(own)
        storage, side = own.layout.storage, own.slots.shape[1]
        missing = [own.unknown(e) & (not s.variable.is_latent) for e, s in enumerate(own.owners)]
        self._gaps, self._missing = _gaps(np.array(missing)), int(np.sum(missing))
        self._draw_gaps = DirectKernel(sequence_cells.draw_gaps)
        numbers = [e for submodel in own.gap_slots for e in own.block(submodel)]
        gaps, moves = [own.gap_slots[own.owners[e]] for e in numbers], []
        for e, slots in zip(numbers, gaps, strict=True):
            top, k = own.with_mean(e)[-1]
            moves.append([*slots, *top.slots[[k, *top.dependents(k)], 0]])
        self._priors, self._is_searching = tape.of_moves(moves), False
        self._draw_responses = DirectKernel(sequence_cells.draw_responses)
        most = max(map(len, gaps), default=0) + 1
        self._responses = sequence_cells.Responses(
            ints(numbers),
            ints(len(each) + 1 for each in gaps),
            np.zeros(len(numbers), np.int64),
            _padded(gaps, 1),
            np.zeros((len(numbers), most + 2), np.int64),
            np.zeros(sum(int((~missing[e]).sum()) for e in numbers), np.int64),
            np.zeros((sequence_cells.RESPONSE_ROWS, own.size * bool(numbers))),
            np.zeros((2, sequence_cells.POINT_ROWS, most)),
            np.zeros((2, most, most)),
        )
        # For each response: its categories, where they are missing, and which one it stands for.
        self._sources = [
            (
                storage.span(category_column(s := own.owners[e]), own.level),
                missing[e],
                0 if s.thresholds else e - own.block(s).start + 1,
            )
            for e in numbers
        ]
        self._nominals = [
            _MissingCategories(own, s) for s in own.gap_slots if own.layout.predicts(s)
        ]
        self.cost = 15 + 0.06 * self._missing + own.size * len(numbers) * (0.012 + 1e-4 * side)

    def precompute(self, state: State) -> None:
        """Sort each response's observed units by their category."""
        responses, end = self._responses, 0
        for starts, (span, missing, own) in zip(responses.starts, self._sources, strict=True):
            units = np.flatnonzero(~missing)
            categories = state.flat[span][units] == own if own else state.flat[span][units]
            order = np.argsort(categories, kind="stable")
            starts[:] = end + np.searchsorted(categories[order], np.arange(starts.size))
            responses.units[end : end + units.size], end = units[order], end + units.size
        for r, (starts, count) in enumerate(zip(responses.starts, responses.counts, strict=True)):
            responses.anchors[r] = np.abs(
                2 * starts[1 : count + 1] - starts[0] - starts[-1]
            ).argmin()

    def find_mode(self, state: State) -> None:
        self._is_searching = True

    def disperse_start(self, state: State) -> None:
        self._is_searching = False

    def adapt(self, state: State, done: int, total: int) -> None:
        self._is_searching = done < total // 2

    def run(self, state: State) -> None:
        layer, responses, rng = self._layer, self._responses, state.rng
        self._read_layer(state)
        self._draw_gaps.call(layer, self._gaps, state.flat, rng.standard_normal(self._missing))
        if count := responses.equations.size:
            self._draw_responses.call(
                layer,
                self._upper,
                responses,
                self._priors,
                state.values,
                state.flat,
                rng.standard_normal((count, responses.metrics.shape[1])),
                state.uniforms(responses.units.size + 2 * count),
                self._is_searching,
            )
        for each in self._nominals:
            each.update(state)


def _gaps(missing: np.ndarray) -> sequence_cells.Gaps:
    """Group nearby units by their missing variables, and keep patterns of one length together.

    The processor then finds the units in its cache, and foresees the ends of the loops.
    """
    counts = missing.sum(axis=0)
    order = np.lexsort([*missing, counts, np.arange(counts.size) // _NEARBY])
    order = order[counts[order] > 0]
    patterns = missing.T[order]
    is_first = np.append(True, (patterns[1:] != patterns[:-1]).any(axis=1))[: order.size]
    lengths = np.append(0, np.cumsum(counts[order[is_first]]))
    starts = np.column_stack([np.append(np.flatnonzero(is_first), order.size), lengths])
    return sequence_cells.Gaps(starts, order, np.nonzero(patterns[is_first])[1].copy())


class _MissingCategories:
    """Keeps a nominal variable's missing categories in step with its responses."""

    def __init__(self, own: RegressionSequence, submodel: Submodel) -> None:
        units = np.flatnonzero(own.unknown(own.block(submodel).start))
        columns = [submodel.variable.column, category_column(submodel), *submodel.responses]
        self._places = np.add.outer(
            [own.layout.storage.address(x, own.level) for x in columns], units
        )
        self._codes = np.array(submodel.variable.levels.codes)

    def update(self, state: State) -> None:
        utilities = state.flat[self._places[1:]]
        utilities[0] = 0
        chosen = utilities.argmax(axis=0)
        state.flat[self._places[:2]] = self._codes[chosen], chosen


class ClusterMeans(_LayerStep):
    """Draws the cluster means of a layer's variables, and their regressions in non-centred form."""

    def __init__(self, own: RegressionSequence, upper: RegressionSequence, tape: PriorTape) -> None:
        super().__init__(own)
        numbers = [e for e, mean in enumerate(own.means) if mean >= 0]
        sizes = np.bincount(self._layer.clusters)
        self._clusters = sequence_cells.Clusters(
            ints(numbers),
            np.append(0, sizes.cumsum()),
            sizes.astype(np.float64),
            np.argsort(sizes, kind="stable"),
            np.zeros((own.slots.shape[1], upper.size)),
            np.zeros((3, upper.size)),
        )
        moves = {}
        for e in numbers:
            slots, later = upper.slots[mean := own.means[e]], upper.slots[upper.dependents(mean)]
            if (later[:, slots >= 0] >= 0).all():  # a follow-up may lack some of the regressors
                slopes = later[:, len(upper.fixed) + mean]
                moves[e] = [*slots, upper.variances[mean], *slopes, *later[:, slots >= 0].flat]
        self._equations, self._priors = ints(moves), tape.of_moves([*moves.values()])
        self._draw = DirectKernel(sequence_cells.draw_means)
        self._redraw = DirectKernel(sequence_cells.draw_noncentred)
        side = upper.slots.shape[1]
        self.cost = 25 + 2e-3 * self._layer.deviations.size + upper.size * side**2 * 3e-3

    def run(self, state: State) -> None:
        rng, layers = state.rng, (self._layer, self._upper, self._clusters)
        self._read_layer(state)
        self._read.call(self._upper, self._upper, state.values, state.flat)
        noise = rng.standard_normal((self._clusters.sizes.size, self._clusters.equations.size))
        self._draw.call(*layers, state.flat, noise)
        count = self._equations.size
        noise = rng.standard_normal((count, self._upper.slots.shape[1]))
        arguments = state.values, state.flat, noise, rng.standard_exponential(count)
        self._redraw.call(*layers, self._equations, self._priors, *arguments)
