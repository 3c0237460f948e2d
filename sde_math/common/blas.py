"""Matrix products on one thread, because their last digits depend on how many threads share them."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy  # noqa: F401 - loads the library that is to be found
from threadpoolctl import ThreadpoolController


class _Limit:
    """The setting is the whole process's, so the first block to begin saves it and the last to end restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._blocks = 0
        self._before: dict[str, tuple[Any, int]] = {}

    def begin(self) -> None:
        with self._lock:
            for library in _libraries("scipy.linalg" in sys.modules):
                self._before.setdefault(library.filepath, (library, library.num_threads))
                library.set_num_threads(1)  # every time: a build with OpenMP keeps the setting for each thread
            self._blocks += 1

    def end(self) -> None:
        with self._lock:
            self._blocks -= 1
            while self._before and not self._blocks:
                library, threads = self._before.popitem()[1]
                library.set_num_threads(threads)


_limit = _Limit()


@cache
def _libraries(with_scipy: bool) -> list[Any]:
    """The search takes milliseconds, so it is made again only once SciPy has brought a library of its own."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Blocks may nest, and overlap in several threads. Import scipy.linalg before one that uses it."""
    _limit.begin()
    try:
        yield
    finally:
        _limit.end()
