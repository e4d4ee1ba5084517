"""Unwritable folders, killed parents, and Ctrl-C during start-up."""

import os
import signal
import subprocess
import sys
import tempfile

import pytest

from facsem import FacsemError, orphans
from facsem.folders import import_library, spare_folder
from facsem.processes import start_process, stop_process

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they need POSIX signals and modes")


@pytest.fixture
def homeless(tmp_path, monkeypatch):
    """A library that writes to the user's cache on import, which lies under a file."""
    code = "import os\nos.makedirs(cache := os.environ['XDG_CACHE_HOME'] + '/stamps')"
    (tmp_path / "stamping.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "stamping.py" / "cache"))
    monkeypatch.delenv("HOME", raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    yield
    sys.modules.pop("stamping", None)


def test_a_library_gets_the_spare_folder_for_its_import_only(homeless):
    before = dict(os.environ)
    assert import_library("stamping").cache == f"{spare_folder()}/stamps"
    assert dict(os.environ) == before


def test_a_spare_folder_that_others_can_write_is_not_used(homeless):
    spare_folder().chmod(0o777)
    with pytest.raises(FacsemError, match=r"stamping cannot start.*others can write.*HOME"):
        import_library("stamping")


def killed_parent(program):
    """Run a program that kills itself. Its children hold the pipe, so this waits for them too."""
    command = [sys.executable, "-c", f"import os, sys\n{program}\nos.kill(os.getpid(), 9)"]
    return subprocess.run(command, capture_output=True, timeout=120).returncode


def test_a_worker_ends_though_its_parent_was_killed_while_it_started():
    assert killed_parent("from facsem.processes import start_process; p = start_process()") == -9


@pytest.mark.parametrize("can_signal", [True, False])
def test_a_reader_ends_when_its_parent_is_killed(tmp_path, can_signal):
    # On Linux it ends even while compiled code holds Python's lock.
    sleep = "ctypes.PyDLL(None)" if can_signal and sys.platform == "linux" else "time"
    forget = "ctypes.CDLL(None).prctl(1, 0)" if not can_signal and sys.platform == "linux" else ""
    (script := tmp_path / "reader.py").write_text(
        f"import ctypes, time\n{forget}\nprint(flush=True)\n{sleep}.sleep(200)"
    )
    program = (
        "from subprocess import PIPE, Popen\n"
        f"command = [sys.executable, '-P', {orphans.__file__!r}, str(os.getpid()), '{script}']\n"
        "assert Popen(command, stdout=PIPE).stdout.readline()"
    )
    assert killed_parent(program) == -9


def test_a_worker_outlives_ctrl_c_while_it_starts():
    process = start_process()
    try:
        (pid,) = process._processes
        os.kill(pid, signal.SIGINT)
        assert process.submit(os.getpid).result() == pid
    finally:
        stop_process(process)
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


@pytest.mark.parametrize(
    ("start", "is_command"),
    [(["-m", "facsem"], True), (["bin/facsem"], True), (["-c", "import facsem"], False)],
)
def test_ctrl_c_among_the_imports(tmp_path, start, is_command):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "facsem").write_text("from facsem.cli import main")
    (tmp_path / "numpy.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    done = subprocess.run(
        [sys.executable, *start, "run", "facsem"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell may ignore it
        capture_output=True,
        text=True,
    )
    if is_command:
        assert (done.returncode, done.stderr) == (130, "interrupted\n")
    else:
        assert "KeyboardInterrupt" in done.stderr
