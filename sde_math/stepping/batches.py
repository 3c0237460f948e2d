"""Running a job's paths from t0 to t1, a batch of paths and a block of steps at a time."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.stepping.job import Job, Stepper
from sde_math.stepping.statistics import Failure, Statistics

Tick = Callable[[int], None]
"""Told how many further steps × paths are done; may raise to stop the work."""


def run_job(job: Job, tick: Tick = lambda samples: None) -> Statistics:
    stepper = job.dynamics.prepared(job.grid)
    size = job.layout.batch_paths
    batches = (job.paths[start : start + size] for start in range(0, len(job.paths), size))
    with np.errstate(all="ignore"):  # a failed path is reported once, in words
        return reduce(Statistics.absorb, (_run_batch(job, stepper, paths, tick) for paths in batches))


def _run_batch(job: Job, stepper: Stepper, paths: range, tick: Tick) -> Statistics:
    total, every = job.grid.steps, job.save_every
    statistics = Statistics.empty(job.grid.saved_count(every), len(job.x0))
    kept = np.full((min(max(job.keep - paths.start, 0), len(paths)), *statistics.mean.shape), np.nan)
    statistics.count[0], statistics.mean[0], kept[:, 0] = len(paths), job.x0, job.x0
    state = np.repeat(job.x0[:, None], len(paths), axis=1)
    block_steps = max(job.layout.block_samples // len(paths), 1)
    row = 1
    for start in range(0, total, block_steps):
        steps = range(start, min(start + block_steps, total))
        states = stepper.advance(state, job.noise, steps, paths)
        # Every step adds to the state before it, so whatever failed in the block shows at its end.
        all_alive = bool(np.isfinite(states[-1]).all())
        if not all_alive:
            failure = _blank_failed_paths(state, states, start)
            statistics.first_failure = statistics.first_failure or failure
        saved = states[-(start + 1) % every :: every]
        if steps.stop == total and total % every:
            saved = np.concatenate([saved, states[-1:]])
        rows = slice(row, row + len(saved))
        if all_alive:
            statistics.record(rows, saved, stepper.summarise)
        else:
            statistics.record_survivors(rows, saved)
        kept[:, rows] = saved[:, :, : len(kept)].transpose(2, 0, 1)
        row, state = rows.stop, states[-1]
        tick(len(steps) * len(paths))
        if not all_alive and np.isnan(state).all():
            tick((total - steps.stop) * len(paths))
            break
    statistics.kept, statistics.final = [kept], [state.T.copy()]
    return statistics


def _blank_failed_paths(before: Floats, states: Floats, first_step: int) -> Failure:
    """Make a path NaN in all components from its first non-finite one on; return the block's first failure."""
    failed = np.logical_or.accumulate(~np.isfinite(states).all(axis=1), axis=0)
    step, path = np.unravel_index(np.argmax(failed), failed.shape)
    np.copyto(states, np.nan, where=failed[:, None, :])
    return Failure(first_step + int(step), (states[step - 1] if step else before)[:, path].copy())
