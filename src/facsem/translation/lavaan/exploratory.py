"""The blocks of exploratory factors that `efa()` names, and their rotation."""

from collections.abc import Iterator

from facsem.errors import FacsemError, listed
from facsem.translation.lavaan.blocks import Block
from facsem.translation.lavaan.options import Options
from facsem.translation.parameters import Exploratory

_RULES = {
    "geomin": "geomin(0.001)",
    "oblimin": "oblimin",
    "quartimin": "oblimin",
    "cf-quartimax": "oblimin",
    "varimax": "varimax",
}


def exploratory_sets(block: Block, options: Options) -> Iterator[Exploratory]:
    roles = block.roles
    for name in dict.fromkeys(roles.efa_blocks.values()):
        factors = [factor for factor, own in roles.efa_blocks.items() if own == name]
        rows = [row for row in roles.loadings if row.lhs in factors]
        items, at = [*dict.fromkeys(row.rhs for row in rows)], rows[0].lhs_at
        if len(rows) < len(factors) * len(items) or any(row.efa != name for row in rows):
            raise at.error(
                f"the factors of an efa() block, {listed(factors)}, need the same items and no "
                "others; list them in one statement"
            )
        if options.rotation not in _RULES:
            raise FacsemError(
                f"rotation is one of {', '.join(_RULES)}, not '{options.rotation}'; for a target, "
                "give facsem.fit a script"
            )
        yield Exploratory(factors, items, _RULES[options.rotation], at, block.group, block.level)
