"""Time and memory of a run, from counts of its operations.

Times are in seconds of the machine that `benchmarks/estimates.py` was fitted on. Decisions use them
as they are, so that they are the same everywhere; only what is shown is scaled to this machine.
"""

import math
import time
from collections import Counter
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from sde_math.backends.tables import LANES
from sde_math.backends.with_numpy import FEW_PATHS
from sde_math.common.arrays import Floats, Integers
from sde_math.integrals.families import LEVY, Family, Truncation, matchings
from sde_math.integrals.noise import SeededNoise
from sde_math.schemes.expansion import Step
from sde_math.stepping.job import Layout


class _Prices(NamedTuple):
    """Seconds for one sample."""

    normal: float
    product: float
    table_product: float
    function: float
    state: float
    call: float
    """Of one NumPy operation, however few paths it serves."""


PRICES = {
    "numpy": _Prices(normal=4.5e-9, product=0.7e-9, table_product=0.06e-9, function=8e-9, state=2e-9, call=0.8e-6),
    "numba": _Prices(normal=1.2e-9, product=0.13e-9, table_product=0.04e-9, function=5e-9, state=2e-9, call=0.0),
}
_CHEAP_FUNCTIONS = ("reciprocal", "sqrt", "abs", "sign", "max", "min", "clamped_product")
_FLOAT_OPERATION, _FLOAT_STEP = 30e-9, 0.5e-6
_BLOCK_SECONDS, _TASK_SECONDS = 0.1, 0.4
_EVEN_SHARES = 8  # batches come in multiples of this, so that no core is left with a remainder
_BLOCK_VALUES, _MOST_VALUES = 2**17, 2**22
_REFERENCE_DRAW_SECONDS = 0.55e-3


@dataclass(frozen=True)
class Workload:
    """What one step of one path takes."""

    n: int
    normals: float
    integral_products: float
    table_products: float
    step_products: float
    functions: float
    values: float
    """Held for each sample of a block."""
    slots: float
    """Held for each path of a batch."""
    calls: float
    """NumPy operations for each step of a batch."""

    def seconds_per_sample(self, backend: str) -> float:
        prices = PRICES[backend]
        return (
            self.normals * prices.normal
            + (self.integral_products + self.step_products + self.values) * prices.product
            + self.table_products * prices.table_product
            + self.functions * prices.function
            + self.n * prices.state
        )

    def seconds(self, backend: str, steps: int, paths: int) -> float:
        """On one core."""
        batches = math.ceil(paths / self._batch_paths(backend, steps, paths))
        return steps * batches * self._seconds_per_step(backend, paths / batches)

    def _seconds_per_step(self, backend: str, paths: float) -> float:
        """Of one batch."""
        if backend == "numba":
            overhead = -paths % LANES * (self.step_products + self.values + 10) * PRICES[backend].product / 2
        elif paths <= FEW_PATHS and self.step_products:
            overhead = paths * (_FLOAT_STEP + _FLOAT_OPERATION * (self.calls + self.values))
        else:
            overhead = (self.calls + self.values / 4 + 3) * PRICES[backend].call
        return paths * self.seconds_per_sample(backend) + overhead

    def _most_samples(self, backend: str) -> float:
        """In one block, which must be short enough for Cancel to answer, and small enough for the memory."""
        return min(_BLOCK_SECONDS / self.seconds_per_sample(backend), _MOST_VALUES / self.values)

    def _batch_paths(self, backend: str, steps: int, paths: int) -> int:
        most = min(self._most_samples(backend), 4096)
        if backend == "numba":
            largest = max(min(max(1024, 2**16 / steps), most, _BLOCK_VALUES / self.values), LANES)
            batches = _EVEN_SHARES * math.ceil(paths / largest / _EVEN_SHARES)
            return LANES * math.ceil(paths / batches / LANES)
        return math.ceil(min(most if self.slots < 100 else 2048, most, 4 * _MOST_VALUES / self.slots))

    def layout(self, backend: str, steps: int, paths: int) -> Layout:
        batch = self._batch_paths(backend, steps, paths)
        filled = min(batch, paths)
        step_seconds = self._seconds_per_step(backend, filled)
        # NumPy needs long rows to repay its calls, even if they no longer fit the cache.
        in_cache = max(_BLOCK_VALUES / self.values, 4096 if backend == "numpy" else batch)
        block = min(in_cache, self._most_samples(backend), filled * _BLOCK_SECONDS / step_seconds)
        task = min(_TASK_SECONDS / (step_seconds * steps), paths / batch / 32)
        return Layout(batch, math.ceil(block), max(int(task), 1))

    def bytes_per_worker(self, backend: str, layout: Layout, paths: int) -> float:
        batch = min(layout.batch_paths, paths)
        at_once = LANES if backend == "numba" else min(max(batch, layout.block_samples), 64)
        as_floats = 8 if backend == "numpy" and paths <= FEW_PATHS else 2
        block = max(layout.block_samples, batch) * self.values * as_floats
        return 8 * (
            block + self.slots * max(batch, LANES) + min(self.normals * at_once, 2 * _MOST_VALUES) + 4 * self.normals
        )


def linear_workload(n: int) -> Workload:
    return Workload(n, n, 0, 2 * n * n, 0, 0, values=3 * n, slots=n, calls=1)


@dataclass(frozen=True)
class _FamilyShape:
    prefixes: tuple[int, ...]
    """How many different beginnings of each length the index tuples have."""
    wick_terms: float
    areas: int


@lru_cache(maxsize=64)
def _shapes(step: Step) -> dict[Family, _FamilyShape]:
    shapes = {}
    for family in {family for family, _ in step.integrals}:
        tuples = [indices for owner, indices in step.integrals if owner == family]
        sample = tuples[:: max(len(tuples) // 50, 1)] if step.scheme.calculus == "ito" else []
        terms = sum(len(list(matchings(tuple(range(len(family))), indices))) for indices in sample)
        shapes[family] = _FamilyShape(
            tuple(len({indices[:length] for indices in tuples}) for length in range(1, len(family) + 1)),
            len(tuples) * terms / len(sample) if sample else len(tuples),
            len({frozenset(indices) for indices in tuples if len(set(indices)) == 2}) if family == LEVY else 0,
        )
    return shapes


def _family_products(step: Step, family: Family, qs: Integers) -> tuple[Floats, Floats]:
    """Products with the table, and all others."""
    shape, degrees = _shapes(step)[family], qs + 1.0
    if family == LEVY:
        return 0 * degrees, 2.0 * shape.areas * qs + 2 * shape.wick_terms
    first, *later = (count * degrees ** (len(family) - level) for level, count in enumerate(shape.prefixes))
    return first * (qs > 0), sum(later, 0 * degrees) * (qs > 0) + np.where(qs > 0, 3, 1) * shape.wick_terms


def family_seconds(step: Step, family: Family, qs: Integers, m: int, backend: str = "numpy") -> Floats:
    """What a family adds to one sample at each q, its normals included."""
    prices = PRICES[backend]
    with_table, others = _family_products(step, family, qs)
    return with_table * prices.table_product + others * prices.product + m * qs * prices.normal


def taylor_workload(step: Step, truncation: Truncation, n: int, m: int) -> Workload:
    qs = {family: truncation.get(family, family[0]) for family in _shapes(step)}
    products = [_family_products(step, family, np.array([q])) for family, q in qs.items()]
    program = step.program
    functions = Counter(name in _CHEAP_FUNCTIONS for name in program.functions)
    return Workload(
        n,
        normals=m * (1 + max(qs.values(), default=0)),
        integral_products=sum(float(others[0]) for _, others in products),
        table_products=sum(float(with_table[0]) for with_table, _ in products),
        step_products=program.product_count,
        functions=functions[False] + functions[True] / 4,
        values=len(step.integrals) + n,
        slots=program.slot_count,
        calls=program.product_count + len(program.functions),
    )


@cache
def machine_slowness() -> float:
    """How much slower than the reference machine this one is."""
    timings = []
    for _ in range(7):
        began = time.perf_counter()
        SeededNoise(0).draw(range(1), range(1024), 32, 2)
        timings.append(time.perf_counter() - began)
    return min(timings) / _REFERENCE_DRAW_SECONDS
