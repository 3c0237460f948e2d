"""A short run that finds where the solution goes, and how much an error made there matters at t1."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sde_math.backends.with_numpy import NumpyBackend
from sde_math.common.arrays import Floats
from sde_math.common.progress import checkpoint
from sde_math.equations.nonlinear import SDE
from sde_math.integrals.arithmetic import IntegralPlan
from sde_math.integrals.families import truncated_families
from sde_math.integrals.noise import SeededNoise
from sde_math.schemes.catalogue import ITO_SCHEMES
from sde_math.schemes.expansion import Step, expansion_of, step_of
from sde_math.schemes.lambdified import lambdified

CHEAP_WORK = 120_000
"""What may be spent on deriving terms that only serve to judge an error: about a second."""

_NOISE = SeededNoise(0, stream=1)
_PILOT_WORK = 8_000  # of deriving the pilot's own scheme, which is then evaluated at every step
_FEWEST_STEPS, _MOST_STEPS = 128, 2048
_MOST_PRODUCT_STEPS = 500_000
_ATTEMPTS = 8
_STEEPEST = 0.4  # how far a step's Jacobian may be from the identity
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Pilot:
    times: Floats
    weights: Floats
    """Of the trapezoid rule over the times."""
    states: Floats
    """Shape (n, paths, times)."""
    influence: Floats
    """∂x(end)/∂x(t), shape (paths, times, n, n)."""


@lru_cache(maxsize=4)
def pilot_of(sde: SDE, t0: float, t1: float) -> Pilot | None:
    """The same for every seed and number of paths. None if even the shortest steps fail.

    The steps are refined until they resolve the equation; if that takes too many, the pilot
    covers only the beginning of the interval.
    """
    r = max(r for r in (1, 2, 3) if expansion_of(sde.system(), "ito").within(r, _PILOT_WORK)) if sde.smooth else 1
    step = step_of(sde.system(), ITO_SCHEMES[r])
    steps, length = _FEWEST_STEPS, (t1 - t0) / _FEWEST_STEPS
    for _ in range(_ATTEMPTS):
        with np.errstate(all="ignore"):
            if pilot := _attempt(sde, step, t0, length, steps):
                return pilot
        length /= 4
        if steps < _MOST_STEPS and 4 * steps * step.program.product_count * sde.n < 4 * _MOST_PRODUCT_STEPS:
            steps *= 4
    return None


def _attempt(sde: SDE, step: Step, t0: float, length: float, steps: int) -> Pilot | None:
    n = sde.n
    paths = min(max(256 // n, 4), 64)
    # Closer together near the end: where errors fade, only the last ones count.
    marks = np.unique(np.round(steps * (1 - np.linspace(0, 1, 64 if n <= 30 else 20) ** 2)).astype(int))
    plan = IntegralPlan(step.integrals, dict.fromkeys(truncated_families(step.scheme.r), 0), "ito", sde.m)
    backend, function = NumpyBackend(step.program, plan), lambdified(step.program)
    identity = np.eye(n)
    state = np.repeat(sde.x0[:, None], paths, axis=1)
    states, flows, too_steep = [state], [], 0.0
    for start, stop in zip(marks, marks[1:]):
        flow = identity
        integrals = backend.integrals(_NOISE, range(start, stop), range(paths))
        for index in range(start, stop):
            checkpoint()
            size = np.abs(state) + 1e-3 * np.abs(state).max(axis=0)
            nudges = _NUDGE * np.where(size > 0, size, 1.0)
            nudged = state[:, None, :] + np.eye(n, n + 1)[:, :, None] * nudges[:, None, :]
            after = function.rows(*nudged, t0 + index * length, length**0.5, *integrals[:, index - start])
            state = after[:, n]
            jacobian = ((after[:, :n] - after[:, n:]) / nudges).transpose(2, 0, 1)
            flow = jacobian @ flow
        change = jacobian - identity
        # These products do not depend on the units of the variables, as a norm would.
        too_steep += np.mean(np.abs(change * change.transpose(0, 2, 1)).sum(axis=2).max(axis=1) > _STEEPEST**2)
        # At a kink, some steps are steep however short they are.
        if too_steep > (0.1 if sde.smooth else 0.5) * len(marks) or np.isfinite(state).all(axis=0).mean() < 0.25:
            return None
        states.append(state)
        flows.append(flow)
    influence = [np.broadcast_to(identity, (paths, n, n))]
    for flow in reversed(flows):
        influence.append(influence[-1] @ flow)
    sound = np.isfinite(influence[-1]).all(axis=(1, 2)) & np.isfinite(state).all(axis=0)
    if not sound.any():
        return None
    gaps = np.diff(marks, prepend=0, append=steps) * length
    return Pilot(
        t0 + marks * length,
        (gaps[:-1] + gaps[1:]) / 2,
        np.stack(states, axis=2)[:, sound],
        np.stack(influence[::-1], axis=1)[sound],
    )
