"""Advancing the paths of an equation whose Python functions must be called."""

import math
import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from sde_math.codegen.backends import NUMPY
from sde_math.codegen.block import Block
from sde_math.codegen.lambdified import Function, lambdified
from sde_math.codegen.program import Program
from sde_math.common.arrays import Floats
from sde_math.common.errors import Cancelled, SDEMathError
from sde_math.common.progress import checkpoint, holding
from sde_math.integrator.events import Events
from sde_math.integrator.integrator import Stepper
from sde_math.model.python.batching import FEW_PATHS
from sde_math.model.python.function import ONE_THREAD, Point, PythonFunction, Raised, agree, values_at
from sde_math.noise.integrals.families import NeededIntegrals
from sde_math.noise.integrals.joining import StepIntegrals
from sde_math.schemes.calling import CalledCoefficients, Parts, as_rows_like, evaluated
from sde_math.schemes.runge_kutta import STEPS, Integrals, arranged


@dataclass(frozen=True, eq=False)
class KnownValues:
    """Values for checking a function in a worker, which imports its module without later changes to the globals."""

    function: PythonFunction
    points: list[Point]
    values: Floats
    process: int = field(default_factory=os.getpid)

    def confirm(self) -> None:
        if os.getpid() != self.process and not agree(self.values, values_at(self.function, self.points), 1e-13):
            raise SDEMathError(
                f"{self.function.field}: the function gives other values in a worker process, perhaps because a "
                "variable of its module was changed after the import. Leave out workers and executor."
            )


class _Path(NamedTuple):
    """The data of one path in a block."""

    state: Floats
    starts: Floats
    roots: Floats
    parameters: Floats
    integrals: Floats

    def one_step(self, index: int, state: list[float]) -> "_Path":
        step = slice(index, index + 1)
        return _Path(np.array(state), self.starts[step], self.roots[step], self.parameters, self.integrals[:, step])


@dataclass(frozen=True, eq=False)
class FunctionDynamics:
    parts: Parts
    events: Events
    needed: NeededIntegrals
    integrals: StepIntegrals
    known_values: tuple[KnownValues, ...]
    program: Program | None
    """The whole step with its calls and events, if the equation is so small that floats are faster than arrays."""
    is_forgiving: bool
    """If a function raises an error, only that path fails."""

    def prepared(self) -> Stepper:
        with holding(ONE_THREAD):
            for known in self.known_values:
                known.confirm()
        coefficients = self.parts.coefficients(is_forgiving=self.is_forgiving)
        parts = self.parts.drift, self.parts.diffusion
        takes_all_paths = self._takes_all_paths()
        on_floats = None
        if self.program:
            functions = {part.function.field: part.function.on_floats() for part in parts if part.function}
            entries = {f"entry{k}": itemgetter(k) for k in range(math.prod(self.parts.diffusion.shape))}
            on_floats = lambdified(self.program).on_floats_with(**entries, **functions)

        def advance(state: Floats, block: Block) -> Floats:
            integrals = self._integrals(block)
            with holding(ONE_THREAD), self._threads():
                if state.shape[1] > FEW_PATHS and takes_all_paths:
                    return self._all_paths(coefficients, state, block, self._arranged(integrals))
                states = self._room_for_paths(len(block.steps), *state.shape)
                for path in range(state.shape[1]):
                    checkpoint()
                    shared = (block.starts.T, block.roots.T, block.parameters.T)
                    starts, roots, parameters = (values[path % len(values)] for values in shared)
                    own = _Path(state[:, path], starts, roots, parameters, integrals[:, :, path])
                    self._follow(on_floats, coefficients, own, states[:, :, path])
            return states

        return Stepper(advance)

    def _takes_all_paths(self) -> bool:
        """Whether one step for all paths is faster than all steps for each path."""
        return self.parts.drift.batching.states or self.parts.diffusion.batching.states or not self.program

    def _room_for_paths(self, steps: int, rows: int, paths: int) -> Floats:
        return np.empty((steps, rows, paths))

    def _integrals(self, block: Block) -> Floats:
        return block.noise.integrals(self.integrals, block.steps, block.paths, NUMPY)

    def _threads(self) -> AbstractContextManager[None]:
        return nullcontext()

    def _arranged(self, integrals: Floats) -> Integrals:
        return arranged(self.needed, integrals)

    def _follow(self, on_floats: Function | None, at: CalledCoefficients, path: _Path, states: Floats) -> None:
        """Fill in the states after each step, shape (steps, rows)."""
        if on_floats:
            try:
                states[:] = self._on_floats(on_floats, at, path)
                return
            except Raised as raised:
                error: Exception = raised.args[0]
            if not self.is_forgiving:
                raise error
        self._one_path(at, path, states)

    def _on_floats(self, step: Function, at: CalledCoefficients, path: _Path) -> Floats:
        state, flat = path.state.tolist(), []
        rows, count = self.events.rows, len(state)
        stopped = rows.row("stopped") if rows.can_stop else None
        clock = path.starts.tolist(), path.roots.tolist()
        for index, others in enumerate(zip(*clock, *map(repeat, path.parameters.tolist()), *path.integrals.tolist())):
            if (stopped is None or state[stopped] == 0) and math.isfinite(state[0]):
                try:
                    after = step([*state, *others])
                except Cancelled:
                    raise
                except (ArithmeticError, TypeError, ValueError):  # on arrays, the step gives NaN or a clear error
                    after = None
                if not after:
                    self._one_path(at, path.one_step(index, state), on_arrays := np.empty((1, count)))
                state = after[:count] if after else on_arrays[0].tolist()
            flat += state
        return np.reshape(flat, (-1, count))

    def _one_path(self, at: CalledCoefficients, path: _Path, states: Floats) -> None:
        integrals = self._arranged(path.integrals)
        by_step = (repeat(None) if one is None else np.ascontiguousarray(np.moveaxis(one, -1, 0)) for one in integrals)
        state, rows, at.parameters = path.state, self.events.rows, path.parameters
        for index, (t, root, own) in enumerate(zip(path.starts, path.roots, map(Integrals, *by_step))):
            if not rows.can_stop or rows.is_moving(state):
                checkpoint()
                at.root = root
                state = self._step(at, state, t, own)
            states[index] = state

    def _all_paths(self, at: CalledCoefficients, state: Floats, block: Block, integrals: Integrals) -> Floats:
        rows, states = self.events.rows, np.empty((len(block.steps), *state.shape))
        for index, after in enumerate(states):
            checkpoint()
            # The functions need not have a value where a path has stopped or failed.
            goes_on = np.isfinite(state[rows["x"]]).all(axis=0) & rows.is_moving(state)
            live: Any = slice(None) if goes_on.all() else np.flatnonzero(goes_on)
            after[:] = state
            if goes_on.any():
                shared = (block.starts[index], block.roots[index], *block.parameters)
                t, at.root, *at.parameters = (values[0] if len(values) == 1 else values[live] for values in shared)
                own = Integrals(*(None if one is None else one[..., index, :][..., live] for one in integrals))
                after[:, live] = self._step(at, state[:, live], t, own)
            state = after
        return states

    def _step(self, at: CalledCoefficients, state: Floats, t: Any, integrals: Integrals) -> Floats:
        rows, after = self.events.rows, self.events.after
        x = state if after is None else state[rows["x"]]
        drift, diffusion = at.drift(x, t), at.diffusion(x, t)
        written = at.written_diffusion
        proposed: Floats = STEPS[self.needed.r](at, x, t, at.root, drift, diffusion, integrals)
        if after is None:
            return proposed
        further = {"carried": state[rows.carried], "proposed": proposed, "diffusion": as_rows_like(written, x)}
        return evaluated(after, x, t, at.root, parameters=at.parameters, **further)
