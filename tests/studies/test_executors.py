"""Results do not depend on where they ran."""

import multiprocessing
import os
import signal
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)

import pytest
from distributed import Client, LocalCluster
from helpers import quick, survey
from small_study import assert_same_tables, small_study

import facsem
from facsem.studies import dispatch
from facsem.studies.folder import Folder

STUDY = {"replications": 10, "conditions": {"small": {}, "large": {"n": 80}}}


def chains(**keywords):
    """It stops by itself, and has categories, gaps and imputations."""
    controls = {"jobs": None, "burn": None, "iterations": None, "imputations": 2} | keywords
    return quick("y ~ x o w;", survey(80, missing=0.1), ordinal="o", **controls)


@pytest.fixture(scope="module")
def serial():
    return small_study(**STUDY), chains(jobs=1)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # With no dashboard, the scheduler would still serve its health page on every interface.
    local = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, scheduler_kwargs=local, **options) as own, Client(own) as found:
        yield found


def assert_same_fit(first, second):
    assert first.summary().equals(second.summary())
    assert first.imputations.stacked().equals(second.imputations.stacked())


def processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("start", [lambda: ThreadPoolExecutor(3), processes])
def test_standard_executors(serial, start):
    with start() as executor:
        assert_same_tables(small_study(executor=executor, **STUDY), serial[0])
        assert_same_fit(chains(executor=executor), serial[1])


def test_chains_on_a_dask_cluster(serial, client):
    assert_same_fit(chains(executor=client), serial[1])


def after_the_third_record(monkeypatch, act):
    kept, keep = [], Folder.keep

    def keeping(folder, record):
        keep(folder, record)
        kept.append(record)
        if len(kept) == 3:
            act()

    monkeypatch.setattr(Folder, "keep", keeping)


def kill(pid):
    os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def test_a_dask_worker_is_killed_midway(serial, client, tmp_path, monkeypatch):
    pids = client.run(os.getpid)
    victim = min(pids)
    # Few are handed out at once, so that most are still to run however fast the workers are.
    monkeypatch.setattr(dispatch, "_SUBMITTED", (6, 6))
    after_the_third_record(monkeypatch, lambda: kill(pids[victim]))
    assert_same_tables(small_study(executor=client, folder=tmp_path, **STUDY), serial[0])
    assert pids[victim] not in client.run(os.getpid, on_error="ignore").values()


def test_a_local_process_is_killed_midway(serial, tmp_path, monkeypatch):
    pids, start = [], dispatch.start_process

    def starting():
        pids.append((process := start()).submit(os.getpid))
        return process

    monkeypatch.setattr(dispatch, "available_cores", lambda: 2)
    monkeypatch.setattr(dispatch, "start_process", starting)
    after_the_third_record(monkeypatch, lambda: kill(pids[0].result()))
    assert_same_tables(small_study(jobs=None, folder=tmp_path, **STUDY), serial[0])
    assert len(pids) == 3


class Dying(Executor):
    """It loses the tasks of the second replication, and runs the others at once."""

    def submit(self, function, version, condition, number, seed):
        future = Future()
        if number == 2:
            future.set_exception(BrokenExecutor())
        else:
            future.set_result(function(version, condition, number, seed))
        return future


def test_a_replication_that_kills_every_worker_is_recorded_and_tried_later(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "start_process", Dying)
    monkeypatch.setattr(dispatch, "stop_process", Dying.shutdown)
    with pytest.warns(facsem.FacsemWarning, match="executor broke"):
        study = small_study(executor=Dying(), folder=tmp_path)
    assert study.replications().error.str.contains("worker died").tolist() == [False, True, False]
    assert_same_tables(small_study(folder=tmp_path), small_study())


def test_fewer_tasks_are_handed_out_when_they_carry_much_data(monkeypatch):
    running, submit = [], dispatch._Queue.submit

    def counting(queue, executor):
        submit(queue, executor)
        running.append(len(queue.running))

    monkeypatch.setattr(dispatch._Queue, "submit", counting)
    monkeypatch.setattr(dispatch, "_SUBMITTED", (1, 10))
    monkeypatch.setattr(dispatch, "_SUBMITTED_BYTES", 250_000)
    with ThreadPoolExecutor(1) as executor:
        small_study(executor=executor, design=survey(1000), n=None)  # of about 100 kB
    assert max(running) == 2


@pytest.mark.parametrize("run", [small_study, chains])
def test_a_closed_executor_is_named(run):
    (executor := ThreadPoolExecutor(1)).shutdown()
    with pytest.raises(facsem.FacsemError, match="still open"):
        run(executor=executor)


def test_a_worker_with_another_version_is_refused(monkeypatch):
    monkeypatch.setattr(dispatch, "__version__", "0.0")
    with ThreadPoolExecutor(1) as executor, pytest.raises(facsem.FacsemError, match="the same"):
        small_study(executor=executor)
