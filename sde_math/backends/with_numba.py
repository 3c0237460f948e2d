"""The Numba back end: vector instructions across paths, and no interpreter lock."""

import math
import threading
from concurrent.futures import Future, wait
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np

from sde_math.backends.tables import LANES, table_of_plan, table_of_program
from sde_math.backends.with_numpy import NumpyBackend
from sde_math.common.arrays import Floats
from sde_math.common.progress import checkpoint
from sde_math.integrals.arithmetic import IntegralPlan
from sde_math.integrals.noise import Noise, SeededNoise
from sde_math.schemes.program import Program

_MOST_SLOTS = 2**18
_MOST_PRODUCTS = 2**22
_CACHE_LINE = 64
_NO_KEYS, _NO_ZETA = np.empty(0, np.uint64), np.empty(0)


@cache
def _loading() -> "Future[ModuleType]":
    """The compiler cannot be interrupted, so it works in a thread that a cancelled run leaves behind."""
    loaded: Future[ModuleType] = Future()

    def load() -> None:
        try:
            loaded.set_result(import_module("sde_math.backends.kernels"))
        except Exception as error:
            loaded.set_exception(error)

    threading.Thread(target=load, name="compiler", daemon=True).start()
    return loaded


def load_kernels() -> ModuleType:
    while not wait([_loading()], timeout=0.05).done:
        checkpoint()
    return _loading().result()


class NumbaBackend(NumpyBackend):
    def __init__(self, program: Program, plan: IntegralPlan) -> None:
        super().__init__(program, plan)
        self._kernels = load_kernels()
        self._step_table = table_of_program(program)
        products = 2 * len(plan.areas) * plan.area_q + plan.m * sum(c.table.size for c in plan.contractions.values())
        # Beyond this the table and its slots would fill the memory, and BLAS is as quick.
        fits = plan.degrees * plan.m + plan.scratch_size < _MOST_SLOTS and products < _MOST_PRODUCTS
        self._plan_table = table_of_plan(plan) if fits and plan.sums else None
        self._per_thread = threading.local()

    def integrals(self, noise: Noise, steps: range, paths: range) -> Floats:
        plan = self._plan
        if self._plan_table is None or not isinstance(noise, SeededNoise):
            return super().integrals(noise, steps, paths)
        shape = len(plan.sums), len(steps), len(paths)
        out = self._buffer("integrals", math.prod(shape)).reshape(shape)
        keys = noise.step_keys(steps), noise.path_keys(paths), noise.cell_keys(plan.degrees, plan.m)
        self._kernels.integrals(self._work(), self._plan_table, *keys, _NO_ZETA, out.ravel())
        return out

    def _evaluate(self, zeta: Floats, out: Floats) -> None:
        if self._plan_table is None:
            super()._evaluate(zeta, out)
            return
        whole = np.empty(out.shape)
        self._kernels.integrals(self._work(), self._plan_table, *[_NO_KEYS] * 3, zeta.flatten(), whole.ravel())
        out[:] = whole

    def advance(self, state: Floats, starts: Floats, roots: Floats, integrals: Floats) -> Floats:
        states = np.empty((len(starts), *state.shape))
        arrays = state.ravel(), starts.copy(), roots, integrals.ravel(), states.ravel()
        self._kernels.advance(self._work(), self._step_table, *arrays)
        return states

    def summarise(self, states: Floats, means: Floats, squares: Floats) -> None:
        self._kernels.summarise(states.ravel(), means.ravel(), squares.ravel())

    def _work(self) -> Floats:
        slots = max(self._step_table.slot_count, self._plan_table.slot_count if self._plan_table else 0)
        return self._buffer("slots", (slots + 1) * LANES)  # the last is scratch

    def _buffer(self, name: str, size: int) -> Floats:
        """This thread's own and used again, since fresh pages are slow; aligned to the cache lines."""
        buffers: dict[str, Floats] = vars(self._per_thread)
        if name not in buffers or len(buffers[name]) < size:
            space = np.zeros(size + _CACHE_LINE)
            buffers[name] = space[-space.ctypes.data % _CACHE_LINE // space.itemsize :]
        return buffers[name][:size]
