"""A chain of the command-line JAGS, with its glm module, driven through a terminal."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np

from validation.speed.timing import PEER_WARM_UP, Draws

MODELS = Path(__file__).parent / "jags"
SEED = '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n'


def _in_r_syntax(name: str, values: np.ndarray) -> str:
    cells = ", ".join("NA" if np.isnan(x) else f"{x:.17g}" for x in values.ravel(order="F"))
    if values.ndim == 1:
        return f'"{name}" <- c({cells})\n'
    return f'"{name}" <- structure(c({cells}), .Dim = c{values.shape})\n'


def _factor_starts(items: np.ndarray, labels: list[str]) -> dict[str, np.ndarray]:
    """Scores start at their first items. From 0, a chain can settle with a sign reversed."""
    free = sum(label.startswith("loading") for label in labels)
    firsts = items[:, :: items.shape[1] // (items.shape[1] - free)].squeeze()
    return {"loading": np.ones(free), "f": firsts - firsts.mean(axis=0)}


def _write_inputs(folder: Path, labels: list[str]) -> None:
    data = dict(np.load(folder / "data.npz"))
    starts = _factor_starts(data["item"], labels) if "item" in data else {}
    for name, arrays, first in (("data.R", data, ""), ("start.R", starts, SEED)):
        (folder / name).write_text(first + "".join(_in_r_syntax(*each) for each in arrays.items()))


class Chain:
    def __init__(self, workload: str, folder: Path, labels: list[str]) -> None:
        self._folder = folder.resolve()
        _write_inputs(folder, labels)
        self._keyboard, terminal = os.openpty()  # from a pipe, JAGS would wait for a full buffer
        self._jags = subprocess.Popen(
            ["jags"],
            cwd=folder,
            stdin=terminal,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        stems = sorted({label.rstrip("0123456789") for label in labels})
        self._do(
            "load glm",
            f'model in "{MODELS / workload}.bug"',
            'data in "data.R"',
            "compile, nchains(1)",
            'parameters in "start.R"',
            "initialize",
            f"update {PEER_WARM_UP}",  # its first half adapts
            *(f"monitor {stem}" for stem in stems),
        )

    def _do(self, *commands: str) -> None:
        """Returns once JAGS has answered a `pwd` that follows the commands."""
        os.write(self._keyboard, "\n".join([*commands, "pwd\n"]).encode())
        said = ""
        while not said.endswith(f"{self._folder}\n"):
            said += (line := self._jags.stdout.readline())
            if not line:
                raise RuntimeError(f"JAGS stopped:\n{said}")
        if re.search("error|can't|failed", said, re.IGNORECASE):
            raise RuntimeError(f"JAGS refused:\n{said}")

    def advance(self, count: int) -> None:
        self._do(f"update {count}")

    def cpu_seconds(self) -> float:
        """Of JAGS alone, without this driver."""
        fields = Path(f"/proc/{self._jags.pid}/stat").read_text().rpartition(")")[2].split()
        user, system = map(int, fields[11:13])
        return (user + system) / os.sysconf("SC_CLK_TCK")

    def finish(self) -> Draws:
        self._do("coda *")
        os.write(self._keyboard, b"exit\n")
        self._jags.communicate()
        values = np.loadtxt(self._folder / "CODAchain1.txt", usecols=1)
        index = map(str.split, (self._folder / "CODAindex.txt").read_text().splitlines())
        return {
            re.sub(r"[][]", "", name): values[int(first) - 1 : int(last)]
            for name, first, last in index
        }
