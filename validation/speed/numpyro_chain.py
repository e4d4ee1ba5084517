"""A chain of NumPyro's NUTS, in double precision."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
from numpyro.infer import NUTS, init_to_uniform
from numpyro.infer.hmc import HMCState

from validation.speed import numpyro_models
from validation.speed.timing import BATCH, PEER_WARM_UP, Draws

jax.config.update("jax_enable_x64", True)

# With hundreds of missing values or random effects, a dense mass matrix costs more than it gains.
DIAGONAL_MASS = {"regression", "counts", "dsem"}


class NutsChain:
    def __init__(self, model: Callable[[], None], stems: set[str], dense_mass: bool) -> None:
        """It keeps the draws of those of the model's sites that are named in `stems`."""
        kernel = NUTS(model, dense_mass=dense_mass, init_strategy=init_to_uniform(radius=0.1))

        def step(state: HMCState, _: None) -> tuple[HMCState, dict[str, jax.Array]]:
            state = kernel.sample(state, (), {})
            return state, state.z

        # One compiled loop serves the warm-up and every batch; MCMC.run would compile again.
        self._batch = jax.jit(lambda state: jax.lax.scan(step, state, length=BATCH))
        start = jax.jit(lambda key: kernel.init(key, PEER_WARM_UP, None, (), {}))
        self._state = start(jax.random.key(1))
        self._constrain = jax.jit(jax.vmap(kernel.postprocess_fn((), {})))
        self._stems = stems
        self._batches: list[dict[str, np.ndarray]] = []
        self.advance(PEER_WARM_UP)
        self._batches.clear()

    def advance(self, count: int) -> None:
        for _ in range(count // BATCH):
            self._state, positions = self._batch(self._state)
            values = self._constrain(positions)
            self._batches.append({x: np.array(values[x]) for x in self._stems & values.keys()})

    def cpu_seconds(self) -> float:
        return time.process_time()

    def finish(self) -> Draws:
        draws = {}
        for stem in self._batches[0]:
            values = np.concatenate([batch[stem] for batch in self._batches])
            if values.ndim == 1:
                draws[stem] = values
            else:
                draws |= {f"{stem}{k}": each for k, each in enumerate(values.T, start=1)}
        return draws


class Chain(NutsChain):
    def __init__(self, workload: str, folder: Path, labels: list[str]) -> None:
        model = partial(getattr(numpyro_models, workload), dict(np.load(folder / "data.npz")))
        stems = {label.rstrip("0123456789") for label in labels}
        super().__init__(model, stems, workload not in DIAGONAL_MASS)
