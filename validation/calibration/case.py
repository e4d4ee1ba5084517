"""A model to calibrate: its script, and the same model as a simulator."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from types import SimpleNamespace

from validation.calibration.distributions import Array
from validation.calibration.priors import Prior
from validation.calibration.worlds import World

Parameters = SimpleNamespace
Story = Callable[[Parameters, World], object]
Selection = Callable[[Mapping[str, Array]], bool]


@dataclass(frozen=True)
class Case:
    name: str
    story: Story
    model: str
    priors: Sequence[Prior]
    commands: Mapping[str, str] = field(default_factory=dict)
    # The kind and the name in ArviZ of each parameter that a script cannot label.
    unlabelled: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    thinning: int = 10
    is_kept: Selection | None = None  # given the observed data; the others are drawn again
    fault: Callable[[], AbstractContextManager[object]] = nullcontext  # in force during each fit

    @property
    def is_broken(self) -> bool:
        return self.fault is not nullcontext

    @property
    def parameters(self) -> list[str]:
        return [name for prior in self.priors for name in prior.names]


def case(
    model: str,
    priors: Sequence[Prior],
    unlabelled: Mapping[str, tuple[str, str]] | None = None,
    thinning: int = Case.thinning,
    is_kept: Selection | None = None,
    **commands: str,
) -> Callable[[Story], Case]:
    """Make a case of the function that tells how the data arise, under that function's name."""
    return lambda story: Case(
        story.__name__, story, model, priors, commands, unlabelled or {}, thinning, is_kept
    )
