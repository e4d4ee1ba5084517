"""The optional libraries that read binary files, and their failures."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from facsem import orphans
from facsem.data import reader_process
from facsem.errors import DataError


@contextmanager
def reading(path: Path, kind: str, package: str, hint: str = "") -> Iterator[None]:
    """Turn a reader library's absence, or any of its errors, into a DataError."""
    try:
        yield
    except ImportError:
        raise DataError(
            f"reading {kind} files needs the package {package}; install it with: "
            'pip install "facsem[files]"'
        ) from None
    except Exception as fault:
        reason = str(fault).strip()[:200] or type(fault).__name__
        raise DataError(
            f"cannot read the {kind} file '{path}' ({reason}). It may be damaged, locked by a "
            f"password or of another kind; save it again, or as CSV{hint}"
        ) from None


def read_in_subprocess(task: str, path: Path, option: str | None) -> Any:
    """Read a file by running `reader_process`, so that a crash spares this interpreter.

    `option` is a workbook's sheet, or another file's encoding.
    """
    python = [sys.executable, "-P", orphans.__file__, str(os.getpid())]
    done = subprocess.run(
        [*python, reader_process.__file__, task, path, option or ""],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
    )
    if not done.returncode:
        return pickle.loads(done.stdout)
    complaint = done.stderr.decode(errors="replace").strip()
    if "memory allocation" in complaint or "Cell limit" in complaint:
        raise MemoryError("it is too large for memory; delete any stray cells far from the table")
    reason = complaint.rpartition("\n")[2].partition(": ")[2] if done.returncode == 1 else ""
    raise ValueError(reason or "the reader crashed")
