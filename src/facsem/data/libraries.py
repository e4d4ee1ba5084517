"""The optional libraries that read binary files, and their failures."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from facsem.errors import DataError, FacsemError


@contextmanager
def reading(path: Path, kind: str, package: str) -> Iterator[None]:
    """Around the import and the use of a library. Each has its own errors for a damaged file."""
    try:
        yield
    except ImportError:
        raise DataError(
            f"reading {kind} files needs the package {package}; install it with: "
            'pip install "facsem[files]"'
        ) from None
    except (FacsemError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as fault:  # a panic in Rust is no Exception
        reason = str(fault).strip()[:200] or type(fault).__name__
        raise DataError(
            f"cannot read the {kind} file '{path}' ({reason}). It may be damaged, locked by a "
            "password or of another kind; save it again, or as CSV"
        ) from None
