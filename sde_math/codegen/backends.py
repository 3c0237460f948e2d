"""Choosing a back end, and starting Numba. Numba is imported only here, and only when it is needed."""

import threading
from concurrent.futures import Future, wait
from importlib import import_module

from sde_math.codegen.compiled.kernel_cache import is_compiled, numba_version, sound_cache
from sde_math.codegen.numba_backend import NumbaBackend
from sde_math.codegen.numpy_backend import NumpyBackend
from sde_math.common.diagnostics import warn
from sde_math.common.errors import SDEMathError, quoted
from sde_math.common.progress import checkpoint, report

COMPILER_THREAD = "compiler"
NUMPY = NumpyBackend()
_SECONDS_TO_LOAD, _SECONDS_TO_COMPILE = 0.5, 5.0
_NOT_WORTH_SWITCHING = 0.001


class _Numba:
    def __init__(self) -> None:
        self._loaded: Future[NumbaBackend] | None = None
        self._lock = threading.Lock()
        self._seconds_lost = 0.0
        """The time that Numba would have saved in this process so far."""
        self._failure_reported = False

    def load_in_background(self) -> "Future[NumbaBackend]":
        """The compiler cannot be interrupted, so it works in a thread that a cancelled run leaves behind."""
        with self._lock:
            if self._loaded is None:
                self._loaded = Future()
                threading.Thread(target=_load, args=(self._loaded,), name=COMPILER_THREAD, daemon=True).start()
            return self._loaded

    @property
    def seconds_to_start(self) -> float:
        if self._loaded and self._loaded.done():
            return 0.0
        return _SECONDS_TO_LOAD if is_compiled() else _SECONDS_TO_COMPILE

    def backend(self) -> NumpyBackend:
        """Wait for the Numba back end. If Numba does not start, NumPy is used instead."""
        loaded = self.load_in_background()
        while not wait([loaded], timeout=0.05).done:
            checkpoint()
        return NUMPY if loaded.exception() else loaded.result()

    def start(self) -> bool:
        """Whether Numba can be used. If it cannot, the first caller gets a warning."""
        if self.seconds_to_start:
            report("Starting the compiler")
        self.backend()
        if (failure := self.load_in_background().exception()) and not self._failure_reported:
            self._failure_reported = True
            warn(
                f"Numba is installed but cannot be used ({quoted(failure, 160)}), so NumPy does the work.",
                "numba_unavailable",
            )
        return not failure

    def note_unused(self, saving: float) -> None:
        """Note that a run uses NumPy, although Numba would have saved these seconds."""
        self._seconds_lost += max(saving, 0.0)

    @property
    def is_available(self) -> bool:
        return bool(numba_version()) and not self._failure_reported

    def choose(self, wanted: str, saving: float) -> str:
        """Choose the back end for a run in which Numba would save `saving` seconds."""
        if wanted == "numba" and not numba_version():
            raise SDEMathError(
                'backend: numba is not installed. Install the extra "fast", or leave the back end on auto.'
            )
        if not self.is_available:
            return "numpy"
        if wanted != "auto":
            return wanted
        is_worth_it = saving > _NOT_WORTH_SWITCHING and saving + self._seconds_lost > self.seconds_to_start
        return "numba" if is_worth_it else "numpy"


def _load(loaded: "Future[NumbaBackend]") -> None:
    try:
        if import_module("numba").config.DISABLE_JIT:
            raise RuntimeError("NUMBA_DISABLE_JIT is set")
        with sound_cache():
            kernels = import_module("sde_math.codegen.compiled.kernels")
        loaded.set_result(NumbaBackend(kernels))
    except Exception as error:
        loaded.set_exception(error)


NUMBA = _Numba()


def backend_named(name: str) -> NumpyBackend:
    """A cluster's worker may not have Numba, and then uses NumPy."""
    return NUMBA.backend() if name == "numba" and numba_version() else NUMPY
