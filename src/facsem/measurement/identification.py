"""What each step makes equal, and which identifying constraints those equalities replace.

On the reference occasion, each factor has mean 0 and variance 1, and each latent response has
intercept 0 and residual variance 1. On the others, such a constraint stays only until an equality
does its work, as in Wu and Estabrook (2016). Keeping it longer would test it too, unannounced.
"""

from collections.abc import Hashable, Set
from dataclasses import dataclass
from functools import cached_property

from facsem.errors import FacsemError
from facsem.measurement.design import Design, Item
from facsem.measurement.statements import Parameter
from facsem.model.graphs import connected

STEPS = ("configural", "thresholds", "loadings", "intercepts", "residuals")


@dataclass(frozen=True)
class Identification:
    """The `equal` parameters, and what they leave free on all occasions but the reference."""

    design: Design
    equal: Set[Parameter]
    nearly_equal: Set[Parameter] = frozenset()  # those of them that priors only hold together

    @classmethod
    def of_step(cls, design: Design, step: str, freed: Set[Parameter]) -> "Identification":
        if step == "approximate":
            return cls._approximate(design, cls.of_step(design, "intercepts", freed).equal, freed)
        kinds = STEPS[: STEPS.index(step) + 1]
        return cls(design, {each for each in design.parameters if each[0] in kinds} - freed)

    @classmethod
    def _approximate(
        cls, design: Design, equal: Set[Parameter], freed: Set[Parameter]
    ) -> "Identification":
        """Loosen the intercepts model.

        A binary item keeps its residual variance of 1, which would otherwise absorb a difference
        in its loading. Thresholds stay exactly equal if a wave lacks a category, since only then
        do their numbers mean the same in every wave.
        """
        near, binary = set[Parameter](), set[Parameter]()
        for item in design.items:
            level = "thresholds" if item.thresholds else "intercepts"
            kinds = ("loadings",) if item.lacks_categories else ("loadings", level)
            near |= {each for each in item.parameters if each[0] in kinds}
            binary |= {item.parameters[-1]} if item.thresholds == 1 else set()
        if not near - freed:
            raise FacsemError("partial frees every parameter, so none is left to be nearly equal")
        return cls(design, equal | (binary - freed), near - freed)

    def _equal_parts(self, step: str, item: Item) -> list[str]:
        return [x[2] for x in item.parameters if x[0] == step and x in self.equal]

    def _has_unit(self, item: Item) -> bool:
        """Whether the item has the same unit on all occasions, without help from its loadings."""
        return (
            not item.thresholds
            or len(self._equal_parts("thresholds", item)) > 1
            or bool(self._equal_parts("residuals", item))
        )

    def frees_residual(self, item: Item) -> bool:
        """Whether two equal thresholds or an equal loading set the unit of a latent response."""
        is_set = self._has_unit(item) or bool(self._equal_parts("loadings", item))
        return bool(item.thresholds) and is_set and not self._equal_parts("residuals", item)

    def _gives_origin(self, item: Item) -> bool:
        """Whether the item's level can differ between occasions only through its factors.

        With one equal threshold and nothing to set its unit, an item could take any level by its
        residual variance, so its intercept is the better one to free.
        """
        if not self._equal_parts("intercepts", item):
            return False
        has_unit = self._has_unit(item) or self.frees_residual(item)
        return not item.thresholds or (has_unit and bool(self._equal_parts("thresholds", item)))

    def frees_intercept(self, item: Item) -> bool:
        """Whether an equal threshold sets the origin of a latent response."""
        return bool(self._equal_parts("thresholds", item)) and not self._gives_origin(item)

    def anchors(self, factor: str) -> list[Item]:
        """Return the items on which a factor's means are compared."""
        return [x for x in self.design.items if factor in x.factors and self._gives_origin(x)]

    @cached_property
    def free_means(self) -> set[str]:
        return {factor for factor in self.design.latents if self.anchors(factor)}

    @cached_property
    def free_variances(self) -> set[str]:
        """The factors whose unit is set by equal loadings.

        Those loadings pass a unit on from any item that has one. Binary items have none, but two
        of them with equal thresholds and intercepts are a distance apart on their factor.
        """
        links: list[list[Hashable]] = [[factor] for factor in self.design.latents]
        links += [[k, *self._equal_parts("loadings", x)] for k, x in enumerate(self.design.items)]
        found = set()
        for linked in connected(links):
            factors = [each for each in linked if isinstance(each, str)]
            items = [self.design.items[each] for each in linked if isinstance(each, int)]
            has_distance = sum(map(self._gives_origin, items)) > len(factors)
            found |= set(
                factors if has_distance or any(map(self._has_unit, items)) else factors[1:]
            )
        return found

    @property
    def restrictions(self) -> int:
        """The degrees of freedom that each further occasion has beyond the configural model's."""
        count = -len(self.free_means) - len(self.free_variances)
        for item in self.design.items:
            kinds = ("thresholds", "loadings") if item.thresholds else STEPS
            count += sum(len(self._equal_parts(each, item)) for each in kinds)
            count -= self.frees_intercept(item) + self.frees_residual(item)
        return count
