"""Ctrl-C while the `facsem` command is still importing its libraries.

That takes a second or two, all before `cli.main` can catch anything, and a library that is
interrupted may raise any error. So the package imports this module first. It does nothing in a
program that merely imports facsem.
"""

import os
import signal
import sys

INTERRUPTED = 130  # the exit status after Ctrl-C


def _is_command() -> bool:
    """Return whether Python was started as `facsem` or as `python -m facsem`."""
    if sys.argv[:1] == ["-m"]:  # until the module is found, only the original arguments name it
        return sys.orig_argv[-len(sys.argv) :][:1] in (["facsem"], ["-mfacsem"])
    return any(os.path.basename(each) in ("facsem", "facsem.exe") for each in sys.argv[:1])


def _exit_at_once(*_: object) -> None:
    os.write(2, b"interrupted\n")
    os._exit(INTERRUPTED)


def finish() -> None:
    """Let Ctrl-C raise KeyboardInterrupt again."""
    if signal.getsignal(signal.SIGINT) is _exit_at_once:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _exit_at_once)
