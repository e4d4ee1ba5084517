"""Data for models in lavaan's syntax, and the stages of their translation."""

import numpy as np
from helpers import survey

from facsem.data.dataset import Dataset
from facsem.translation.lavaan.options import Options
from facsem.translation.lavaan.reader import parameter_list
from facsem.translation.writer import Writer


def _data():
    """The survey, with ordered u1 to u4, groups b and a, clusters, and z constant within them."""
    frame, cluster = survey(240), np.arange(240) // 8
    items = {f"u{j}": np.searchsorted([-0.6, 0.5], frame[f"v{j}"] - j) for j in range(1, 5)}
    side = np.where(cluster % 2, "a", "b")
    return frame.assign(**items, side=side, id=cluster, z=np.sin(cluster))


DATA = _data()


def listed(model, data=DATA, **options):
    return parameter_list(model, Options.of(**options), Dataset(data))


def written(model, data=DATA, **options):
    return Writer(listed(model, data, **options), Dataset(data))


def described(model, **options):
    """Each row, as `lhs op rhs` and its group, with its value, or its parameter's name if free."""
    return {
        str(row) + "'" * row.group + " between" * row.level: row.value.key
        for row in listed(model, **options).rows
    }
