"""Aliases for columns whose labels would be ambiguous as the names of a model's variables."""

import re
from collections import Counter
from dataclasses import dataclass, fields, replace

import pandas as pd

from facsem.data.dataset import Dataset

_RESERVED = ("", "1", "intercept", "cluster mean", "the weight")  # the model's own names


@dataclass(frozen=True, eq=False, kw_only=True)
class _Aliased(Dataset):
    headers: pd.Index  # the user's


def with_aliases(dataset: Dataset) -> Dataset:
    """Rename columns whose labels repeat, are reserved, or look like `x.mean` beside an `x`."""
    headers = dataset.frame.columns
    names = [label if isinstance(label, str) else f"column {label}" for label in headers]
    uses = Counter(name.lower() for name in names)

    def is_ambiguous(name: str) -> bool:
        stems = (name[: found.start()] for found in re.finditer(r"[.*\[]", name))
        return uses[name] > 1 or name in _RESERVED or any(stem in uses for stem in stems)

    names = [
        f"{name} (column {number})" if is_ambiguous(name.lower()) else name
        for number, name in enumerate(names, 1)
    ]
    return renamed(dataset, names)


def renamed(dataset: Dataset, names: list[str]) -> Dataset:
    """Give the columns other names, from which `under_own_labels` leads back."""
    if names == dataset.names:
        return dataset
    headers = dataset.frame.columns
    parts = {field.name: getattr(dataset, field.name) for field in fields(dataset)}
    parts["frame"] = dataset.frame.set_axis(names, axis="columns")
    own = dict(zip(names, headers, strict=True))
    parts["doubts"] = {k: dataset.doubts[x] for k, x in own.items() if x in dataset.doubts}
    return _Aliased(**parts, headers=headers)


def under_own_labels(frame: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """Restore the user's labels in a frame that begins with the data set's columns."""
    if not isinstance(dataset, _Aliased):
        return frame
    added = frame.columns[len(dataset.headers) :]
    labels = pd.Index([*dataset.headers, *added], tupleize_cols=False)
    return frame.set_axis(labels if len(added) else dataset.headers, axis="columns")


def without_aliases(dataset: Dataset) -> Dataset:
    parts = {field.name: getattr(dataset, field.name) for field in fields(Dataset)}
    return replace(Dataset(**parts), frame=under_own_labels(dataset.frame, dataset))
