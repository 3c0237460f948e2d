"""Linear stationary systems, stepped exactly: x' = Φx + forcing + (a root of D)·ξ."""

from dataclasses import dataclass

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.progress import report
from sde_math.equations.linear import LinearSDE
from sde_math.integrals.noise import Noise
from sde_math.linear.forcing import Forcing
from sde_math.linear.propagator import Propagator, Propagators
from sde_math.problem.grid import Grid
from sde_math.stepping.job import Stepper

_STEPS_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class LinearDynamics:
    usual: Propagator
    last: Propagator
    forcing: Floats
    """Shape (steps, n)."""

    @classmethod
    def of(cls, system: LinearSDE, grid: Grid, hold: str) -> "LinearDynamics":
        propagators = Propagators(system)
        last_step = range(grid.steps - 1, grid.steps)
        forcing = np.zeros((grid.steps, system.n))
        if any(entry != 0 for entry in system.u):
            integrator = Forcing(system, propagators)
            integrate = integrator.smooth if hold == "smooth" else integrator.held
            usual = range(last_step.start)
            for steps in [*(usual[s : s + _STEPS_AT_ONCE] for s in usual[::_STEPS_AT_ONCE]), last_step]:
                report("Integrating the input", steps.start / grid.steps)
                starts, lengths = grid.starts_and_lengths(steps)
                with np.errstate(all="ignore"):
                    forcing[steps.start : steps.stop] = integrate(starts, float(lengths[0]))
        return cls(propagators(grid.dt), propagators(float(grid.starts_and_lengths(last_step)[1][0])), forcing)

    def prepared(self, grid: Grid) -> Stepper:
        factor, last_factor = self.usual.noise_factor(), self.last.noise_factor()

        def advance(state: Floats, noise: Noise, steps: range, paths: range) -> Floats:
            normals = noise.draw(steps, paths, 1, len(state)).reshape(len(state), len(steps), -1).transpose(1, 0, 2)
            states: Floats = factor @ normals
            if steps.stop == grid.steps:
                states[-1] = last_factor @ normals[-1]
            states += self.forcing[steps.start : steps.stop, :, None]
            for step, after in zip(steps, states):
                after += self._propagator(step).transition @ state
                state = after
            return states

        return Stepper(advance)

    def _propagator(self, step: int) -> Propagator:
        return self.last if step == len(self.forcing) - 1 else self.usual

    def moments(self, system: LinearSDE, grid: Grid, every: int) -> tuple[Floats, Floats, Floats]:
        """The exact mean and variance of x, and the variance of the output, at the saved times."""
        output = np.zeros((0, system.n)) if system.H is None else np.atleast_2d(system.H)
        means, variances = np.zeros((2, grid.saved_count(every), system.n))
        output_variances = np.zeros((len(means), len(output)))
        means[0] = mean = system.x0
        covariance = np.zeros((system.n, system.n))
        total = grid.steps
        with np.errstate(all="ignore"):
            for step, forcing in enumerate(self.forcing):
                propagator = self._propagator(step)
                transition = propagator.transition
                mean = transition @ mean + forcing
                covariance = transition @ covariance @ transition.T + propagator.covariance
                if (step + 1) % every == 0 or step + 1 == total:
                    row = step // every + 1
                    means[row], variances[row] = mean, covariance.diagonal()
                    if len(output):
                        output_variances[row] = (output @ covariance @ output.T).diagonal()
                if step % 64 == 0:
                    report("Exact moments", step / total)
        return means, np.maximum(variances, 0.0), np.maximum(output_variances, 0.0)
