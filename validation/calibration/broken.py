"""Cases whose sampler is broken on purpose, to show that the calibration can fail."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

from facsem.sampling.density.coordinates import Coordinates
from facsem.sampling.steps import normal_latents
from validation.calibration.clustered import three_levels
from validation.calibration.structures import ordinal_factor


def _without_jacobians() -> AbstractContextManager[object]:
    """The Hamiltonian step moves the logarithms of variances, and now forgets that it does.

    The chain mixes as well as before, and the error vanishes as the clusters grow in number.
    """
    original = Coordinates.__init__

    def forgetful(self: Coordinates, *arguments: Any) -> None:
        original(self, *arguments)
        self.log_jacobians.clear()

    return patch.object(Coordinates, "__init__", forgetful)


def _with_too_much_noise() -> AbstractContextManager[object]:
    """Overrelaxed latents get the noise of a fresh draw on top of their reflection."""
    return patch.object(normal_latents, "next_score", lambda score, noise: noise - 0.7 * score)


CASES = [
    replace(three_levels, name="broken_jacobian", fault=_without_jacobians),
    replace(ordinal_factor, name="broken_overrelaxation", fault=_with_too_much_noise),
]
