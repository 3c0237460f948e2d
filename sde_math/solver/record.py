"""What a Solution keeps of its run, so that it can give its Wiener path and be continued."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sde_math.common.arrays import Floats, Integers
from sde_math.integrator.grid import Grid
from sde_math.integrator.job import Job, Layout
from sde_math.integrator.statistics import Outcome
from sde_math.model.linear_sde import LinearSDE
from sde_math.model.sde import SDE
from sde_math.noise.brownian import BrownianPath
from sde_math.noise.stream import numbers_of
from sde_math.solver.plan import Plan

_VALUES_AT_ONCE = 2**20
_ARGUMENTS = ("dt", "atol", "check", "backend", "workers", "time_limit")


class Checkpoint(NamedTuple):
    """All that a longer run needs in order to go on near the end of this one."""

    outcome: Outcome
    layout: Layout
    backend: str
    checksum: bytes

    def serves(self, layout: Layout, backend: str) -> bool:
        """Other batches or another back end would round differently, and the user may have edited the arrays."""
        return (self.layout, self.backend, self.checksum) == (layout, backend, _checksum(self.outcome))


def _checksum(outcome: Outcome) -> bytes:
    """The Solution shares these arrays, because a copy would double its memory. Each kept path has its own sum."""
    own = (array for array in (outcome.mean, outcome.variance, outcome.alive) if array is not outcome.kept.base)
    totals = [array.view(np.uint64).sum() for array in own]
    return bytes(np.append(outcome.kept.view(np.uint64).sum(axis=(1, 2)), totals).data)


@dataclass(frozen=True, eq=False)
class Record:
    grid: Grid
    points: Integers
    """The points of the grid that the result shows."""
    wiener: BrownianPath
    equation: SDE | LinearSDE
    stop_time: Floats
    steps_taken: Integers | None
    """This is given only if each path chose its own steps."""
    exact_moments: bool
    arrays: list[str]
    """The options that were given as arrays, without which the problem does not reproduce the result."""
    arguments: dict[str, Any]
    """The arguments of `solve` that the problem's settings leave out, or have fitted to the interval."""
    checkpoint: Checkpoint | None
    given: dict[str, Any]
    """The start and the parameters, if they were arguments of `solve`."""

    @classmethod
    def of(cls, plan: Plan, job: Job, outcome: Outcome, wiener: BrownianPath, points: Integers) -> "Record":
        run, rows, ends = plan.run, job.rows, outcome.ends
        arguments = {name: getattr(run.options, name) for name in _ARGUMENTS}
        arguments |= {"keep": int(run.options.keep), "save_every": int(run.options.save_every)}
        arguments["x0"] = None if run.x0 is None else run.x0.T.copy()
        arguments["parameters"] = dict(zip(run.free, run.parameters))
        return cls(
            run.grid,
            points,
            wiener.of_paths(range(run.keep)),
            run.equation.snapshot(),
            rows.stop_times(ends, run.grid.t1),
            np.nan_to_num(ends[rows.row("steps_taken")]).astype(np.int64) if rows.size("steps_taken") else None,
            run.has_exact_moments,
            run.arrays,
            arguments,
            Checkpoint(outcome, job.layout, plan.resources.backend, _checksum(outcome)) if outcome.clouds else None,
            deepcopy(
                {name: value for name in ("x0", "parameters") if (value := getattr(run.options, name)) is not None}
            ),
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"checkpoint": None}  # it would double the size of a pickle

    def wiener_path(self, paths: int) -> Floats:
        """Shape (paths, T, m). A correlation that varies is taken at the middle of each step."""
        m, last = self.equation.m, int(self.points[-1])
        path, reached = np.zeros((m, len(self.points), paths)), np.zeros((m, 1, paths))
        at_once = max(_VALUES_AT_ONCE // (m * max(paths, 1)), 1)
        for start in range(0, last if paths else 0, at_once):
            steps = range(start, min(start + at_once, last))
            starts, lengths = self.grid.starts_and_lengths(numbers_of(steps))
            normals = self.wiener.draw(steps, range(paths), 1, m).reshape(m, len(steps), paths)
            increments = self.equation.correlated(normals, starts + lengths / 2) * np.sqrt(lengths)[:, None]
            sums = reached + np.cumsum(increments, axis=1)
            rows = (self.points > start) & (self.points <= steps.stop)
            path[:, rows], reached = sums[:, self.points[rows] - start - 1], sums[:, -1:]
        return np.ascontiguousarray(path.T)
