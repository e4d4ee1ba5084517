"""Sending replications to workers, and sending them again if a worker is lost."""

import pickle
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import NamedTuple

from facsem.processes import available_cores, executor_fault, start_process, stop_process
from facsem.studies.replication import Condition, Record, replicate
from facsem.version import __version__

_ATTEMPTS = 3
_SUBMITTED = (64, 2000)  # to an executor at once, at least and at most
_SUBMITTED_BYTES = 2**28
LOST = f"its worker died {_ATTEMPTS} times, most likely for lack of memory"


class Task(NamedTuple):
    condition: Condition
    number: int
    seed: int


def run_tasks(
    tasks: Iterable[Task], executor: Executor | None, jobs: int | None, warn: Callable[[str], None]
) -> Generator[Record, None, None]:
    """Run the replications, and yield their records as they finish."""
    queue = _Queue(tasks)
    if executor is not None:
        yield from _on_executor(queue, executor)
        if queue.waiting:
            warn("The executor broke, so the remaining replications run in local processes.")
    count = min(jobs or len(queue.waiting), available_cores(), len(queue.waiting))
    # After a broken executor, a replication may kill the process that runs it.
    if count > 1 or (count and executor is not None):
        yield from _on_processes(queue, count)
    else:
        yield from (replicate(__version__, *task) for task in queue.waiting)


def _is_loss(fault: BaseException) -> bool:
    """Return whether an exception means that a worker died.

    Dask moves a lost worker's tasks by itself, and raises only when it gives up.
    """
    return isinstance(fault, BrokenExecutor) or type(fault).__name__ == "KilledWorker"


class _Queue:
    def __init__(self, tasks: Iterable[Task]) -> None:
        self.waiting = deque(tasks)
        self.running: dict[Future[Record], tuple[Task, Executor]] = {}
        self.broken: set[Executor] = set()
        self._losses = Counter[Task]()

    def submit(self, executor: Executor) -> None:
        try:
            future = executor.submit(replicate, __version__, *self.waiting[0])
        except BrokenExecutor:
            self.broken.add(executor)
        except Exception as fault:
            raise executor_fault(fault) from fault
        else:
            self.running[future] = self.waiting.popleft(), executor

    def collect(self) -> Iterator[Record]:
        """Wait up to a second, yield the finished records, and queue lost tasks again."""
        done = wait(self.running, 1, FIRST_COMPLETED).done
        for future in [each for each in self.running if each in done or each.cancelled()]:
            task, executor = self.running.pop(future)
            try:
                yield future.result()
            except Exception as fault:
                if not _is_loss(fault):
                    raise executor_fault(fault) from fault
                if isinstance(fault, BrokenExecutor):
                    self.broken.add(executor)
                self._losses[task] += 1
                if self._losses[task] < _ATTEMPTS:
                    self.waiting.append(task)
                else:
                    yield Record(task.condition.name, task.number, task.seed, error=LOST)


def _most_submitted(tasks: Iterable[Task]) -> int:
    """Return how many tasks to submit at once. Each carries a copy of its model's data."""
    size = max((len(pickle.dumps(each)) for each in {task.condition for task in tasks}), default=1)
    return min(max(_SUBMITTED_BYTES // size, _SUBMITTED[0]), _SUBMITTED[1])


def _on_executor(queue: _Queue, executor: Executor) -> Iterator[Record]:
    """Run tasks on the user's executor, until all are done or it breaks."""
    most = _most_submitted(queue.waiting)
    try:
        while queue.running or (queue.waiting and not queue.broken):
            while queue.waiting and not queue.broken and len(queue.running) < most:
                queue.submit(executor)
            yield from queue.collect()
    finally:
        for future in queue.running:
            future.cancel()


def _on_processes(queue: _Queue, count: int) -> Iterator[Record]:
    """Run tasks in separate local processes, so that a death costs only one replication."""
    processes: list[Executor] = []
    try:
        while queue.running or queue.waiting:
            for each in queue.broken.intersection(processes):
                processes.remove(each)
                stop_process(each)
            processes += [start_process() for _ in range(count - len(processes))]
            busy = [executor for _, executor in queue.running.values()]
            for each in processes:
                if queue.waiting and each not in busy:
                    queue.submit(each)
            yield from queue.collect()
    finally:
        for each in processes:
            stop_process(each)
