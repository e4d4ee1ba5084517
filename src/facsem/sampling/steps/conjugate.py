"""Conjugate Gibbs draws of a normal regression's coefficients, then of its covariance matrix.

The regression is one block of equations, with residuals e ~ N(0, S) in each of n rows. Its
coefficients b must enter linearly and have a normal or flat prior. S must be fixed, or have an
inverse Wishart prior IW(V, df), or Huang and Wand's (2013) mixture of those over a diagonal V.

Target: p(b, S | completed data). It conditions on all latents, latent responses and missing cells,
through their cross-products, and integrates out nothing. It writes the slots of b and S.

Validity: b given S is normal, and S given b is IW(V + sum of e e', df + n). Under the mixture, V is
first drawn given S. Both draws are functions of independent normal and chi-square variates, those
of S by Bartlett's decomposition. After the warm-up the variates are overrelaxed: the normal e that
gives the current value becomes `-a e + sqrt(1 - a^2) noise`, which keeps N(0, 1). A chi-square gets
that move in its cube root, with a Metropolis-Hastings test. The negative correlation offsets the
positive one that comes from conditioning on imputed values.

Source: Gelfand and Smith (1990); Adler (1981) for overrelaxation; Wilson and Hilferty (1931) for
the cube root.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from facsem.algebra.calculus import derivative
from facsem.algebra.expressions import Expr, leaves
from facsem.arrays import Matrix
from facsem.kernels import conjugate
from facsem.kernels.compile import DirectKernel
from facsem.model.priors.distributions import HALF_T_DF
from facsem.model.structure import Block, Prior
from facsem.sampling.density.factors import Factor
from facsem.sampling.density.layout import Layout
from facsem.sampling.density.systems import (
    changing_pairs,
    compile_system,
    fill_cross_products,
    products_cost,
)
from facsem.sampling.density.tapes import ints, table
from facsem.sampling.state import State, Step

_BATCH = 64  # sweeps whose random numbers are drawn in one call
# Overrelaxation is tuned to give a variate's successive draws this correlation.
_TARGET_AUTOCORRELATION, _MOST_OVERRELAXATION = -0.3, 0.9
_FEWEST_DEGREES = 4  # for a chi-square to be overrelaxed

Change = tuple[int, dict[Expr, float]]  # an equation, and the rate of change of its coefficients
Score = tuple[Expr, dict[Expr, Expr]]  # a coefficient standardized by its prior; its derivatives


def conjugate_step(layout: Layout, factor: Factor, moved: Sequence[Expr]) -> Conjugate | None:
    """The conjugate step for these slots of this factor, or None if they are not conjugate."""
    model, slots = layout.model, layout.coordinates.slots
    if factor.level or not layout.suits_cross_products or layout.space.shared.intersection(moved):
        return None
    if (
        factor.block is None
        or factor.slots_in_atoms.intersection(moved)
        or layout.factors_with(moved) != [factor]
    ):
        return None
    parameters = {value for value, each in slots.items() if each in moved}
    priors = [
        prior
        for prior, held in zip(model.priors, layout.prior_parameters, strict=True)
        if not parameters.isdisjoint(held)
    ]
    spreads = tuple(factor.block.covariance_parameters)
    covariance = next(
        (p for p in priors if (p.wishart or p.half_t_scales) and p.parameters == spreads), None
    )
    if covariance and not _is_free(layout, factor.block, parameters):
        return None
    normals = [each for each in priors if each is not covariance]
    owners = dict.fromkeys(x for each in normals for x in each.parameters if x in parameters)
    coefficients = [slots[each] for each in owners]
    if not all(map(layout.is_untransformed, owners)) or any(
        each.scores is None for each in normals
    ):
        return None

    changes = [_change(factor, each) for each in coefficients]
    scores = layout.lower_all(score for each in normals for score in each.scores or ())
    rates = [
        {x: derivative(score, x) for x in leaves("slot", score) if x in moved} for score in scores
    ]
    # Normal in the coefficients: neither the scores' slopes nor the Jacobian may move with them.
    constants = layout.lower_all(each.log_jacobian for each in normals)
    constants += [rate for each in rates for rate in each.values()]
    is_normal = set(moved).isdisjoint(leaves("slot", *constants))
    if None in changes or not is_normal or any(each.keys() - coefficients for each in rates):
        return None
    by_coefficient = {x: change for x, change in zip(coefficients, changes, strict=True) if change}
    return Conjugate(layout, factor, by_coefficient, [*zip(scores, rates, strict=True)], covariance)


def _is_free(layout: Layout, block: Block, parameters: set[Expr]) -> bool:
    """Whether the block's covariance matrix is unrestricted, and absent from its means."""
    spreads, known = block.covariance_parameters, layout.model.parameters
    bounds = {(known[each].lower, known[each].upper) for each in spreads}
    in_means = leaves("parameter", *(equation.mean for equation in block.equations))
    roles = [known[each].role for each in spreads]
    natural = [(0, np.inf) if role == "variance" else (-1, 1) for role in roles]
    return (
        parameters >= set(spreads) and bounds == set(natural) and set(spreads).isdisjoint(in_means)
    )


def _change(factor: Factor, slot: Expr) -> Change | None:
    """The equation whose coefficients the slot changes, and their derivatives in it.

    None unless there is just one such equation and the derivatives are constants.
    """
    if slot in leaves("slot", *(cell for row in factor.covariance for cell in row)):
        return None
    places = factor.coefficients_with.get(slot, [])
    rates = {atom: derivative(factor.linear[e][atom], slot) for e, atom in places}
    if len({e for e, _ in places}) != 1 or any(rate.varies for rate in rates.values()):
        return None
    return places[0][0], {atom: rate.key for atom, rate in rates.items()}


def _simple_directions(equations: list[int], changes: Matrix) -> Matrix:
    """A basis of the coefficients in which the intercept absorbs the other columns' offsets.

    This keeps the precision matrix well conditioned. `changes` is rewritten in the new basis.
    """
    basis, done = np.eye(len(equations)), set[int]()
    while single := [
        p for p, row in enumerate(changes) if p not in done and np.count_nonzero(row) == 1
    ]:
        for p in single:
            done.add(p)
            for j in np.flatnonzero(changes[p]):
                for q in (q for q, e in enumerate(equations) if e == equations[p] and q != p):
                    if np.count_nonzero(changes[q]) > 1:
                        basis[q] -= changes[q, j] / changes[p, j] * basis[p]
                        changes[q, j] = 0
    return basis


class Conjugate(Step):
    """Runs `kernels/conjugate.py` on one factor.

    `scores` are the standard normal scores of the coefficients' prior. `covariance` is the prior of
    S, or None if S is not drawn.
    """

    tuned = ("_noise", "_used", "_variates")

    def __init__(
        self,
        layout: Layout,
        factor: Factor,
        coefficients: Mapping[Expr, Change],
        scores: Sequence[Score],
        covariance: Prior | None,
    ) -> None:
        slots = layout.coordinates.slots
        others = [each for score, slopes in scores for each in (score, *slopes.values())]
        compiled = compile_system(layout, [factor], [*coefficients], others=others, weighted=True)
        changes, places = [*coefficients.values()], {x: k for k, x in enumerate(coefficients)}
        count, size = len(changes), len(factor.residuals) if covariance else 0
        side, equations = max(compiled.side, count, 2), [equation for equation, _ in changes]
        rates = np.array([[each.get(atom, 0.0) for atom in compiled.atoms] for _, each in changes])
        rates = rates.reshape(count, len(compiled.atoms))
        scale, df = (covariance and covariance.wishart) or (0.0, HALF_T_DF + size - 1.0)
        half_t_scales = np.array((covariance and covariance.half_t_scales) or [])
        prior_rates = [
            (k, places[x], compiled.nodes[rate])
            for k, (_, slopes) in enumerate(scores)
            for x, rate in slopes.items()
        ]
        self._system, self._kernel = compiled.system, DirectKernel(conjugate.draw_conjugate)
        self._variates = np.zeros((3, count + size * (size + 1) // 2))
        self._plan = conjugate.Conjugate(
            changing_pairs(layout, [factor], compiled.atoms),
            _simple_directions(equations, rates),
            ints(equations),
            rates,
            ints(compiled.nodes[score] for score, _ in scores),
            table(prior_rates, 3),
            float(scale),
            1 / (HALF_T_DF * half_t_scales**2),
            ints(slots[each].key for each in (covariance.parameters if covariance else ())),
            layout.size + df - size + np.arange(1.0, size + 1),
            self._variates,
            np.zeros((conjugate.WORK_MATRICES, side, side)),
        )
        self._noise, self._used = np.zeros((_BATCH, 4, self._variates.shape[1])), _BATCH
        self._most_overrelaxation = _MOST_OVERRELAXATION * layout.may_overrelax
        self.cost = 5 + products_cost(self._plan.changing, layout.size) + 1e-3 * side**3

    def precompute(self, state: State) -> None:
        fill_cross_products(self._system.columns, state.z, self._plan.work[0])

    def disperse_start(self, state: State) -> None:
        self._used = _BATCH  # what is left of the batch was drawn from another chain's stream

    def adapt(self, state: State, done: int, total: int) -> None:
        """Set each variate's overrelaxation, so as to reach the target autocorrelation.

        Its drift is how far the other steps move it between two draws. Half the mean squared drift
        estimates its fraction of missing information, m, which is its autocorrelation under plain
        Gibbs. Overrelaxation by a makes that m - a (1 - m).
        """
        overrelaxation, drift = (
            self._variates[k] for k in (conjugate.OVERRELAXATION, conjugate.SQUARED_DRIFT)
        )
        if done == 0:
            overrelaxation[:] = 0  # far from the posterior, fresh draws are the quickest way there
        if done == total // 2:
            drift[:] = 0
        if done == total - 1 > total // 2:
            missing = np.fmin(drift / (2 * (done - total // 2)), 0.5)
            overrelaxation[:] = np.minimum(
                (missing - _TARGET_AUTOCORRELATION) / (1 - missing), self._most_overrelaxation
            )
            if (self._plan.degrees < _FEWEST_DEGREES).any():
                overrelaxation[self._plan.equations.size :] = 0

    def run(self, state: State) -> None:
        if self._used == _BATCH:
            self._refill(state.rng)
        self._kernel.call(self._system, self._plan, state.values, state.z, self._noise[self._used])
        self._used += 1

    def _refill(self, rng: np.random.Generator) -> None:
        """Draw the random numbers of the next batch of sweeps, laid out for `draw_conjugate`."""
        noise, size = self._noise, self._plan.degrees.size
        noise[:, 0] = rng.standard_normal(noise[:, 0].shape)
        noise[:, 1, :size] = rng.chisquare(self._plan.degrees, (_BATCH, size))
        noise[:, 2, :size] = rng.standard_exponential((_BATCH, size))
        if self._plan.mixing_rates.size:
            noise[:, 3, :size] = rng.chisquare(HALF_T_DF + size, (_BATCH, size))
        self._used = 0
