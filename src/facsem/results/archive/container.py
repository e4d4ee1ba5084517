"""A tree of lists, dicts, numbers, text and arrays, in a netCDF file.

The group `facsem` has the tree as JSON, and its arrays end to end in one variable for each type.
"""

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from facsem.errors import FacsemError
from facsem.results.archive.migrations import migrated
from facsem.results.files import replacing
from facsem.version import __version__

FORMAT_VERSION = 2
_ENGINE: Any = "h5netcdf"


def _packed(tree: object) -> dict[str, np.ndarray]:
    """Encode a tree as JSON bytes, with its arrays joined into one for each type."""
    parts: dict[str, list[np.ndarray]] = {}
    ends: dict[str, int] = {}
    places: dict[int, dict[str, object]] = {}  # an array that stands twice is stored once

    def place(value: Any) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if id(value) not in places:
            kind = "uint8" if value.dtype == bool else value.dtype.name
            start = ends.get(kind, 0)
            parts.setdefault(kind, []).append(value.astype(kind, copy=False).ravel())
            ends[kind] = start + value.size
            places[id(value)] = {"array": [kind, start, value.shape, value.dtype.name]}
        return places[id(value)]

    text = json.dumps(tree, default=place)
    arrays = {kind: np.concatenate(each) for kind, each in parts.items()}
    return arrays | {"tree": np.frombuffer(text.encode(), np.uint8)}


def _unpacked(variables: Mapping[str, np.ndarray]) -> Any:
    def revived(entries: dict[str, Any]) -> object:
        if list(entries) != ["array"]:
            return entries
        kind, start, shape, dtype = entries["array"]
        return (
            variables[kind][start : start + math.prod(shape)]
            .astype(dtype, copy=False)
            .reshape(shape)
        )

    return json.loads(variables["tree"].tobytes(), object_hook=revived)


def _digest(variables: Mapping[str, np.ndarray]) -> str:
    found = hashlib.sha256()
    for name in sorted(variables):
        found.update(
            variables[name].astype(variables[name].dtype.newbyteorder("<"), copy=False).data
        )
    return found.hexdigest()


def digest(tree: object) -> str:
    return _digest(_packed(tree))


def write(path: Path, tree: object, groups: Mapping[str, Any]) -> None:
    """Write a tree, and the xarray datasets `groups` for other programs to read."""
    import xarray

    variables = _packed(tree)
    own = xarray.Dataset({name: (f"{name}_place", values) for name, values in variables.items()})
    marks = {
        "facsem_format_version": FORMAT_VERSION,
        "facsem_version": __version__,
        "facsem_sha256": _digest(variables),
    }
    whole = xarray.DataTree.from_dict({"/": xarray.Dataset(attrs=marks), "facsem": own, **groups})
    # In memory, for HDF5 crashes on a full disk. Copied, for Python 3.12's garbage collector
    # crashes on a view of that memory which an exception has kept.
    content = bytes(whole.to_netcdf(engine=_ENGINE))
    with replacing(path) as place:
        place.write_bytes(content)


def read(path: Path) -> Any:
    """Read a tree, check its digest, and migrate it to the present format."""
    import xarray

    if not path.is_file():
        raise FacsemError(f"there is no file '{path}'")
    try:
        with xarray.open_dataset(path, engine=_ENGINE) as root:
            marks = dict(root.attrs)
        is_newer = marks["facsem_format_version"] > FORMAT_VERSION
        if not is_newer:
            with xarray.open_dataset(path, engine=_ENGINE, group="facsem", decode_cf=False) as own:
                variables = {str(name): each.to_numpy() for name, each in own.data_vars.items()}
            if _digest(variables) == marks["facsem_sha256"]:
                return migrated(_unpacked(variables), int(marks["facsem_format_version"]))
    except Exception:  # a damaged file can make the libraries raise anything
        is_newer = False
    if is_newer:
        raise FacsemError(
            f"'{path}' has format version {marks['facsem_format_version']}, and this facsem reads "
            f"up to {FORMAT_VERSION}; upgrade to facsem {marks.get('facsem_version', '')} or later"
        )
    raise FacsemError(
        f"'{path}' is no fit saved by facsem, or it is damaged; use another copy, or fit the model "
        "again"
    )
