"""The matrices between the ζ of a step and of its sub-steps: see "The Brownian bridge" in docs/mathematics.md."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from sde_math.common.arrays import ROUNDING, Floats, Integers

_NEGLIGIBLE = 1e-17
_CACHED_VALUES = 2**24


def restriction(start: float, stop: float, degrees: int) -> Floats:
    """Row j: φ_j of the unit step on [start, stop], in that sub-step's own orthonormal basis.

    Columns that are zero to rounding are left out; on a short sub-step most are.
    """
    n = np.arange(1.0, degrees + 1)
    coupling = n / np.sqrt(4 * n**2 - 1)  # s·φ_n = coupling[n]·φ_{n+1} + coupling[n−1]·φ_{n−1}
    length, centre = stop - start, start + stop - 1
    matrix = np.zeros((degrees, degrees))
    matrix[0, 0] = math.sqrt(length)
    width = 1
    for j in range(1, degrees):
        if abs(matrix[j - 1, width - 1]) > _NEGLIGIBLE:
            width += 1
        current, links = matrix[j - 1, :width], length * coupling[: width - 1]
        following = centre * current
        following[1:] += links * current[:-1]
        following[:-1] += links * current[1:]
        if j > 1:
            following -= coupling[j - 2] * matrix[j - 2, :width]
        matrix[j, :width] = following / coupling[j - 1]
    return matrix[:, :width].copy()


@lru_cache(maxsize=8)
def bridge_matrix(parts: int, degrees: int) -> Floats:
    """R, which takes the sub-steps' ζ to the step's: shape (degrees, degrees of a sub-step × parts)."""
    matrix = np.zeros((degrees, degrees, parts))
    for part in range(parts):
        block = restriction(part / parts, (part + 1) / parts, degrees)
        matrix[:, : block.shape[1], part] = block
    return matrix.reshape(degrees, -1)


def bridge_shifts(zeta: Floats, fresh: Floats) -> Floats:
    """Rᵀ(ζ − Rη). Added to the fresh normals η, it gives the ζ of the sub-steps, given that of their step.

    `zeta` has shape (degrees, …). η and the result have shape (degrees, parts, …). With one degree the shift is the
    same for all parts, and the result has only one.
    """
    degrees, parts = fresh.shape[:2]
    bridge = bridge_matrix(parts, degrees)
    residual = zeta.reshape(degrees, -1) - bridge @ fresh.reshape(degrees * parts, -1)
    shifts: Floats = bridge[0, 0] * residual if degrees == 1 else bridge.T @ residual
    return shifts.reshape(degrees, -1, *fresh.shape[2:])


class Subdivision:
    """How long steps are cut into short ones. Neighbouring steps that are cut in the same way form a group."""

    def __init__(self, groups: list[tuple[int, int, Floats]]) -> None:
        """Each group has its first long step, its first short step, and its cuts as fractions of a long step."""
        self._groups = groups
        self._matrices: dict[tuple[float, float, int], Floats] = {}

    @classmethod
    def equal(cls, parts: int) -> "Subdivision":
        return cls([(0, 0, np.linspace(0.0, 1.0, parts + 1))])

    @classmethod
    def of(cls, times: Floats, marks: Integers, tolerance: float) -> "Subdivision":
        """The short steps end at `times`, and the long ones at `times[marks]`."""
        if not np.ptp(np.diff(marks)) and np.ptp(np.diff(times)) <= 4 * tolerance:
            return cls.equal(int(marks[1]))
        groups: list[tuple[int, int, Floats]] = []
        for step, (first, last) in enumerate(zip(marks.tolist(), marks[1:].tolist())):
            cuts = (times[first : last + 1] - times[first]) / (times[last] - times[first])
            even = np.linspace(0.0, 1.0, len(cuts))
            cuts = even if np.abs(cuts - even).max() < ROUNDING else cuts
            if not (groups and np.array_equal(cuts, groups[-1][2])):
                groups.append((step, first, cuts))
        return cls(groups)

    def groups(self, steps: range) -> Iterator[tuple[range, range, Floats]]:
        """For each group among these long steps: its long steps, its short steps and its cuts."""
        while steps:
            index = bisect_right(self._groups, steps.start, key=lambda group: group[0])
            first, first_short, cuts = self._groups[index - 1]
            alike = steps[: self._groups[index][0] - steps.start] if index < len(self._groups) else steps
            start = first_short + (steps.start - first) * (len(cuts) - 1)
            yield alike, range(start, start + len(alike) * (len(cuts) - 1)), cuts
            steps = steps[len(alike) :]

    def restriction(self, start: float, stop: float, degrees: int) -> Floats:
        if (matrix := self._matrices.get((start, stop, degrees))) is None:
            matrix = restriction(start, stop, degrees)
            if len(self._matrices) * matrix.size < _CACHED_VALUES:
                self._matrices[start, stop, degrees] = matrix
        return matrix
