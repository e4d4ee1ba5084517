"""Where caches go when the home folder cannot be written, as in containers and on cluster nodes."""

import os
import stat
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from facsem.errors import FacsemError


def spare_folder() -> Path:
    """Return this user's own folder among the temporary files, or raise OSError.

    Compiled code is loaded from it, so it is refused if anybody else could have written there.
    """
    if sys.platform == "win32":  # where each user has a separate temporary folder
        (folder := Path(tempfile.gettempdir(), "facsem")).mkdir(exist_ok=True)
        return folder
    (folder := Path(tempfile.gettempdir(), f"facsem-{os.getuid()}")).mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise PermissionError(f"others can write to '{folder}'")
    return folder


def import_library(name: str) -> Any:
    """Import a library that writes to the home folder on import, as ArviZ and matplotlib do.

    If that fails, the spare folder stands in for the home during a second attempt.
    """
    try:
        return import_module(name)
    except (OSError, RuntimeError):  # the latter if the user has no home at all
        before = {key: os.environ.get(key) for key in ("HOME", "XDG_CACHE_HOME")}
    try:
        os.environ.update(dict.fromkeys(before, str(spare_folder())))
        return import_module(name)
    except (OSError, RuntimeError) as fault:
        raise FacsemError(
            f"{name.partition('.')[0]} cannot start without a folder for its cache ({fault}); set "
            "the environment variables HOME and XDG_CACHE_HOME to a folder that you can write to"
        ) from None
    finally:
        for key, value in before.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value
