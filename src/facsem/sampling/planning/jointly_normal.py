"""The entries of a jointly normal model. `steps/normal_sequence.py` states their targets."""

from collections.abc import Iterator, Sequence

from facsem.sampling.density.sequences import PriorTape, RegressionSequence
from facsem.sampling.planning.plan import Entry
from facsem.sampling.steps.normal_sequence import Cells, ClusterMeans, Regressions


def entries(sequences: Sequence[RegressionSequence]) -> Iterator[Entry]:
    layout = sequences[0].layout
    tape = PriorTape(layout)
    for own in sequences:
        numbers = sorted(x for x in [*own.slots.flat, *own.variances] if x >= 0)
        responses = [x for each in own.gap_slots for x in each.responses]
        yield Entry(
            "sequence of regressions",
            [Regressions(own, tape)],
            [layout.slots[x] for x in numbers],
            responses,
            carried=responses,
        )
        columns = [x for x in own.numbers if x in layout.unknown and x not in layout.latents]
        columns += responses
        columns += [
            each.variable.column
            for each in own.gap_slots
            if layout.predicts(each) and each.variable.unknown.any()
        ]
        if columns:
            thresholds = [layout.slots[x] for each in own.gap_slots.values() for x in each]
            yield Entry("jointly normal cells", [Cells(own, tape)], thresholds, columns)
        if own.upper and (means := [own.upper.equations[k].response for k in own.means if k >= 0]):
            yield Entry(
                "cluster means, interwoven", [ClusterMeans(own, own.upper, tape)], [], means
            )
