"""The test system without any solver."""

import math
from typing import Any

import numba
import numpy as np
from peers import X0


@numba.njit(parallel=True)
def plain_loop(steps: int, paths: int) -> Any:
    """What a user would write for this one equation: Euler, with the ends of the paths alone."""
    ends, dt = np.empty((paths, 2)), 1 / steps
    root = math.sqrt(dt)
    for path in numba.prange(paths):
        x, y = X0
        for _ in range(steps):
            u, v = root * np.random.standard_normal(), root * np.random.standard_normal()
            x, y = x - 5 * x * dt + 0.5 * math.sin(x) * u + y * v, y - 5 * y * dt + y * u + 0.5 * math.cos(x) * v
        ends[path, 0], ends[path, 1] = x, y
    return ends
