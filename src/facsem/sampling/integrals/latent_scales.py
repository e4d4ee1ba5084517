"""The origin and the unit that each draw of the parameters gives to the latents.

A factor's unit moves with its marker's loading, and its origin with the slopes of predictors that
are not centred. So latent values that suit one draw can be far from those that suit another.
"""

from collections.abc import Sequence

import numpy as np

from facsem.algebra.expressions import Expr, evaluate
from facsem.arrays import Matrix
from facsem.sampling.density.layout import Layout
from facsem.sampling.settings import generator

_MOST_ROWS = 200


def latent_scales(layout: Layout, latents: Sequence[Expr], draws: Matrix) -> tuple[Matrix, Matrix]:
    """Roughly each latent's mean and SD, by draw and latent, from one simulation for all draws."""
    model, rng = layout.model, generator(0)
    rows = np.linspace(0, len(model.design) - 1, _MOST_ROWS).astype(np.int64)
    point = {key: x[rows] if np.ndim(x) else x for key, x in model.start.items()}
    point |= layout.held | dict(zip(model.parameters, draws.T[..., None], strict=True))
    for submodel in (each for each in model.in_order if each.variable.is_latent):
        (equation,), noise = submodel.equations, rng.normal(size=_MOST_ROWS)
        value = evaluate(equation.mean, point) + evaluate(equation.sd, point) * noise
        point[equation.response] = np.broadcast_to(value, (len(draws), _MOST_ROWS))
    values = np.stack([point[u] - layout.offsets[u] for u in latents], axis=1)
    return values.mean(axis=2), values.std(axis=2)
