"""A study on disk: `study.json` describes it, and each finished replication has a file.

Later releases must read these, so nothing here depends on how facsem holds a model.
"""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from facsem.controls import new_seed
from facsem.errors import FacsemError, listed
from facsem.language.commands import Command, parse
from facsem.results.files import check_outputs, writing
from facsem.studies.replication import ESTIMATE, TEST, Condition, Record
from facsem.version import __version__

FORMAT_VERSION = 2
_MANIFEST = "study.json"
_TABLES = {"estimates": ESTIMATE, "tests": TEST}
_FIELDS = {
    "condition": str,
    "number": int,
    "seed": int,
    "converged": bool,
    "error": str,
    "warnings": list,
}


def _script(commands: Sequence[Command]) -> list[str]:
    kept = (each for each in commands if each.name not in ("data", "save", "defaults"))
    return [" ".join([f"{each.name}:", *each.body.text.split()]) for each in kept]


def _defaults(commands: Sequence[Command]) -> str:
    return "blimp" if parse(commands).has_blimp_defaults else "facsem"


def _digest(frame: pd.DataFrame) -> str:
    digest = hashlib.sha256()
    for name, cells in frame.items():
        order = cells.cat.categories.tolist() if cells.dtype == "category" else []
        plain = cells.astype(object).where(cells.notna(), None).tolist()
        digest.update(json.dumps([name, order, plain], default=str).encode())
    return digest.hexdigest()


def _description(condition: Condition) -> Any:
    """Return as JSON values all that a condition's replications depend on, but the seed."""
    own, design = condition.scenario, condition.scenario.design
    parts = {
        "model": _script(own.commands),
        "data": None if own.dataset is None else _digest(own.dataset.frame),
        "values": {"stated": own.values.stated, "medians": own.values.medians},
        "n": {str(k): x for k, x in own.n.items()} if isinstance(own.n, dict) else own.n,
        "missing": [*own.missing.items()],
        "design": _digest(design) if isinstance(design, pd.DataFrame) else design,
        "categories": own.categories,
        "analysis": _script(condition.commands),
        "defaults": {"model": _defaults(own.commands), "analysis": _defaults(condition.commands)},
        **condition.numbers,
    }
    return json.loads(json.dumps(parts, default=int))


def _is_same(part: str, theirs: Any, ours: Any) -> bool:
    """Compare one part of two descriptions. The order of different commands does not matter."""
    if part in ("model", "analysis") and isinstance(theirs, list):
        theirs, ours = (sorted(x, key=lambda line: str(line).split(":")[0]) for x in (theirs, ours))
    return bool(theirs == ours)


def _difference(theirs: dict[str, Any], ours: dict[str, Any]) -> str:
    """Say how the folder's conditions differ from ours, or return "" if they do not."""
    if theirs.keys() != ours.keys():
        return f"whose conditions are {listed([repr(name) for name in theirs])}"
    for name, own in ours.items():
        if odd := [part for part in own if not _is_same(part, theirs[name].get(part), own[part])]:
            return f"which differs in {listed(odd)}" + (f" under '{name}'" if name else "")
    return ""


def _read(path: Path) -> Any:
    """Read a JSON file, or return None if it is damaged."""
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (ValueError, RecursionError):
        return None
    except OSError as fault:
        raise FacsemError(f"cannot read '{path}': {fault.strerror}") from None


def _write(path: Path, tree: object) -> None:
    with writing(path) as file:
        json.dump(tree, file, indent=1, allow_nan=False)


def has_former_defaults(path: Path) -> bool:
    """Return whether a folder holds a study of format 1, which had Blimp's defaults."""
    manifest = _read(path / _MANIFEST) if (path / _MANIFEST).is_file() else None
    return isinstance(manifest, dict) and manifest.get("facsem_study_format") == 1


class Folder:
    def __init__(
        self,
        path: Path,
        conditions: Sequence[Condition],
        seed: int | None,
        warn: Callable[[str], None],
    ) -> None:
        """Start a study's folder, or check that it holds this study. No seed takes the folder's."""
        self._path, descriptions = path, {each.name: _description(each) for each in conditions}
        if (path / _MANIFEST).is_file():
            manifest = self._manifest(descriptions, seed)
            if (version := manifest["facsem_version"]) != __version__:
                warn(f"This study began under facsem {version}, whose draws may differ.")
            if manifest["facsem_study_format"] == 1:
                warn(
                    "This study began under Blimp's defaults, the only ones of facsem 0.1, and "
                    "keeps them. For the present defaults, name another folder."
                )
        else:
            if path.exists() and not (path.is_dir() and self._is_empty()):
                raise self._refusal("is no empty folder, and holds no study")
            manifest = {
                "facsem_study_format": FORMAT_VERSION,
                "facsem_version": __version__,
                "seed": new_seed() if seed is None else seed,
                "conditions": descriptions,
            }
            check_outputs([path / _MANIFEST], [])
            _write(path / _MANIFEST, manifest)
        self.seed: int = manifest["seed"]
        self._places = {name: k for k, name in enumerate(manifest["conditions"], 1)}

    def _is_empty(self) -> bool:
        """Return whether the folder holds nothing but the leftovers of interrupted writes."""
        return all(each.match(".*.part") for each in self._path.iterdir())

    def _refusal(self, fault: str) -> FacsemError:
        return FacsemError(f"'{self._path}' {fault}; name another folder")

    def _manifest(self, descriptions: dict[str, Any], seed: int | None) -> Any:
        manifest = _read(self._path / _MANIFEST)
        shape = {"facsem_study_format": int, "facsem_version": str, "seed": int, "conditions": dict}
        found = manifest if isinstance(manifest, dict) else {}
        if found.get("facsem_study_format", FORMAT_VERSION) not in range(1, FORMAT_VERSION + 1):
            raise self._refusal("holds a study in a format that needs a later facsem")
        is_whole = all(isinstance(found.get(key), kind) for key, kind in shape.items())
        if not (is_whole and all(isinstance(x, dict) for x in found["conditions"].values())):
            raise self._refusal(f"has a {_MANIFEST} that is damaged, or not facsem's")
        if found["facsem_study_format"] == 1:
            for each in found["conditions"].values():
                each["defaults"] = {"model": "blimp", "analysis": "blimp"}
        if difference := _difference(found["conditions"], descriptions):
            raise self._refusal(f"holds another study, {difference}")
        if seed not in (None, found["seed"]):
            raise self._refusal(f"holds another study, whose seed is {found['seed']}")
        return found

    def _file(self, name: str, number: int) -> Path:
        return self._path / f"condition{self._places[name]}-replication{number}.json"

    def finished(self, condition: Condition, count: int) -> Iterator[Record]:
        """Yield a condition's stored records. A damaged one is skipped, and so run again."""
        for number in range(1, count + 1):
            path = self._file(condition.name, number)
            record = _record(_read(path)) if path.is_file() else None
            expected = (condition.name, number, condition.seed(self.seed, number))
            if record and (record.condition, record.number, record.seed) == expected:
                yield record

    def keep(self, record: Record) -> None:
        tree = {key: getattr(record, key) for key in _FIELDS}
        for key, parts in _TABLES.items():
            rows = getattr(record, key).items()
            tree[key] = {name: dict(zip(parts, row, strict=True)) for name, row in rows}
        _write(self._file(record.condition, record.number), tree)


def _record(tree: Any) -> Record | None:
    try:
        fields = {key: tree[key] for key in _FIELDS}
        tree = {"tests": {}} | tree  # format 1 has none
        tables: dict[str, Any] = {
            key: {name: [row[part] for part in parts] for name, row in tree[key].items()}
            for key, parts in _TABLES.items()
        }
    except (TypeError, KeyError, AttributeError):
        return None
    rows = [row for table in tables.values() for row in table.values()]
    is_whole = (
        all(isinstance(fields[key], kind) for key, kind in _FIELDS.items())
        and all(isinstance(text, str) for text in fields["warnings"])
        and all(isinstance(x, float | int | None) for row in rows for x in row)
    )
    return Record(**fields, **tables) if is_whole else None
