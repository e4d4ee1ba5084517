"""Ctrl-C and garbage collection while facsem is still importing its libraries.

That takes about a second, all before `cli.main` can catch anything, and a library that is
interrupted may raise any error. So the package imports this module first. It leaves Ctrl-C alone in
a program that merely imports facsem.
"""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130  # the exit status after Ctrl-C


def _is_command() -> bool:
    """Return whether Python was started as `facsem` or as `python -m facsem`."""
    if sys.argv[:1] == ["-m"]:  # until the module is found, only the original arguments name it
        return sys.orig_argv[-len(sys.argv) :][:1] in (["facsem"], ["-mfacsem"])
    return any(os.path.basename(each) in ("facsem", "facsem.exe") for each in sys.argv[:1])


def _exit_at_once(*_: object) -> None:
    os.write(2, b"interrupted\n")
    os._exit(INTERRUPTED)


@contextmanager
def collection_paused() -> Iterator[None]:
    """Collect no garbage meanwhile. Imports make little, and the search slows them by a fifth."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # this moves the new objects to the oldest generation
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()


def finish() -> None:
    """Let Ctrl-C raise KeyboardInterrupt again."""
    if signal.getsignal(signal.SIGINT) is _exit_at_once:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _exit_at_once)
