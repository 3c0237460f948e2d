"""A run's Wiener path on shorter steps, Lévy areas included."""

from functools import lru_cache

import numpy as np

from sde_math.backends.availability import backend_named
from sde_math.common.arrays import Floats
from sde_math.integrals.arithmetic import IntegralPlan
from sde_math.integrals.families import LEVY, Indices
from sde_math.integrals.mean_squares import levy_error
from sde_math.integrals.noise import Noise
from sde_math.integrals.refining import DrawnNoise, refined
from sde_math.methods.method import PARTS


@lru_cache(maxsize=4)
def _area_plan(pairs: tuple[Indices, ...], q: int, m: int) -> IntegralPlan:
    return IntegralPlan([(LEVY, pair) for pair in pairs], {LEVY: q}, "ito", m)


class FinerNoise:
    def __init__(self, plan: IntegralPlan, area_q: int, backend: str) -> None:
        """`plan` is that of the short steps, and `area_q` the q of the run's own areas."""
        self._plan, self._area_q, self._backend = plan, area_q, backend_named(backend)

    def __call__(self, noise: Noise, fresh: Noise, steps: range, paths: range) -> DrawnNoise:
        degrees, m, draw = self._plan.degrees, self._plan.m, self._backend.draw
        normals = draw(fresh, steps, paths, degrees * PARTS, m).reshape(degrees, PARTS, m, -1)
        zeta = refined(draw(noise, steps, paths, degrees, m), normals).reshape(degrees, PARTS, m, len(steps), -1)
        values = np.ascontiguousarray(zeta.transpose(0, 2, 3, 1, 4)).reshape(degrees, m, -1, len(paths))
        finer = DrawnNoise(values, PARTS * steps.start, paths.start)
        if self._area_q == self._plan.area_q or not self._plan.areas:
            return finer
        return DrawnNoise(values, finer.first_step, paths.start, self._tails(noise, fresh, finer, steps, paths))

    def _tails(self, noise: Noise, fresh: Noise, finer: DrawnNoise, steps: range, paths: range) -> Floats:
        """What the short steps' areas must gain to join up to the true one: the run's, and what its series left out."""
        pairs, m, backend = tuple(self._plan.areas), self._plan.m, self._backend
        left_out = (
            backend.draw(fresh, range(-steps.stop, -steps.start), paths, 1, len(pairs))
            * levy_error(self._area_q) ** 0.5
        )
        true = backend.integrals(_area_plan(pairs, self._area_q, m), noise, steps, paths)
        true = true + left_out.reshape(true.shape)
        parts = range(PARTS * steps.start, PARTS * steps.stop)
        inner = backend.integrals(_area_plan(pairs, self._plan.area_q, m), finer, parts, paths)
        increments = finer.values[0].reshape(m, len(steps), PARTS, -1)
        earlier = np.cumsum(increments, axis=2) - increments
        first, second = np.array(pairs).T
        joined = (inner.reshape(-1, *increments.shape[1:]) + earlier[first] * increments[second]).sum(axis=2) / PARTS
        return np.repeat(true - joined, PARTS, axis=1)
