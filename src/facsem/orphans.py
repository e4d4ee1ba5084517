"""Ending a child process when its parent ends, since a killed parent cannot stop its children.

`python orphans.py PARENT SCRIPT ARGUMENTS...` runs a script in that way. This module imports
nothing of facsem, so that such a script starts at once.
"""

import ctypes
import os
import runpy
import signal
import sys
import threading
import time
from contextlib import suppress

_PR_SET_PDEATHSIG = 1


def _wait_and_exit(parent: int) -> None:
    if sys.platform == "win32":  # where a child keeps the id of a dead parent
        import psutil

        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)


def exit_with_parent(parent: int) -> None:
    """End this process when the process `parent` ends, or now if it already has.

    The parent must give its own id: a child that asks too late is told of its adoptive parent.
    """
    if sys.platform == "linux":  # this works even while compiled code holds Python's lock
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    threading.Thread(target=_wait_and_exit, args=(parent,), daemon=True).start()


if __name__ == "__main__":
    exit_with_parent(int(sys.argv[1]))
    del sys.argv[:2]
    runpy.run_path(sys.argv[0], run_name="__main__")
