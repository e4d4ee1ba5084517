"""A study on disk: `study.json` says which it is, and each finished replication has a file."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from facsem.controls import new_seed
from facsem.errors import FacsemError, listed
from facsem.language.commands import Command
from facsem.results.archive import container, frames
from facsem.results.files import check_outputs, writing
from facsem.studies.replication import ESTIMATE, Condition, Record
from facsem.version import __version__

FORMAT_VERSION = 1
_MANIFEST = "study.json"


def _words(commands: Sequence[Command]) -> list[object]:
    return [[c.name, c.body.text.split()] for c in commands if c.name not in ("data", "save")]


def _identity(condition: Condition) -> str:
    """A digest of all that its replications depend on, besides the seed."""
    own = condition.scenario
    tables = [own.dataset and own.dataset.frame, own.design]
    parts = [
        _words(own.commands),
        _words(condition.commands),
        [asdict(own.values), own.n, [*own.missing.items()], own.categories, condition.numbers],
        own.design.split() if isinstance(own.design, str) else None,
    ]
    return container.digest(
        [
            json.dumps(parts, sort_keys=True, default=str),
            [frames.frame_tree(each) for each in tables if isinstance(each, pd.DataFrame)],
        ]
    )


def _read(path: Path) -> Any:
    """None if it is damaged."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (ValueError, RecursionError):
        return None
    except OSError as fault:
        raise FacsemError(f"cannot read '{path}': {fault.strerror}") from None


def _write(path: Path, tree: object) -> None:
    with writing(path) as file:
        json.dump(tree, file, indent=1)


class Folder:
    def __init__(
        self,
        path: Path,
        conditions: Sequence[Condition],
        seed: int | None,
        warn: Callable[[str], None],
    ) -> None:
        """With no seed, it takes that of the study that is there."""
        self._path, identities = path, {each.name: _identity(each) for each in conditions}
        if (path / _MANIFEST).is_file():
            manifest = self._manifest(identities, seed)
            if manifest["facsem_version"] != __version__:
                warn(
                    f"This study began under facsem {manifest['facsem_version']}, whose draws may differ."
                )
        else:
            if path.exists() and not (path.is_dir() and self._is_empty()):
                raise self._refusal("is no empty folder, and holds no study")
            manifest = {
                "facsem_study_format": FORMAT_VERSION,
                "facsem_version": __version__,
                "seed": new_seed() if seed is None else seed,
                "conditions": identities,
            }
            check_outputs([path / _MANIFEST], [])
            _write(path / _MANIFEST, manifest)
        self.seed: int = manifest["seed"]
        self._places = {name: k for k, name in enumerate(manifest["conditions"], 1)}

    def _is_empty(self) -> bool:
        """But for what a killed write has left."""
        return all(each.match(".*.part") for each in self._path.iterdir())

    def _refusal(self, fault: str) -> FacsemError:
        return FacsemError(f"'{self._path}' {fault}; name another folder")

    def _manifest(self, identities: dict[str, str], seed: int | None) -> Any:
        manifest = _read(self._path / _MANIFEST)
        shape = {"facsem_study_format": int, "facsem_version": str, "seed": int, "conditions": dict}
        found = manifest if isinstance(manifest, dict) else {}
        if found.get("facsem_study_format", FORMAT_VERSION) != FORMAT_VERSION:
            raise self._refusal("holds a study in a format that needs a later facsem")
        if not all(isinstance(found.get(key), kind) for key, kind in shape.items()):
            raise self._refusal(f"has a {_MANIFEST} that is damaged, or not facsem's")
        theirs = found["conditions"]
        if odd := [repr(k) for k in theirs | identities if theirs.get(k) != identities.get(k)]:
            what = "model, values, sizes or run controls differ" + f" in {listed(odd)}" * (
                odd != ["''"]
            )
            raise self._refusal(f"holds another study, whose {what}")
        if seed not in (None, found["seed"]):
            raise self._refusal(f"holds another study, whose seed is {found['seed']}")
        return found

    def _file(self, name: str, number: int) -> Path:
        return self._path / f"condition{self._places[name]}-replication{number}.json"

    def finished(self, condition: Condition, count: int) -> Iterator[Record]:
        """A damaged file counts as absent, so that its replication is run again."""
        for number in range(1, count + 1):
            path = self._file(condition.name, number)
            record = _record(_read(path)) if path.is_file() else None
            expected = (condition.name, number, condition.seed(self.seed, number))
            if record and (record.condition, record.number, record.seed) == expected:
                yield record

    def keep(self, record: Record) -> None:
        _write(self._file(record.condition, record.number), asdict(record))


def _record(tree: Any) -> Record | None:
    try:
        record = Record(**tree)
        is_whole = tree.keys() == asdict(record).keys() and all(
            len(row) == len(ESTIMATE) and all(isinstance(x, float | None) for x in row)
            for row in record.estimates.values()
        )
    except (TypeError, AttributeError):
        return None
    return record if is_whole else None
