"""A case's replications in a file, so that they can be inspected and a run can be resumed."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from validation.calibration.replication import Replication


def save(replications: Sequence[Replication], path: Path) -> None:
    unfinished = path.with_suffix(".part")  # so that an interrupted run leaves no half of a file
    unfinished.write_text(json.dumps([asdict(each) for each in replications]))
    unfinished.replace(path)


def load(path: Path) -> list[Replication]:
    return [Replication(**each) for each in json.loads(path.read_text())]
