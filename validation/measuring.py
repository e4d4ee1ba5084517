"""Wall time, and the peak memory of this process together with its workers."""

import os
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path


def _megabytes(process):
    """Shared pages count once, divided among those who share them."""
    with suppress(OSError):
        own = int(Path(f"/proc/{process}/smaps_rollup").read_text().split("Pss:")[1].split()[0])
        lists = Path(f"/proc/{process}/task").glob("*/children")
        children = [child for each in lists for child in each.read_text().split()]
        return own / 1024 + sum(map(_megabytes, children))
    return 0.0


@contextmanager
def measured():
    peaks, done, started = [0.0], threading.Event(), time.perf_counter()

    def watch():
        while not done.wait(0.2):
            peaks.append(_megabytes(os.getpid()))

    threading.Thread(target=watch, daemon=True).start()
    yield
    done.set()
    print(f"{time.perf_counter() - started:.0f} s, and at most {max(peaks):.0f} MB")
