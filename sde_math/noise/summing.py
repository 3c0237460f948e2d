"""A Wiener path that adds up its increments while a run draws them, so that longer steps need not draw them again."""

from typing import Any

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.noise.brownian import Backend, BrownianPath, DrawnPath


class SummingPath(BrownianPath):
    """It sums what `by_sample` returns for the first paths, so it serves one run in one thread."""

    def __init__(self, path: BrownianPath, lengths: Floats, group: int, paths: int, m: int) -> None:
        """The steps have these `lengths`, and each `group` of them makes one long step."""
        self._path, self._group = path, group
        totals = np.add.reduceat(lengths, np.arange(0, len(lengths), group))
        self._weights = np.sqrt(lengths / np.repeat(totals, group)[: len(lengths)])
        self._sums = np.zeros((len(totals), paths, m))
        self._samples_left = len(lengths) * paths

    @property
    def seeded(self) -> Any:
        return self._path.seeded

    def draw(self, steps: range, paths: range, degrees: int, m: int, backend: Backend | None = None) -> Floats:
        return self._path.draw(steps, paths, degrees, m, backend)

    def by_sample(self, steps: range, paths: range, m: int) -> Floats:
        normals, wanted = self._path.by_sample(steps, paths, m), self._sums[:, paths.start : paths.stop]
        if count := wanted.shape[1]:
            for step, own in zip(steps, normals[:, :count]):
                wanted[step // self._group] += self._weights[step] * own
            self._samples_left -= len(steps) * count
        return normals

    def on_long_steps(self) -> BrownianPath | None:
        """None unless every step was drawn once. This path has only the increments."""
        return None if self._samples_left else _Increments(self._sums.transpose(2, 0, 1)[None])


class _Increments(DrawnPath):
    def by_sample(self, steps: range, paths: range, m: int) -> Floats:
        return self.values[0, :, *self._part(steps, paths)].transpose(1, 2, 0)
