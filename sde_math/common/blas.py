"""Limits matrix products to one thread, because their last digits depend on the number of threads."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy  # noqa: F401 - loads the BLAS library, so that threadpoolctl finds it
from threadpoolctl import ThreadpoolController

# The setting applies to the whole process, so the first block saves it and the last block restores it.
_lock = threading.Lock()
_open_blocks = 0
_this_thread = threading.local()
_threads_before: dict[str, tuple[Any, int]] = {}


def _set_threads(library: Any, count: int) -> None:
    """Since 3.8, threadpoolctl obeys only the thread that last set a limit, until that thread gives up control."""
    library.set_num_threads(count)
    getattr(library, "clear_controlling_thread", lambda: None)()


@cache
def _libraries(with_scipy: bool) -> list[Any]:
    """The search takes milliseconds, so it is repeated only after SciPy has loaded its own BLAS library."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Blocks may nest, and overlap in several threads. If a block uses scipy.linalg, import it first."""
    global _open_blocks
    libraries, outer = _libraries("scipy.linalg" in sys.modules), getattr(_this_thread, "libraries", None)
    if libraries is outer:  # an outer block has done it all
        yield
        return
    with _lock:
        _this_thread.libraries = libraries
        for library in libraries:
            _threads_before.setdefault(library.filepath, (library, library.num_threads))
            _set_threads(library, 1)  # in every block, because OpenMP keeps a separate setting for each thread
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _this_thread.libraries = outer
            _open_blocks -= 1
            while _threads_before and not _open_blocks:
                _set_threads(*_threads_before.popitem()[1])


@contextmanager
def users_blas_threads() -> Iterator[None]:
    """Lift the limit of this thread's block for a while, unless another thread relies on it."""
    with _lock:
        lifted = list(_threads_before.values()) if _open_blocks == 1 else []
        for library, count in lifted:
            _set_threads(library, count)
    try:
        yield
    finally:
        with _lock:
            for library, _ in lifted:
                _set_threads(library, 1)
