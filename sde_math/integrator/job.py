"""A job is all that a worker needs to simulate paths. It refers to no database, no file and no formula."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sde_math.common.arrays import Integers
from sde_math.integrator.grid import Grid
from sde_math.integrator.integrator import Cloud, Dynamics
from sde_math.integrator.starts import Starts
from sde_math.integrator.state import Rows
from sde_math.integrator.visits import Sampling
from sde_math.noise.brownian import BrownianPath


@dataclass(frozen=True)
class Layout:
    """How the work is divided. It does not depend on the workers, so the result does not either."""

    batch_paths: int
    block_samples: int
    """The number of steps × paths that are computed at once."""
    task_batches: int


class Checkpoints(NamedTuple):
    """Points of the grid at which the whole state of some paths is stored."""

    points: Integers
    paths: int
    first_paths: Integers | int = 0
    """At each point, the paths from this number on are stored. With several batches, it must be 0."""


@dataclass(frozen=True, eq=False)
class Job:
    dynamics: Dynamics
    rows: Rows
    starts: Starts
    grid: Grid
    noise: BrownianPath
    layout: Layout
    paths: range
    substeps: int
    """How many steps of the noise make one step of the grid."""
    keep: int
    save_every: int
    checkpoints: Checkpoints = field(default_factory=lambda: Checkpoints(np.empty(0, np.int64), 0))
    sampling: Sampling | None = None
    """If it is given, the run records a sample of the states that its paths visit."""
    resumed: Mapping[range, Cloud] | None = None
    """The clouds from which some batches continue. Unless it is None, the outcome has such clouds for a later job."""
    is_one_large_path: bool = False
    """Its trajectory and its mean may then be one array. That is only for a job that stays in this process."""

    def of_paths(self, paths: range) -> "Job":
        if paths == self.paths and not self.resumed:
            return self
        resumed = self.resumed and {batch: cloud for batch, cloud in self.resumed.items() if batch.start in paths}
        noise, starts = self.noise.of_paths(paths), self.starts.of_paths(paths)
        return replace(self, paths=paths, noise=noise, starts=starts, resumed=resumed)
