"""The reference back end."""

from collections.abc import Iterable
from itertools import repeat

import numpy as np

from sde_math.codegen.area_tails import tails_of
from sde_math.codegen.block import Block
from sde_math.codegen.joining import joining_program
from sde_math.codegen.lambdified import Lambdified, lambdified
from sde_math.codegen.program import Program
from sde_math.common.arrays import Floats
from sde_math.common.errors import Cancelled
from sde_math.common.progress import checkpoint
from sde_math.noise.brownian import BrownianPath
from sde_math.noise.integrals.approximation import evaluate, samples_at_once
from sde_math.noise.integrals.families import Integral
from sde_math.noise.integrals.levy_areas import tail_degrees
from sde_math.noise.integrals.plan import Degrees, IntegralPlan
from sde_math.noise.stream import SeededNoise

FEW_PATHS = 12
"""Up to this many paths, plain floats are quicker than arrays."""


class NumpyBackend:
    def prepare(self, program: Program, plan: IntegralPlan | None = None) -> None:
        """Compile the program once, before several threads need it."""
        lambdified(program)

    def normals(self, noise: SeededNoise, steps: range, paths: range, degrees: Degrees, m: int) -> Floats:
        return noise.draw(steps, paths, degrees, m)

    def integrals(self, plan: IntegralPlan, noise: BrownianPath, steps: range, paths: range) -> Floats:
        """The unit-step integrals, shape (integrals, steps, paths). The next call may overwrite them."""
        out = np.empty((len(plan.sums), len(steps) * len(paths)))
        at_once = samples_at_once(plan)
        steps_at_once = max(at_once // len(paths), 1)
        done = 0
        for step in range(0, len(steps), steps_at_once):
            for path in range(0, len(paths), at_once):
                part = steps[step : step + steps_at_once], paths[path : path + at_once]
                zeta = noise.draw(*part, plan.degrees, plan.m, self)
                if plan.area_terms is not None:
                    beyond = tail_degrees(plan.area_q, plan.area_terms, plan.m)
                    zeta = np.concatenate([zeta, self.normals(noise.seeded, *part, beyond, plan.m)])
                self._contract(plan, zeta, out[:, done : done + zeta.shape[2]])
                done += zeta.shape[2]
        return out.reshape(len(out), len(steps), len(paths))

    def _contract(self, plan: IntegralPlan, zeta: Floats, out: Floats) -> None:
        evaluate(plan, zeta, out)
        if program := tails_of(plan):
            plan.add_area_tails(out, self.evaluate(program, zeta[plan.area_q :].reshape(-1, zeta.shape[2])))

    def joined(self, integrals: tuple[Integral, ...], substeps: Iterable[Floats], samples: int) -> Floats:
        """Join the integrals (integrals, samples) of consecutive sub-steps of length 1."""
        program = joining_program(integrals)
        rows, inputs = program.inputs, np.zeros((program.inputs.count, samples))  # reused, as new pages are slow
        for done, own in enumerate(substeps):
            checkpoint()
            inputs[rows["t"]], inputs[rows["integrals"]] = done, own.reshape(len(integrals), samples)
            inputs[rows["x"]] = self.evaluate(program, inputs)
        return inputs[rows["x"]]

    def draw_and_advance(self, program: Program, state: Floats, block: Block, plan: IntegralPlan) -> Floats:
        return self.advance(program, state, block, self.integrals(plan, block.noise, block.steps, block.paths))

    def advance(self, program: Program, state: Floats, block: Block, integrals: Floats) -> Floats:
        """From `state` (rows, paths), the states after each step, shape (steps, rows, paths)."""
        states = np.empty((len(block.steps), *state.shape))
        if state.shape[1] <= FEW_PATHS:
            for path in range(state.shape[1]):
                shared = (block.starts, block.roots, block.parameters)
                starts, roots, parameters = (values[:, path % values.shape[1]].tolist() for values in shared)
                inputs = zip(starts, roots, *map(repeat, parameters), *integrals[:, :, path].tolist())
                flat = _one_path(lambdified(program), state[:, path].tolist(), inputs)
                states[:, :, path] = np.reshape(flat, (len(states), -1))
            return states
        step = lambdified(program).on_arrays
        starts, roots, parameters = map(as_inputs, (block.starts, block.roots, block.parameters))
        for index, after in enumerate(states):
            outputs = step([*state, starts[index], roots[index], *parameters, *integrals[:, index]])
            for row, values in zip(after, outputs):
                row[:] = values
            state = after
        return states

    def evaluate(self, program: Program, inputs: Floats) -> Floats:
        """From (inputs, paths) to (outputs, paths)."""
        function = lambdified(program)
        if inputs.shape[1] <= FEW_PATHS:
            return np.array([_one_path(function, column, [()]) for column in inputs.T.tolist()]).T.copy()
        outputs = np.empty((len(program.outputs), inputs.shape[1]))
        for row, values in zip(outputs, function.on_arrays(list(inputs))):
            row[:] = values
        return outputs

    def summarise(self, states: Floats, means: Floats, squares: Floats) -> None:
        """Fill in the mean over the last axis, and the sum of squared deviations from it. Both start at 0."""
        if states.shape[2] == 1:
            means[:] = states[:, :, 0]
            return
        means[:] = states.mean(axis=2)
        deviations = states - means[:, :, None]
        squares[:] = np.einsum("tnp,tnp->tn", deviations, deviations)


def as_inputs(values: Floats) -> Floats:
    """Rows that all paths share become scalars, which are quicker than arrays of one."""
    return values[:, 0] if values.shape[1] == 1 else values


def _one_path(step: Lambdified, state: list[float], inputs: Iterable[tuple[float, ...]]) -> list[float]:
    """The states after each step as one flat list, since a list for each step would slow the garbage collector."""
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
