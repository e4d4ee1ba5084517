"""Joining the plans of several parts of the rows, such as groups, into one sweep.

Each part is planned alone. Their moves of shared slots are then matched, and each matched set
becomes one step, whose target is the prior times every member's density. So a shared loading moves
with the latents of all groups integrated out, from each group's own cross-products.

Validity: a shared slot moves only in a step to which every part that depends on it contributes.
Seen from one part, the others then act as a further prior on it, and the part's entries still run
in their own order. So the sweep is valid if each part's plan is.
"""

import math
from collections.abc import Iterator, Sequence, Set
from dataclasses import replace

import numpy as np

from facsem.algebra.expressions import Expr
from facsem.sampling.density.layout import Layout
from facsem.sampling.planning.plan import Entry, ordered
from facsem.sampling.row_ranges import row_ranges
from facsem.sampling.state import SelectPart, Step
from facsem.sampling.steps.hamiltonian import Hamiltonian
from facsem.sampling.steps.metropolis import Metropolis
from facsem.sampling.steps.ranged_hamiltonian import RangedHamiltonian
from facsem.sampling.steps.slot_step import Move, SlotStep, in_blocks

_MOST_JOINED = 9_000_000  # entries of a step's metric; more would take too much memory

Stage = dict[int, Entry]  # the entries that run as one, by their part


def stages(layouts: Sequence[Layout], plans: Sequence[Sequence[Entry]]) -> list[Stage]:
    """Match the parts' entries. A shared slot stays where all the parts that need it move it."""
    shared, found = layouts[0].space.shared, list[Stage]()
    for part, entries in enumerate(plans):
        found = _aligned(found, [{part: each} for each in entries], shared)
    needs = [shared & layout.likelihood_slots for layout in layouts]
    for stage in found:
        moved = {part: set(entry.slots) for part, entry in stage.items()}
        held = {x for part, own in enumerate(needs) for x in own - moved.get(part, set())}
        stage |= {part: _holding(entry, held) for part, entry in stage.items()}
    return found


def _aligned(first: list[Stage], second: list[Stage], shared: Set[Expr]) -> list[Stage]:
    """Merge two sequences, each in its order, so that the most shared slots are matched."""
    left, right = (
        [{x for e in stage.values() for x in e.slots if x in shared} for stage in each]
        for each in (first, second)
    )
    best = np.zeros((len(first) + 1, len(second) + 1), np.int64)  # from these places to the end
    for i in reversed(range(len(first))):
        for j in reversed(range(len(second))):
            matched = len(left[i] & right[j]) + best[i + 1, j + 1]
            best[i, j] = max(matched, best[i + 1, j], best[i, j + 1])
    i, j, found = 0, 0, list[Stage]()
    while i < len(first) and j < len(second):
        common = len(left[i] & right[j])
        if common and best[i, j] == common + best[i + 1, j + 1]:
            found.append(first[i] | second[j])
            i, j = i + 1, j + 1
        elif best[i, j] == best[i + 1, j]:
            found.append(first[i])
            i += 1
        else:
            found.append(second[j])
            j += 1
    return [*found, *first[i:], *second[j:]]


def _holding(entry: Entry, held: Set[Expr]) -> Entry:
    """The entry, with these slots held fixed. That leaves any move valid."""
    if held.isdisjoint(entry.slots):
        return entry
    steps = [_only(x, {*x.density.moved} - held) if isinstance(x, Move) else x for x in entry.steps]
    return replace(entry, steps=steps, slots=ordered({*entry.slots} - held))


def _only(move: Move, slots: Set[Expr]) -> Move:
    moved = [each for each in move.density.moved if each in slots]
    return replace(move, density=replace(move.density, moved=moved))


def compiled(layouts: Sequence[Layout], stage: Stage) -> Stage:
    """The stage with steps in place of its moves. A joint step stands in every member's entry."""
    moves = {k: [x for x in entry.steps if isinstance(x, Move)] for k, entry in stage.items()}
    for part in stage:
        layouts[part].storage.reads.clear()
    steps = {part: list[list[Step]]() for part in stage}
    for turn in range(max(map(len, moves.values()))):
        members = [own[turn] for own in moves.values() if turn < len(own)]
        if turn and len(members) < len(moves):  # some parts repeat their move, and others do not
            members = [_only(m, {*m.density.moved} - m.layout.space.shared) for m in members]
        for part, own in _steps(members).items():
            steps[part].append(own)
    return {
        part: replace(
            entry,
            steps=[
                y for x in entry.steps for y in (steps[part].pop(0) if isinstance(x, Move) else [x])
            ],
            reads={*entry.reads, *layouts[part].storage.reads},
        )
        for part, entry in stage.items()
    }


def _steps(moves: Sequence[Move]) -> dict[int, list[Step]]:
    """By part: one joint step, or if that is too large, one for the shared slots and one alone."""
    moved, shared = {x for m in moves for x in m.density.moved}, moves[0].layout.space.shared
    if len(moves) == 1 or math.prod(in_blocks(moves)[1].shape) <= _MOST_JOINED:
        joint = _step(moves)
        return {move.layout.part: [*joint] for move in moves}
    joint, own = _step([_only(move, shared) for move in moves]), moved - shared
    return {move.layout.part: [*joint, *_step([_only(move, own)])] for move in moves}


def _step(moves: Sequence[Move]) -> list[Step]:
    """The step that makes these moves, or none if they have nothing left to update."""
    if not any(move.density.moved or move.density.responses for move in moves):
        return []
    if not any(move.is_smooth for move in moves):
        return [Metropolis(*moves)]
    if len(moves) == 1 and row_ranges(moves[0].layout, moves[0].layout.size):
        return [RangedHamiltonian(moves[0])]
    return [Hamiltonian(*moves)]


def interleaved(sweeps: Sequence[Sequence[Step]]) -> list[Step]:
    """One sweep from those of the parts, with each joint step once, where all have reached it."""
    if len(sweeps) == 1:
        return list(sweeps[0])
    places = [0] * len(sweeps)

    def until(part: int, goal: Step | None) -> Iterator[Step]:
        is_selected = False
        while places[part] < len(sweeps[part]):
            step = sweeps[part][places[part]]
            places[part] += 1
            if step is goal:
                return
            if isinstance(step, SlotStep) and len(step.parts) > 1:
                for other in (each for each in step.parts if each != part):
                    yield from until(other, step)
                is_selected = False
            elif not is_selected:
                yield SelectPart(part)
                is_selected = True
            yield step

    return [step for part in range(len(sweeps)) for step in until(part, None)]
