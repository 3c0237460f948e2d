"""Matrix products on one thread, because their last digits depend on how many threads share them."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy  # noqa: F401 - loads the library that is to be found
from threadpoolctl import ThreadpoolController


def _set_threads(library: Any, count: int) -> None:
    """From 3.8 on, threadpoolctl ignores all threads but the one that set a limit last, until that one lets go."""
    library.set_num_threads(count)
    getattr(library, "clear_controlling_thread", lambda: None)()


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
                _set_threads(library, 1)  # every time: a build with OpenMP keeps the setting for each thread
            self._blocks += 1

    def end(self) -> None:
        with self._lock:
            self._blocks -= 1
            while self._before and not self._blocks:
                library, threads = self._before.popitem()[1]
                _set_threads(library, threads)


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
