"""An error estimate for a large system, which takes a quarter of its run's calls.

Shorter steps would take four times as long as the run. So the paths are run again on steps that are four times longer,
if those are stable. Otherwise only a few paths, or the end of one, are run on shorter steps.
See docs/large-systems.md.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sde_math.common.arrays import Floats, Integers
from sde_math.common.wording import counted
from sde_math.errors.design import Design
from sde_math.errors.finished import Finished
from sde_math.errors.reruns import Reruns
from sde_math.errors.richardson import Richardson
from sde_math.errors.stability import MONOTONE, drift_rates
from sde_math.integrator.job import Checkpoints, Job
from sde_math.noise.summing import SummingPath
from sde_math.problem.options import option_name
from sde_math.problem.run import Run
from sde_math.schemes.traits import REFINEMENT, Order

_SHARE_OF_RUN = 0.25
_SHARE_ON_SHORTER_STEPS = 0.04  # these cost four times as much, and the Brownian bridge adds half of that
_MOST_PATHS, _MOST_VALUES, _MOST_SUMS = 256, 2**21, 2**24
_STEPS_FOR_A_POINT, _MOST_POINTS = 64, 32
_FEWEST_STEPS = 8 * REFINEMENT


@dataclass(frozen=True, eq=False, kw_only=True)
class LargeDesign(Design):
    """`paths` are run on longer steps. Or else `few_paths` are run on shorter ones, for their last `length` steps."""

    few_paths: int
    points: Integers
    """Where the run's own state is stored. Longer steps end at these points too."""
    may_lengthen: bool
    """Whether longer steps are stable at the start."""
    noises_to_sum: int
    """m, if the run is to add up its Wiener increments for the longer steps, or else 0."""

    def recording(self, job: Job) -> Job:
        job = replace(job, checkpoints=Checkpoints(self.points, self.paths))
        if not self.noises_to_sum:
            return job
        lengths = job.grid.starts_and_lengths(np.arange(job.grid.steps))[1]
        return replace(job, noise=SummingPath(job.noise, lengths, REFINEMENT, self.paths, self.noises_to_sum))


def design_for_large(run: Run, run_seconds: float, *, is_local: bool) -> LargeDesign:
    """Only counts decide, because what a Python function costs is known only from the clock."""
    steps, n, m = run.grid.steps, run.equation.n, run.equation.m
    paths = min(run.paths, _MOST_PATHS, max(_MOST_VALUES // (4 * n), 1))
    few = min(max(int(_SHARE_ON_SHORTER_STEPS * run.paths), 1), paths)
    window = max(int(_SHARE_ON_SHORTER_STEPS * run.paths / few * steps), 1)
    first = max(steps - window, 0) // REFINEMENT * REFINEMENT
    x0 = run.starts().x0_of(np.zeros(1, np.int64))
    may_lengthen = steps >= _FEWEST_STEPS and run.substeps == 1 and _allows_longer_steps(run, x0, run.grid.t0)
    count = min(steps // _STEPS_FOR_A_POINT, _MOST_POINTS, _MOST_VALUES // (n * paths)) * (may_lengthen or not first)
    marks = np.append(np.linspace(0, steps, count, endpoint=False), [first, (first + steps) / 2]).astype(np.int64)
    sums = may_lengthen and is_local and steps * paths * m <= REFINEMENT * _MOST_SUMS
    return LargeDesign(
        *(paths, steps - first, 0, 1, _SHARE_OF_RUN * run_seconds),
        few_paths=few,
        points=np.union1d(marks // REFINEMENT * REFINEMENT, [steps]),
        may_lengthen=may_lengthen,
        noises_to_sum=m * sums,
    )


def _allows_longer_steps(run: Run, state: Floats, time: float) -> bool:
    """`state` (n, 1) is that of the first path."""
    rate = drift_rates(run.system, state, time, run.parameters[:, :1])[0]
    return bool(rate * REFINEMENT * run.grid.dt < MONOTONE)


class Comparison(NamedTuple):
    compared: Richardson
    growth: float | None
    """If only the end was run again: the factor from its error to that of the whole run, if all steps were alike."""
    basis: str
    first_doubt: int | None
    """The first row at which the paths are so far apart that the extrapolation cannot be trusted."""


def compare_cheaply(finished: Finished, reruns: Reruns, design: LargeDesign, order: Order) -> Comparison:
    run, end = finished.run, finished.outcome.ends[: finished.n, :1]
    is_predicted = design.may_lengthen and _allows_longer_steps(run, end, run.grid.t1)
    first = 0 if is_predicted else run.grid.steps - design.length
    points = design.points[design.points > first]
    own, few = finished.stored(points)[:, finished.job.rows.shown], design.few_paths
    if is_predicted:
        pairs = reruns.with_longer_steps(own, points, order.strong)
    else:
        start = finished.stored(np.array([first]))[0, :, :few] if first else None
        pairs = reruns.equally_weighted(points, own[:, :, :few], reruns.finer_at(points, np.arange(few), start, first))
    compared = Richardson(replace(pairs, is_saved=np.full(len(points), True)), order, finished.n)
    doubt = finished.first_rough_row(compared, REFINEMENT ** (order.strong * is_predicted))
    doubt = 0 if len(compared.paths) < len(pairs.paths) else doubt
    basis = f"from {counted(len(pairs.paths), 'path')} run again on {'longer' if is_predicted else 'shorter'} steps"
    if not first:
        return Comparison(compared, None, basis, doubt)
    basis += f" after t = {finished.time(first):.4g}; give {option_name('tolerance')} to check the whole run"
    return Comparison(compared, _growth(compared, first), basis, doubt)


def _growth(compared: Richardson, first: int) -> float:
    """The error grows like a power of the time: 0 once it has settled, ½ if it is random, and 1 if it is a bias."""
    errors: Floats = np.linalg.norm(compared.path_errors, axis=1)
    elapsed = compared.pairs.points - first
    half = int(elapsed.searchsorted(elapsed[-1] / 2, "right")) - 1
    power = np.log(errors[-1] / errors[half]) / np.log(elapsed[-1] / elapsed[half]) if half >= 0 else 0.5
    return float((1 + first / elapsed[-1]) ** np.clip(np.nan_to_num(power), 0.0, 1.0))
