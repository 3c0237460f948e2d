"""A finished run, as the checks look at it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.errors.estimate import ranges_of, sizes_of, with_floor
from sde_math.errors.heavy_tails import singular_place
from sde_math.errors.richardson import Richardson
from sde_math.integrator.job import Job
from sde_math.integrator.statistics import Outcome
from sde_math.problem.run import Run


@dataclass(frozen=True, eq=False)
class Finished:
    run: Run
    job: Job
    outcome: Outcome
    backend: str

    @property
    def n(self) -> int:
        return self.job.rows.n

    @property
    def names(self) -> list[str]:
        """Those of the variables, and then of the observables."""
        return [*self.run.equation.variables, *(self.run.options.observe or ())]

    @property
    def final(self) -> Floats:
        """Their values at t1, shape (paths, v)."""
        return self.outcome.ends[self.job.rows.shown].T

    @cached_property
    def ranges(self) -> Floats:
        return ranges_of(self.outcome.mean[:, : self.n], self.outcome.spread[:, : self.n])

    @cached_property
    def sizes(self) -> Floats:
        sizes = sizes_of(self.outcome, self.ranges)
        return with_floor(sizes) if self.run.is_large else sizes

    def path_share(self, errors: Floats) -> float:
        """The errors (n,) as a share of the sizes: the largest, or for a large system their root mean square."""
        shares = errors / self.sizes
        return float(np.sqrt(np.mean(shares**2)) if self.run.is_large else shares.max())

    def time(self, point: int | np.integer) -> float:
        return float(self.run.grid.times(np.array(point)))

    def singular_place(self, compared: Richardson) -> str | None:
        """A sentence, if the scheme needs derivatives that diverge near these paths."""
        if self.run.scheme.r == 1 or self.run.equation.bounds:
            return None
        return singular_place(self.run.sde, compared.coarse[:, : self.n], compared.pairs.times)
