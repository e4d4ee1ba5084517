"""The algebra of a Kalman filter: a joint normal distribution, for many series and draws at once.

Every number is an array, and they broadcast. Covariances that are zero by structure are not stored,
so a series that is completely observed costs little more than its regression.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from facsem.algebra.expressions import Expr


class Linear(NamedTuple):
    """A linear function of the members of a `JointNormal`."""

    offset: Any
    weights: Mapping[Expr, Any]

    def plus(self, slope: Any, other: Linear) -> Linear:
        weights = dict(self.weights)
        for key, weight in other.weights.items():
            weights[key] = weights[key] + slope * weight if key in weights else slope * weight
        return Linear(self.offset + slope * other.offset, weights)


class Prediction(NamedTuple):
    mean: Any
    variance: Any
    covariances: Mapping[Expr, Any]  # with the members


def _inner(pairs: Iterable[tuple[Any, Any]]) -> Any:
    first, *others = [a * b for a, b in pairs] or [0.0]
    return sum(others, first)


@dataclass
class JointNormal:
    means: dict[Expr, Any] = field(default_factory=dict)  # an absent one is 0
    covariances: dict[frozenset[Expr], Any] = field(default_factory=dict)

    @property
    def members(self) -> list[Expr]:
        """Those that have a variance."""
        return [key for pair in self.covariances if len(pair) == 1 for key in pair]

    def mean_of(self, value: Linear) -> Any:
        known = ((w, self.means[key]) for key, w in value.weights.items() if key in self.means)
        return value.offset + _inner(known)

    def predict(self, value: Linear) -> Prediction:
        stored, covariances = self.covariances, {}
        for member in self.members:
            pairs = ((w, frozenset((member, key))) for key, w in value.weights.items())
            if terms := [(w, stored[pair]) for w, pair in pairs if pair in stored]:
                covariances[member] = _inner(terms)
        shared = ((w, covariances[key]) for key, w in value.weights.items() if key in covariances)
        return Prediction(self.mean_of(value), _inner(shared), covariances)

    def condition(self, prediction: Prediction, error: Any, precision: Any) -> None:
        """Learn that a value missed its prediction by `error`. A precision of 0 learns nothing."""
        pairs = [*prediction.covariances.items()]
        for k, (member, covariance) in enumerate(pairs):
            gain = covariance * precision
            self.means[member] = self.means.get(member, 0.0) + gain * error
            for other, own in pairs[: k + 1]:
                pair = frozenset((member, other))
                self.covariances[pair] = self.covariances.get(pair, 0.0) - gain * own

    def of(self, values: Mapping[Expr, Linear]) -> JointNormal:
        """Return the joint distribution of some linear functions, under their keys."""
        found = JointNormal()
        for key, value in values.items():
            found.means[key], _, own = self.predict(value)
            for other in found.means:
                if terms := [(w, own[k]) for k, w in values[other].weights.items() if k in own]:
                    found.covariances[frozenset((key, other))] = _inner(terms)
        return found

    def mapped(self, change: Callable[[Any], Any]) -> JointNormal:
        return JointNormal(
            {key: change(x) for key, x in self.means.items()},
            {key: change(x) for key, x in self.covariances.items()},
        )
