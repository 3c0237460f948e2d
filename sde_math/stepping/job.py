"""A job is all that a worker needs to advance paths: no database, no file and no formula."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from sde_math.backends.availability import numba_version
from sde_math.backends.with_numba import NumbaBackend
from sde_math.backends.with_numpy import NumpyBackend, summarise_with_numpy
from sde_math.common.arrays import Floats
from sde_math.integrals.arithmetic import IntegralPlan
from sde_math.integrals.noise import Noise
from sde_math.problem.grid import Grid
from sde_math.schemes.lambdified import lambdified
from sde_math.schemes.program import Program
from sde_math.stepping.statistics import Summarise

Advance = Callable[[Floats, Noise, range, range], Floats]
"""(state (n, paths), noise, steps, paths) to the states after each step, (steps, n, paths)."""


class Stepper(NamedTuple):
    advance: Advance
    summarise: Summarise = summarise_with_numpy


class Dynamics(Protocol):
    def prepared(self, grid: Grid) -> Stepper:
        """Compile what is needed. The result may be called from several threads at once."""


@dataclass(frozen=True)
class Layout:
    """How the work is cut up. It does not depend on the workers, so neither does the result."""

    batch_paths: int
    block_samples: int
    """Steps × paths that are held at once."""
    task_batches: int


@dataclass(frozen=True, eq=False)
class Job:
    dynamics: Dynamics
    x0: Floats
    grid: Grid
    noise: Noise
    layout: Layout
    paths: range
    keep: int = 0
    save_every: int = 1


@dataclass(frozen=True)
class TaylorDynamics:
    program: Program
    plan: IntegralPlan
    backend: str

    def prepared(self, grid: Grid) -> Stepper:
        backend = _backend(self)

        def advance(state: Floats, noise: Noise, steps: range, paths: range) -> Floats:
            starts, lengths = grid.starts_and_lengths(steps)
            return backend.advance(state, starts, np.sqrt(lengths), backend.integrals(noise, steps, paths))

        return Stepper(advance, backend.summarise)


@lru_cache(maxsize=2)
def _backend(dynamics: TaylorDynamics) -> NumpyBackend:
    if dynamics.backend == "numba" and numba_version():  # a cluster's worker may lack it
        return NumbaBackend(dynamics.program, dynamics.plan)
    lambdified(dynamics.program)
    return NumpyBackend(dynamics.program, dynamics.plan)
