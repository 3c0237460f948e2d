"""Worker processes, and results gathered in order from any executor."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from sde_math.common.errors import SDEMathError
from sde_math.common.progress import checkpoint

Task = TypeVar("Task")
Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _become_worker(parent_id: int) -> None:
    import psutil

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent process handles Ctrl-C

    def end_with_parent() -> None:
        try:
            while psutil.Process(parent_id).status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Start workers that are killed when the block ends. Unlike multiprocessing, loky needs no __main__ guard."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(workers, initializer=_become_worker, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        yield pool
    except BrokenExecutor:
        raise SDEMathError("workers: a worker process was killed, perhaps because memory ran out. Use fewer.") from None
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def _submit(executor: Executor, function: Callable[[Task], Result], task: Task) -> Future[Result]:
    try:
        return executor.submit(function, task)
    except RuntimeError as error:  # an executor raises this after it has been shut down
        raise BrokenExecutor(str(error)) from error


def in_order(
    executor: Executor,
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    ahead: int,
    while_waiting: Callable[[], None] = checkpoint,
) -> Generator[Result, None, None]:
    """Like `executor.map`, but cancellable, and with at most `ahead` results in memory."""
    remaining = iter(tasks)
    running: deque[Future[Result]] = deque()
    while True:
        try:
            running.extend(_submit(executor, function, task) for task in islice(remaining, ahead - len(running)))
            if not running:
                return
            # `wait` overlooks a future that was cancelled by its executor's shutdown.
            while not (wait([running[0]], timeout=0.05).done or running[0].cancelled()):
                while_waiting()
            yield running.popleft().result()
        except BaseException:
            # A loky pool is about to be killed anyway, and cancelled futures make its shutdown fail.
            if not type(executor).__module__.startswith("loky"):
                for future in running:
                    future.cancel()
            raise
