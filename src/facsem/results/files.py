"""Writing files so that none is left half-written, and none of the inputs is overwritten."""

import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from facsem.errors import FacsemError


def _cannot_write(path: Path, reason: object) -> FacsemError:
    return FacsemError(f"cannot write '{path}': {reason}; choose another path")


def _is_special(path: Path) -> bool:
    """Return whether a path is a device or a pipe, which can be written but not replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(6)}.part")


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse paths that cannot be written, before any sampling. Make missing folders."""
    inputs, seen = [each for each in inputs if os.path.exists(each)], set()
    for path in outputs:
        try:
            if any(path.exists() and path.samefile(each) for each in inputs):
                raise _cannot_write(path, "it is an input of this run")
            if path.resolve() in seen:
                raise _cannot_write(path, "two outputs would go to it")
            if path.is_dir() or (path.exists() and not os.access(path, os.W_OK)):
                raise _cannot_write(path, "it is a folder" if path.is_dir() else "it is read-only")
            if not _is_special(path):
                seen.add(path.resolve())
                path.parent.mkdir(parents=True, exist_ok=True)
                (probe := _scratch_beside(path.resolve())).touch()
                probe.unlink()
        except (OSError, ValueError) as fault:
            raise _cannot_write(path, getattr(fault, "strerror", None) or fault) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` only if the block ends without an error."""
    direct = _is_special(path)
    scratch = path if direct else _scratch_beside(path.resolve())
    try:
        yield scratch
        if not direct:
            scratch.replace(path.resolve())
    except OSError as fault:
        raise _cannot_write(path, fault.strerror or fault) from None
    finally:
        if not direct:
            scratch.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    with replacing(path) as place, place.open("w", encoding="utf-8", newline="") as file:
        yield file


def write_together(
    writers: Mapping[Path, Callable[[Path], object]], inputs: Iterable[Path]
) -> None:
    """Write several files, so that none appears until all are complete."""
    check_outputs(writers, inputs)
    with ExitStack() as unfinished:
        for path, write in writers.items():
            write(unfinished.enter_context(replacing(path)))
