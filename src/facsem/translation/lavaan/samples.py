"""The data of a call: rows, or lavaan's `sample_cov`, `sample_mean` and `sample_nobs`."""

import re
from collections.abc import Mapping
from typing import Any

from facsem.data.dataset import Dataset
from facsem.data.moments import Moments
from facsem.data.sources import Source
from facsem.errors import DataError, FacsemError, listed
from facsem.language.commands import parse
from facsem.language.keywords import override
from facsem.language.tokens import NAME
from facsem.model.recipe import open_for
from facsem.translation.lavaan.options import Options


def _by_group(argument: str, value: Any, groups: list[Any] | None = None) -> Mapping[Any, Any]:
    """Return an argument by the groups' names. Those of a list are lavaan's: Group 1 and so on."""
    if isinstance(value, list | tuple):
        names = groups if groups and len(groups) == len(value) else None
        value = dict(
            zip(names or (f"Group {k + 1}" for k in range(len(value))), value, strict=True)
        )
    if not isinstance(value, Mapping) or (groups and {*value} != {*groups}):
        known = f" ({listed(groups)})" if groups else ""
        raise FacsemError(f"with groups, {argument} is a dict with an entry for each{known}")
    return value


def source_of(data: Source | None, covariances: Any, means: Any, sizes: Any) -> Source:
    if data is not None and all(each is None for each in (covariances, means, sizes)):
        return data
    if data is not None or covariances is None or sizes is None:
        raise FacsemError("give either the data, or else sample_cov= and sample_nobs=")
    if not isinstance(sizes, Mapping | list | tuple):
        return Moments(covariances, means, sizes)
    groups = [*(covariances := _by_group("sample_cov", covariances))]
    sizes = _by_group("sample_nobs", sizes, groups)
    means = {} if means is None else _by_group("sample_mean", means, groups)
    found = {}
    for group in groups:
        try:
            found[group] = Moments(covariances[group], means.get(group), sizes[group])
        except DataError as fault:
            raise DataError(f"in the group '{group}', {fault}") from None
    return found


def dataset_of(source: Source, options: Options, reading: Mapping[str, object]) -> Dataset:
    """Open the data, with the columns of groups and clusters read as a script's would be."""
    dividing = {"clusterid": options.cluster, "group": options.group}
    names = {key: name for key, name in dividing.items() if re.fullmatch(NAME, name or "")}
    dataset = open_for(parse(override([], {**names, **reading})), source)
    if options.ordered or options.cluster:
        dataset.require_rows("ordered=" if options.ordered else "cluster=")
    if options.is_growth and not dataset.has_means:
        raise DataError("a growth model needs the means; give sample_mean=")
    return dataset
