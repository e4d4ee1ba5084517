"""A sequence of normal regressions, each on the variables before it: the moves of its parameters.

`sampling/steps/normal_sequence.py` states the moves. Each writes a proposal into the state, and the
exact prior then accepts it or puts the old values back.
"""

import math
from typing import NamedTuple

from facsem.arrays import IntMatrix, Ints, Matrix, Vector
from facsem.kernels.compile import inner, kernel
from facsem.kernels.linear import add_scaled, dot, fill, solve_lower, solve_upper
from facsem.kernels.tape import Tape, forward

# The columns of `Layer.variables`. The slots and the mean are -1 where there is none.
ADDRESS, MEAN, VARIANCE, BLOCK_START, BLOCK_END = range(5)
# The rows of `Layer.constants`.
OFFSET, CENTRE, OVERRELAXATION, PRIOR_SQUARES, DEGREES = range(5)
# The rows of `Layer.vectors`, which are scratch.
GRADIENT, PRODUCTS, RESIDUAL, RIDGES, _COLUMNS = range(5)
_NEGLIGIBLE = 0.005  # a change in a prior's precision, as a share of the posterior's


class Layer(NamedTuple):
    """The regressions of one level. There is a variable for each equation."""

    deviations: Matrix  # ones, the fixed predictors, then each variable less its centre or mean
    clusters: Ints  # of each unit, in the layer above
    variables: IntMatrix
    constants: Matrix
    slots: IntMatrix  # of the coefficients, by equation and row of `deviations`
    prior_means: Matrix  # of a normal approximation to their prior
    prior_precisions: Matrix
    residual_precision: Matrix  # where the free variances are 1
    weights: Matrix  # each residual is its row of these times `deviations`
    gram: Matrix
    precision: Matrix  # of the rows of `deviations`
    factor: Matrix  # scratch
    vectors: Matrix


class MovePriors(NamedTuple):
    """The log prior on a tape whose inputs are all the parameters, and each move's part of it."""

    tape: Tape
    starts: IntMatrix  # where each move's entries begin in the following three
    slots: Ints  # that it changes
    program: IntMatrix  # the operations that depend on those
    terms: Ints  # the nodes of the log prior's terms that do


@inner
def _log_prior(priors: MovePriors, move: int) -> float:
    total = 0.0
    for i in range(priors.starts[move, 2], priors.starts[move + 1, 2]):
        total += priors.tape.values[priors.terms[i]]
    return total


@inner
def is_accepted(priors: MovePriors, move: int, log_ratio: float, state: Vector) -> bool:
    """Keep the proposal in `state` if `log_ratio` and the change of the log prior exceed 0."""
    tape, first, end = priors.tape, priors.starts[move], priors.starts[move + 1]
    program = priors.program[first[1] : end[1]]
    own = Tape(program, tape.inputs[:0], tape.values, tape.adjoints, tape.counts)
    slots, old = priors.slots[first[0] : end[0]], tape.adjoints
    log_ratio -= _log_prior(priors, move)
    for slot in slots:
        old[slot], tape.values[slot] = tape.values[slot], state[slot]
    forward(own, state)
    if log_ratio + _log_prior(priors, move) > 0:
        return True
    for slot in slots:
        tape.values[slot] = state[slot] = old[slot]
    forward(own, state)
    return False


@inner
def extend_factor(factor: Matrix, row: int) -> bool:
    """Turn a matrix's next row into that of its Cholesky factor. False if it is not definite."""
    pivot = factor[row, row]
    for j in range(row):
        total = factor[row, j]
        for k in range(j):
            total -= factor[row, k] * factor[j, k]
        factor[row, j] = total = total / factor[j, j]
        pivot -= total * total
    factor[row, row] = math.sqrt(pivot)
    return bool(0 < pivot < math.inf)


@inner
def newton_step(factor: Matrix, size: int, gradient: Vector, pull: float, noise: Vector) -> None:
    """Turn a normal density's gradient into a step that keeps it, given its precision's factor.

    The step goes `pull` times the way to the mean: 1 is a fresh draw, and more is overrelaxed.
    """
    solve_lower(factor, size, gradient)
    spread = math.sqrt(pull * (2 - pull))
    for i in range(size):
        gradient[i] = pull * gradient[i] + spread * noise[i]
    solve_upper(factor, size, gradient)


@inner
def set_weights(layer: Layer, equation: int, state: Vector) -> None:
    weights, slots = layer.weights[equation], layer.slots[equation]
    for i in range(weights.size):
        weights[i] = -state[slots[i]] if slots[i] >= 0 else 0.0
    weights[0] += layer.constants[CENTRE, equation]
    weights[weights.size - layer.slots.shape[0] + equation] = 1.0


@inner
def _inverse_variance(layer: Layer, equation: int, state: Vector) -> float:
    slot = layer.variables[equation, VARIANCE]
    return math.exp(-state[slot]) if slot >= 0 else 1.0


@inner
def _set_residual(layer: Layer, equation: int, state: Vector) -> None:
    """Set `RESIDUAL` to the weights of an equation's row of the precision times the residuals."""
    residual, own = layer.vectors[RESIDUAL], layer.variables[equation]
    fill(residual, 0.0)
    for other in range(own[BLOCK_START], own[BLOCK_END]):
        weight = layer.residual_precision[equation, other] * _inverse_variance(layer, other, state)
        add_scaled(residual, weight, layer.weights[other])


@kernel
def read_layer(layer: Layer, upper: Layer, state: Vector, cells: Vector) -> None:
    """Set the deviations, the weights and the precision matrix from the state."""
    count, side = layer.slots.shape
    for e in range(count):
        own, target = layer.variables[e], layer.deviations[side - count + e]
        values = cells[own[ADDRESS] :]
        shift = layer.constants[OFFSET, e] - layer.constants[CENTRE, e]
        if own[MEAN] < 0:
            for i in range(target.size):
                target[i] = values[i] + shift
        else:
            means = cells[upper.variables[own[MEAN], ADDRESS] :]
            shift -= upper.constants[OFFSET, own[MEAN]]
            for i in range(target.size):
                target[i] = values[i] + shift - means[layer.clusters[i]]
        set_weights(layer, e, state)
    for i in range(side):
        fill(layer.precision[i], 0.0)
    for e in range(count):
        _set_residual(layer, e, state)
        residual = layer.vectors[RESIDUAL, : side - count + layer.variables[e, BLOCK_END]]
        for i in range(side - count + e + 1):
            add_scaled(layer.precision[i, : residual.size], layer.weights[e, i], residual)


@inner
def rescale(layer: Layer, equation: int, factor: float, shift: float, state: Vector) -> None:
    """Change the parameters as they must when a variable becomes `factor * variable - shift`."""
    count, side = layer.slots.shape
    for slot in layer.slots[equation]:
        if slot >= 0:
            state[slot] *= factor
    if layer.variables[equation, VARIANCE] >= 0:
        state[layer.variables[equation, VARIANCE]] += 2 * math.log(factor)
    if layer.slots[equation, 0] >= 0:
        state[layer.slots[equation, 0]] -= shift
        shift -= (factor - 1) * layer.constants[CENTRE, equation]
    for later in range(equation + 1, count):
        slope = layer.slots[later, side - count + equation]
        if slope >= 0:
            state[slope] /= factor
            if layer.slots[equation, 0] >= 0:
                state[layer.slots[later, 0]] += state[slope] * shift


@inner
def rescale_cells(layer: Layer, equation: int, factor: float, shift: float, cells: Vector) -> None:
    values = cells[layer.variables[equation, ADDRESS] :]
    shift -= (factor - 1) * layer.constants[OFFSET, equation]
    for i in range(layer.deviations.shape[1]):
        values[i] = factor * values[i] - shift


@inner
def draw_coefficients(
    layer: Layer, equation: int, size: int, scale: float, pull: float, noise: Vector, state: Vector
) -> float:
    """Move an equation's coefficients, and return the fall of the prior's stand-in.

    The likelihood's gradient is in `GRADIENT`, where the step is left. The precision matrix is
    `scale` times that of `factor`, and includes the stand-in's `RIDGES`.
    """
    step, ridges = layer.vectors[GRADIENT], layer.vectors[RIDGES]
    slots, means, k, fall = layer.slots[equation], layer.prior_means[equation], 0, 0.0
    for i in range(slots.size):
        if slots[i] >= 0:
            step[k] -= scale * ridges[k] * (state[slots[i]] - means[i])
            k += 1
    for k in range(size):
        step[k] /= math.sqrt(scale)
    newton_step(layer.factor, size, step, pull, noise)
    for k in range(size):
        step[k] /= math.sqrt(scale)
    k = 0
    for i in range(slots.size):
        if slots[i] >= 0:
            fall += scale * ridges[k] * step[k] * (state[slots[i]] - means[i] + 0.5 * step[k])
            state[slots[i]] += step[k]
            k += 1
    return fall


@inner
def _factorize(layer: Layer, equation: int, scale: float, known: int) -> int:
    """Factor the regressors' cross-products with the prior's ridge. Returns their number, or 0.

    Any stand-in for the prior is valid. So the `known` rows of the previous equation's factor are
    kept while its ridge is nearly this one's, and a sequence usually needs one factorization.
    """
    ridges, columns, size = layer.vectors[RIDGES], layer.vectors[_COLUMNS], 0
    for i in range(layer.slots.shape[1]):
        if layer.slots[equation, i] >= 0:
            ridge, row = layer.prior_precisions[equation, i] / scale, layer.factor[size]
            is_near = abs(ridge - ridges[size]) < _NEGLIGIBLE * row[size] ** 2
            if size >= known or columns[size] != i or not is_near:
                known, columns[size], ridges[size] = 0, i, ridge
                for k in range(size + 1):
                    row[k] = layer.gram[i, int(columns[k])]
                row[size] += ridge
                if not extend_factor(layer.factor, size):
                    return 0
            size += 1
    return size


@inner
def _squares(layer: Layer, equation: int, state: Vector) -> float:
    """An equation's part of its block's sum of squared, standardized residuals."""
    _set_residual(layer, equation, state)
    residual, total = layer.vectors[RESIDUAL], 0.0
    for i in range(residual.size - layer.slots.shape[0] + equation + 1):
        total += layer.weights[equation, i] * dot(layer.gram[i], residual)
    return total


@kernel
def draw_regressions(
    layer: Layer, priors: MovePriors, state: Vector, noise: Matrix, variates: Matrix
) -> None:
    """Draw each equation's coefficients, and then its variance.

    `variates` has two rows of exponential draws, and one of chi-squares with `DEGREES`.
    """
    forward(priors.tape, state)
    count, units = layer.slots.shape[0], layer.deviations.shape[1]
    gradient, residual = layer.vectors[GRADIENT], layer.vectors[RESIDUAL]
    size = 0
    for e in range(count):
        scale = layer.residual_precision[e, e] * _inverse_variance(layer, e, state)
        size = _factorize(layer, e, scale, size)
        if size:
            _set_residual(layer, e, state)
            for k in range(size):
                gradient[k] = dot(layer.gram[int(layer.vectors[_COLUMNS, k])], residual)
            pull = 1 + layer.constants[OVERRELAXATION, e]
            fall = draw_coefficients(layer, e, size, scale, pull, noise[e], state)
            is_accepted(priors, 2 * e, fall + variates[0, e], state)
            set_weights(layer, e, state)
        slot = layer.variables[e, VARIANCE]
        if slot >= 0:
            old, assumed = state[slot], layer.constants[PRIOR_SQUARES, e]
            new = math.log((_squares(layer, e, state) / scale + assumed) / variates[2, e])
            fall = (layer.constants[DEGREES, e] - units) * (new - old)
            fall += assumed * (math.exp(-new) - scale)
            state[slot] = new
            is_accepted(priors, 2 * e + 1, 0.5 * fall + variates[1, e], state)


@kernel
def draw_scales(
    layer: Layer,
    upper: Layer,
    priors: MovePriors,
    responses: IntMatrix,
    state: Vector,
    cells: Vector,
    variates: Matrix,
) -> None:
    """Multiply each categorical variable's latent responses and its parameters by one factor.

    A row of `responses` has its first equation, the power of the factor that the proposal leaves
    out, and the slots of its thresholds. `variates` has exponential draws, and chi-squares.
    """
    forward(priors.tape, state)
    for move in range(responses.shape[0]):
        first, squares = responses[move, 0], 0.0
        end = layer.variables[first, BLOCK_END]
        for e in range(first, end):
            squares += _squares(layer, e, state)
        factor = math.sqrt(variates[1, move] / squares)
        for slot in responses[move, 2:]:
            if slot >= 0:
                state[slot] += math.log(factor)
        for e in range(first, end):
            rescale(layer, e, factor, 0.0, state)
            if layer.variables[e, MEAN] >= 0:
                rescale(upper, layer.variables[e, MEAN], factor, 0.0, state)
        log_ratio = responses[move, 1] * math.log(factor) + variates[0, move]
        if is_accepted(priors, move, log_ratio, state):
            for e in range(first, end):
                rescale_cells(layer, e, factor, 0.0, cells)
                if layer.variables[e, MEAN] >= 0:
                    rescale_cells(upper, layer.variables[e, MEAN], factor, 0.0, cells)
