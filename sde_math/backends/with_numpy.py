"""The reference back end."""

from collections.abc import Iterable

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.errors import Cancelled
from sde_math.integrals.approximation import evaluate, samples_at_once
from sde_math.integrals.arithmetic import IntegralPlan
from sde_math.integrals.noise import Noise
from sde_math.schemes.lambdified import lambdified
from sde_math.schemes.program import Program

FEW_PATHS = 12
"""Up to this many paths, plain floats are quicker than arrays."""


def summarise_with_numpy(states: Floats, means: Floats, squares: Floats) -> None:
    """Fill in the mean over the last axis, and the sum of squared deviations from it."""
    means[:] = states.mean(axis=2)
    deviations = states - means[:, :, None]
    squares[:] = np.einsum("tnp,tnp->tn", deviations, deviations)


class NumpyBackend:
    def __init__(self, program: Program, plan: IntegralPlan) -> None:
        self._program = program
        self._plan = plan

    def integrals(self, noise: Noise, steps: range, paths: range) -> Floats:
        """The unit-step integrals, shape (integrals, steps, paths)."""
        plan = self._plan
        out = np.empty((len(plan.sums), len(steps) * len(paths)))
        at_once = samples_at_once(plan)
        steps_at_once = max(at_once // len(paths), 1)
        done = 0
        for step in range(0, len(steps), steps_at_once):
            for path in range(0, len(paths), at_once):
                zeta = noise.draw(
                    steps[step : step + steps_at_once], paths[path : path + at_once], plan.degrees, plan.m
                )
                self._evaluate(zeta, out[:, done : done + zeta.shape[2]])
                done += zeta.shape[2]
        return out.reshape(len(out), len(steps), len(paths))

    def _evaluate(self, zeta: Floats, out: Floats) -> None:
        evaluate(self._plan, zeta, out)

    def advance(self, state: Floats, starts: Floats, roots: Floats, integrals: Floats) -> Floats:
        """From `state` (n, paths), the states after each step, shape (steps, n, paths)."""
        states = np.empty((len(starts), *state.shape))
        if state.shape[1] <= FEW_PATHS:
            for path in range(state.shape[1]):
                inputs = zip(starts.tolist(), roots.tolist(), *integrals[:, :, path].tolist())
                states[:, :, path] = np.reshape(self._one_path(state[:, path].tolist(), inputs), (len(starts), -1))
            return states
        step = lambdified(self._program).on_arrays
        for index, after in enumerate(states):
            for row, values in zip(after, step([*state, starts[index], roots[index], *integrals[:, index]])):
                row[:] = values
            state = after
        return states

    def summarise(self, states: Floats, means: Floats, squares: Floats) -> None:
        summarise_with_numpy(states, means, squares)

    def _one_path(self, state: list[float], inputs: Iterable[tuple[float, ...]]) -> list[float]:
        """One flat list: a list for each step would keep the garbage collector busy."""
        step = lambdified(self._program)
        on_floats = step.on_floats
        states = []
        for others in inputs:
            try:
                state = on_floats([*state, *others])
            except Cancelled:
                raise
            except (ArithmeticError, ValueError):
                state = [float(value) for value in step.on_arrays([*state, *others])]
            states += state
        return states
