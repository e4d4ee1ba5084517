"""lavaan's parameter table: the written and the added rows, with modifiers and equalities."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from facsem.data.categories import Categories
from facsem.errors import FacsemError, suggestion
from facsem.language.text import Text
from facsem.translation.lavaan.blocks import Block
from facsem.translation.lavaan.defaults import Defaults, added
from facsem.translation.lavaan.grammar import Written, key_of
from facsem.translation.lavaan.options import Options
from facsem.translation.parameters import BETWEEN


@dataclass(eq=False)
class Entry:
    """A row of the table, while its value and its ties to other rows are being settled."""

    row: Written
    block: Block
    is_written: bool
    value: float | None  # None while it is free
    modifiers: dict[str, tuple[float | str, Text]] = field(default_factory=dict)  # of this group
    number: int = 0  # of its row, from 1
    label: str = ""  # to show
    tie: str = ""  # entries with the same one are equal

    def __str__(self) -> str:
        return f"{self.row.lhs} {self.row.op} {self.row.rhs}".strip()

    @property
    def is_variance(self) -> bool:
        return self.row.op == "~~" and self.row.lhs == self.row.rhs

    @property
    def is_exogenous(self) -> bool:
        """Whether it is a mean, variance or covariance of predictors that are taken as given."""
        return self.row.op in ("~~", "~1") and self.row.lhs in self.block.roles.exogenous

    @property
    def names(self) -> list[str]:
        """What `equal()` and `group_partial` call it, such as `f=~x2.g2`."""
        row, block = self.row, self.block
        suffix = f".g{block.group + 1}" * bool(block.group)
        suffix += f".l{block.level_name}" * (block.level == BETWEEN)
        pairs = [(row.lhs, row.rhs), *[(row.rhs, row.lhs)] * (row.op == "~~")]
        return [f"{a}{row.op}{b}{suffix}" for a, b in pairs]

    @property
    def kind(self) -> str:
        """The value of `group_equal` that makes it equal in all groups."""
        op, is_latent = self.row.op, self.row.lhs in self.block.roles.latents
        if self.is_exogenous:
            return ""
        if op == "~1":
            return "means" if is_latent else "intercepts"
        if self.is_variance:
            return "lv.variances" if is_latent else "residuals"
        if op == "~~":
            return "lv.covariances" if is_latent else "residual.covariances"
        return {"=~": "loadings", "~": "regressions", "|": "thresholds"}.get(op, "")


def _modified(entry: Entry, groups: int) -> Entry:
    """Apply the modifiers that concern the entry's group."""
    count, place = (1, 0) if entry.block.is_own else (groups, entry.block.group)
    for kind, modifier in entry.row.modifiers.items():
        if len(values := modifier.values) not in (1, count):
            found = "it is in one group's block" if entry.block.is_own else "there are no groups"
            raise modifier.at.error(
                f"this has {len(values)} values, one for each group, but "
                + (found if count == 1 else f"there are {count} groups")
            )
        if (value := values[place % len(values)]) not in (None, ""):
            entry.modifiers[kind] = value, modifier.at
    if "fixed" in entry.modifiers:
        fixed = float(entry.modifiers["fixed"][0])
        entry.value = None if math.isnan(fixed) else fixed
    if "start" in entry.modifiers and entry.value is not None:  # lavaan keeps both in one column
        entry.value = float(entry.modifiers["start"][0])
    entry.label = str(entry.modifiers.get("label", [""])[0])
    return entry


def _entries(
    blocks: Sequence[Block], options: Options, ordinal: Mapping[str, Categories]
) -> Iterator[Entry]:
    for block in blocks:
        above = [x for x in blocks if x.group == block.group and x.level > block.level]
        # lavaan frees nothing for the sake of `group_equal` in a group that has its own block.
        equal = options.group_equal if block.group and not block.is_own else frozenset()
        with_means = frozenset(name for each in above for name in each.roles.observed)
        defaults = Defaults(block.roles, options, ordinal, equal, with_means)
        rows = [*block.written, *added(block.written, block.roles, ordinal)]
        for k, row in enumerate(rows):
            is_written = k < len(block.written)
            entry = Entry(row, block, is_written, defaults.value(row, is_written))
            yield _modified(entry, blocks[-1].group + 1)


def _tie_groups(entries: Sequence[Entry], options: Options) -> None:
    first = [each for each in entries if each.block.group == 0]
    known = {name: each for each in first for name in each.names}
    partial = ["".join(each.split()) for each in options.group_partial]
    for name in (each for each in partial if each not in known):
        hint = suggestion(name, known) or "; write it as in 'f =~ x2' or 'x2 ~ 1'"
        raise FacsemError(f"group_partial names '{name}', which is no parameter of the model{hint}")

    def key(entry: Entry) -> object:
        return entry.block.level, key_of(entry.row.lhs, entry.row.op, entry.row.rhs)

    exempt = {known[name] for name in partial}
    shared = {key(x): x.tie for x in first if x.kind in options.group_equal and x not in exempt}
    for entry in entries:
        entry.tie = shared.get(key(entry), entry.tie)


def _tie_labels(entries: Sequence[Entry]) -> None:
    """Let each label take the place of any tie between groups. `equal()` names another row."""
    known = {name: each for each in entries for name in each.names}
    labelled = [each for each in entries if each.label]
    for entry in sorted(labelled, key=lambda each: each.label in known):
        other = known.get(entry.label)
        if other is None and ("~" in entry.label or "|" in entry.label):
            raise entry.modifiers["label"][1].error(
                f"'{entry.label}' is no parameter of the model{suggestion(entry.label, known)}"
            )
        entry.tie = other.tie if other else entry.label


def _settle_ties(entries: Sequence[Entry], warnings: list[str]) -> None:
    """Fix whatever is tied to a fixed parameter, and label the other ties as lavaan does."""
    tied: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        tied[entry.tie].append(entry)
    for members in (each for each in tied.values() if len(each) > 1):
        fixed = [each for each in members if each.value is not None]
        if len({each.value for each in fixed}) > 1:
            warnings.append(
                f"'{fixed[0]}' is held equal to parameters that are fixed at other values. As in "
                f"lavaan, they are all fixed at {fixed[0].value:g}."
            )
        value = fixed[0].value if fixed else None
        for entry in members:
            entry.value = value
            entry.label = entry.label or f".p{members[0].number}." * (not fixed)


def parameter_table(
    blocks: Sequence[Block],
    options: Options,
    ordinal: Mapping[str, Categories],
    warnings: list[str],
) -> list[Entry]:
    entries = list(_entries(blocks, options, ordinal))
    for number, entry in enumerate(entries, 1):
        entry.number, entry.tie = number, entry.names[0]
    _tie_groups(entries, options)
    _tie_labels(entries)
    _settle_ties(entries, warnings)
    return entries
