"""Errors at t1, path by path, of several runs that share their Wiener paths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sde_math.accuracy.closed_form import ClosedForm
from sde_math.common.arrays import Floats, Integers
from sde_math.common.errors import SDEMathError
from sde_math.common.progress import part_of
from sde_math.common.settings import default_workers
from sde_math.costs.prices import PRICES
from sde_math.equations.nonlinear import SDE
from sde_math.error_analysis.pilot import CHEAP_WORK, pilot_of
from sde_math.error_analysis.scenario import Scenario
from sde_math.integrals.coarsening import CoarsenedNoise
from sde_math.integrals.families import by_name, truncated_families
from sde_math.integrals.noise import Noise
from sde_math.problem.grid import Grid, PiecewiseGrid
from sde_math.problem.readers import MOST
from sde_math.schemes.catalogue import FUNCTION_SCHEMES, ITO_SCHEMES
from sde_math.schemes.expansion import expansion_of
from sde_math.solving.plan import Plan, make_plan
from sde_math.stepping.job import Job
from sde_math.stepping.sharing import SIMULATING, Workers, simulate
from sde_math.stepping.statistics import joined

HIGHEST_SHARED_Q = 4_000
MOST_SHARED_STEPS = 2_000_000
_LEAST_REFERENCE_Q = 2
_RESOLVED = 0.25  # the reference's step times the drift's rate
_SECONDS_PER_DRAW = 60e-6
_PATHS_PER_DRAW = 256


@dataclass(frozen=True, eq=False)
class Squares:
    """Squared distances at t1, NaN where a path failed."""

    errors: Floats
    """Shape (runs, paths)."""
    reference_gap: Floats
    """Between the reference and the same on steps twice as long. Zero for a closed form."""
    truth: Floats
    """The squared length of the reference's end."""


class Trial:
    """Runs on one Wiener path, drawn on a grid that holds the points of all their grids."""

    def __init__(
        self, sde: SDE, plans: Sequence[Plan], noise: Noise, exact: ClosedForm | None, refinement: int
    ) -> None:
        self._sde, self._noise, self._exact = sde, noise, exact
        grids = list({plan.run.grid for plan in plans})
        parts = 1 if exact else refinement
        if sum(grid.steps for grid in grids) * parts > MOST_SHARED_STEPS:
            raise SDEMathError(
                f"dts: they need more than the limit of {MOST_SHARED_STEPS:,} fine steps. Use larger ones."
            )
        if (q := max(max(plan.method.truncation.values(), default=0) for plan in plans)) > HIGHEST_SHARED_Q:
            raise SDEMathError(
                f"c: q = {q:,} is too large to share one Wiener path between step sizes; the limit is "
                f'{HIGHEST_SHARED_Q:,}. Use a larger C, a smaller q, or c="auto".'
            )
        self._tolerance = min(grid.tolerance for grid in grids)
        union = np.unique(np.concatenate([grid.times(grid.saved_points(1)) for grid in grids]))
        union = union[np.diff(union, append=np.inf) > self._tolerance]
        self._fine_times = np.interp(np.arange((len(union) - 1) * parts + 1) / parts, np.arange(len(union)), union)
        self.references = [] if exact else [self._reference(plans, self._fine_times[::every]) for every in (1, 2)]
        self._plans = [*plans, *self.references]

    def _reference(self, plans: Sequence[Plan], points: Floats) -> Plan:
        """The best scheme among the runs, at least of order 1.5 where that is cheap, truncated as finely as any."""
        r = max(plan.run.scheme.r for plan in plans)
        if (
            r < 3
            and self._sde.is_traced
            and self._sde.smooth
            and expansion_of(self._sde.system(), "ito").within(3, CHEAP_WORK)
        ):
            r = 3
        q = {
            family: max(
                _LEAST_REFERENCE_Q if len(family) < 4 else 0, *(p.method.truncation.get(family, 0) for p in plans)
            )
            for family in truncated_families(r)
        }
        scheme = ITO_SCHEMES[r].name if self._sde.is_traced else FUNCTION_SCHEMES[r - 1]
        if not all(plan.run.scheme.is_explicit for plan in plans):
            pilot = pilot_of(Scenario.of(plans[0].run))
            if pilot is None or pilot.rate * np.diff(self._fine_times).max() > _RESOLVED:
                scheme = "implicit-milstein"
        options = replace(plans[0].run.options, scheme=scheme, q=by_name(q), theta=0.5, save_every=MOST)
        return make_plan(replace(plans[0].run, options=options, grid=PiecewiseGrid.of(points)))

    def _marks(self, grid: Grid) -> Integers:
        return np.searchsorted(self._fine_times, grid.times(grid.saved_points(1)) - self._tolerance / 2)

    def seconds(self, paths: int) -> float:
        """Reference seconds on one core with NumPy."""
        return sum(self._seconds_of(plan, paths) for plan in self._plans)

    def _seconds_of(self, plan: Plan, paths: int) -> float:
        steps, fine_steps = plan.run.grid.steps, len(self._fine_times) - 1
        return plan.workload.seconds("numpy", steps, paths) + (steps < fine_steps) * self._coarsening_seconds(
            plan, paths
        )

    def _coarsening_seconds(self, plan: Plan, paths: int) -> float:
        fine_steps, prices = len(self._fine_times) - 1, PRICES["numpy"]
        degrees = 1 + max(plan.method.truncation.values(), default=0)
        columns = min(degrees, 1.8 * degrees * plan.run.grid.steps / fine_steps + 10)
        each = self._sde.m * (columns * (prices.normal + degrees * prices.table_product / 2) + degrees * prices.product)
        return fine_steps * (paths * each + (degrees > 1) * _SECONDS_PER_DRAW * (1 + paths // _PATHS_PER_DRAW) / 8)

    @cached_property
    def jobs(self) -> list[Job]:
        """The runs, then the references, each with its own grid's seeded noise."""
        return [plan.job() for plan in self._plans]

    @cached_property
    def _sharing_jobs(self) -> list[Job]:
        jobs = []
        for job in self.jobs:
            is_finest = job.grid.steps == len(self._fine_times) - 1
            noise = self._noise if is_finest else CoarsenedNoise(self._noise, self._fine_times, self._marks(job.grid))
            jobs.append(replace(job, noise=noise))
        return jobs

    def squares(self, paths: range, stage: str) -> Squares:
        shares = np.cumsum([0.0, *(self._seconds_of(plan, len(paths)) for plan in self._plans)])
        ends = []
        for index, (plan, job) in enumerate(zip(self._plans, self._sharing_jobs)):
            with part_of(stage, shares[index] / shares[-1], shares[index + 1] / shares[-1], SIMULATING):
                # Coarsening is matrix products, which threads can share on either back end.
                count = plan.resources.workers.count if job.noise is self._noise else plan.run.options.workers
                workers = Workers(min(count or default_workers(), math.ceil(len(paths) / job.layout.batch_paths)))
                ends.append(joined(simulate(replace(job, paths=paths), workers).final)[:, : self._sde.n])
        if self._exact:
            ends += [self._exact_ends(self._exact, paths)] * 2
        *runs, truth, rougher = ends
        with np.errstate(all="ignore"):
            distances = np.sum((np.array([*runs, rougher, 0 * truth]) - truth) ** 2, axis=2)
        distances[~np.isfinite(distances)] = np.nan
        return Squares(distances[:-2], distances[-2], distances[-1])

    def _exact_ends(self, exact: ClosedForm, paths: range) -> Floats:
        times = self._fine_times
        whole = CoarsenedNoise(self._noise, times, np.array([0, len(times) - 1]))
        return exact.at(times[-1], whole.draw(range(1), paths, 1, self._sde.m)[0] * np.sqrt(times[-1] - times[0]))
