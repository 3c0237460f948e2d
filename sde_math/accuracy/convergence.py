"""The error of several schemes and step sizes, measured on the same Wiener paths."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sde_math.accuracy.pathwise import ClosedForm, Squares, Trial
from sde_math.accuracy.study import Study
from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError, collecting_warnings, warn
from sde_math.common.progress import Callback, monitoring, note, part_of
from sde_math.common.wording import duration
from sde_math.equations.linear import LinearSDE
from sde_math.equations.nonlinear import SDE
from sde_math.formulas.formula import read_integer
from sde_math.formulas.shapes import read_vector
from sde_math.integrals.families import by_name
from sde_math.integrals.noise import SeededNoise, read_seed
from sde_math.problem.grid import Grid, read_interval
from sde_math.problem.options import DEFAULTS, MOST, read_options, refuse_unknown
from sde_math.schemes.catalogue import CATALOGUE, read_scheme
from sde_math.solving.plan import Plan, make_plan
from sde_math.stepping.job import Job
from sde_math.stepping.sharing import simulate

DEFAULT_SCHEMES = ("euler", "milstein", "ito-1.5")
DEFAULT_STEP_COUNTS = (8, 16, 32, 64)
_PATHS_AT_ONCE = 4096
_Z95 = 1.96
_ROUNDING = 3e-15  # of an error, as a share of the solution's size, times the root of the number of steps
_TRUSTED_SHARE = 0.5
_STAGE = "Measuring errors"


def require_nonlinear(equation: object) -> SDE:
    if isinstance(equation, LinearSDE):
        raise SDEMathError("equation: a linear system is stepped exactly, with no error to measure. Just solve it.")
    if not isinstance(equation, SDE):
        raise SDEMathError(f"equation: must be an SDE, not {type(equation).__name__}.")
    return equation


def convergence(
    sde: SDE,
    schemes: Sequence[str] | str = DEFAULT_SCHEMES,
    *,
    t0: object = 0,
    t1: object = None,
    dts: object = None,
    paths: object = 200,
    seed: object = None,
    c: object = "auto",
    q: object = None,
    exact: object = None,
    refinement: object = 8,
    backend: str = "auto",
    workers: object = None,
    time_limit: object = None,
    progress: Callback | None = None,
    **misspelt: object,
) -> Study:
    """Measure the RMS error at t1 of each scheme at each of the step sizes `dts`.

    exact: the solution as formulas of t and w1 … wm, where it is known. Otherwise the reference is a
    run on steps `refinement` times shorter than the shortest. The other arguments are those of `solve`.
    """
    refuse_unknown(misspelt, ("schemes", "dts", "exact", "refinement", *(set(DEFAULTS) - {"scheme", "dt"})))
    if misspelt:
        raise SDEMathError(f"{next(iter(misspelt))}: does not apply to a convergence study. Leave it out.")
    sde = require_nonlinear(sde)
    names = list(dict.fromkeys(read_scheme(name, "schemes").name for name in read_vector(schemes, "schemes")))
    grids = read_grids(t0, t1, dts)
    path_count, chosen_seed = read_integer(paths, "paths", 2, MOST), read_seed(seed)
    parts = read_refinement(refinement)
    closed_form = None if exact is None else ClosedForm(sde, exact)
    settings = {
        "t0": t0,
        "t1": t1,
        "c": c,
        "q": q,
        "seed": chosen_seed,
        "backend": backend,
        "workers": workers,
    }
    settings |= {
        "paths": min(path_count, _PATHS_AT_ONCE),
        "keep": 0,
        "save_every": MOST,
        "time_limit": time_limit,
    }
    with monitoring(progress), collecting_warnings() as warnings:
        with part_of("Preparing the schemes"):
            plans = [
                make_plan(sde, read_options(sde, settings | {"scheme": name, "dt": grid.dt}))
                for name in names
                for grid in grids
            ]
            if {plan.resources.backend for plan in plans} == {"numpy", "numba"}:  # their times are compared
                plans = [make_plan(sde, replace(plan.options, backend="numba")) for plan in plans]
            trial = Trial(sde, plans, SeededNoise(chosen_seed), closed_form, parts)
            _refuse_if_too_long(trial, path_count, plans[0].options.time_limit)
            jobs = trial.jobs
        note(f"Convergence study: {', '.join(names)}; dt = {', '.join(f'{g.dt:g}' for g in grids)}; seed {chosen_seed}")
        sums = _Sums(len(plans))
        for start in range(0, path_count, _PATHS_AT_ONCE):
            stop = min(start + _PATHS_AT_ONCE, path_count)
            with part_of(_STAGE, start / path_count, stop / path_count, _STAGE):
                sums.add(trial.squares(range(start, stop), _STAGE))
        with part_of("Timing the schemes"):
            seconds = np.array([_seconds(plan, job) * path_count / len(job.paths) for plan, job in zip(plans, jobs)])
        study = _summary(names, grids, plans, trial, sums, seconds, path_count, chosen_seed)
        return replace(study, warnings=list(warnings))


def read_refinement(value: object) -> int:
    parts = read_integer(value, "refinement", 2, 1024)
    if parts % 2:
        raise SDEMathError(f"refinement: must be even, so that the reference can be checked, not {parts}.")
    return parts


def read_grids(t0: object, t1: object, dts: object) -> list[Grid]:
    start, end = read_interval(t0, t1)
    steps = [(end - start) / count for count in DEFAULT_STEP_COUNTS] if dts is None else read_vector(dts, "dts")
    grids = [Grid.read(start, end, dt, "dts") for dt in steps]
    if len(set(grids)) < len(grids):
        raise SDEMathError("dts: two of them are the same step, or longer than the interval. Give different ones.")
    return grids


def _refuse_if_too_long(trial: Trial, paths: int, time_limit: float) -> None:
    if (seconds := trial.seconds(paths)) > time_limit:
        raise SDEMathError(
            f"paths: the study would take about {duration(seconds)}, over the time_limit of "
            f"{duration(time_limit)}. Use fewer paths, larger steps or a smaller q."
        )


def _seconds(plan: Plan, job: Job) -> float:
    """Of an ordinary run: sharing the Wiener path costs time that `solve` does not spend."""
    best = math.inf
    for _ in range(3):
        began = time.perf_counter()
        simulate(job, replace(plan.resources.workers, processes=False))
        best = min(best, time.perf_counter() - began)
        if best > 0.02:
            break
    return best


class _Sums:
    """Running sums over paths, so that memory does not grow with their number."""

    def __init__(self, runs: int) -> None:
        self.counts, self.totals = np.zeros((2, runs + 2))
        self.products = np.zeros((runs + 2, runs + 2))

    def add(self, squares: Squares) -> None:
        values = np.vstack([squares.errors, squares.reference_gap, squares.truth])
        self.counts += np.isfinite(values).sum(axis=1)
        values = np.nan_to_num(values)
        with np.errstate(all="ignore"):
            self.totals += values.sum(axis=1)
            self.products += values @ values.T

    def rms_and_log_covariance(self) -> tuple[Floats, Floats]:
        """The covariance of the logarithms of the RMS values, by the delta method."""
        with np.errstate(all="ignore"):
            shared = np.sqrt(np.outer(self.counts, self.counts))
            relative = self.products / np.outer(self.totals, self.totals) - 1 / shared
            return np.sqrt(self.totals / self.counts), np.nan_to_num(relative / 4, posinf=0.0)


def _summary(
    names: list[str],
    grids: list[Grid],
    plans: list[Plan],
    trial: Trial,
    sums: _Sums,
    seconds: Floats,
    paths: int,
    seed: int,
) -> Study:
    rms, covariance = sums.rms_and_log_covariance()
    reference_error, size = float(rms[-2]), float(rms[-1])
    if not sums.counts[-1]:
        field = "dts: the reference run" if trial.references else "exact: the closed form"
        raise SDEMathError(f"{field} is not finite on any path. Solve the equation to see why.")
    dts = np.array([grid.dt for grid in grids])
    above_rounding = _ROUNDING * size * np.sqrt([grid.steps for grid in grids])
    margins = np.exp(_Z95 * np.sqrt(np.maximum(np.diag(covariance), 0.0)))
    rows = {name: slice(i * len(grids), (i + 1) * len(grids)) for i, name in enumerate(names)}
    fits = {name: _fit(dts, rms[row], covariance[row, row], above_rounding) for name, row in rows.items()}
    for name, row in rows.items():
        label = CATALOGUE[name].label
        doubts: dict[str, ArrayLike] = {
            f"Truncation limits the accuracy of {label} at dt = {{}}, so its slope falls short of its order.": [
                plan.limitation is not None for plan in plans[row]
            ],
            f"Some paths of {label} or of the reference failed at dt = {{}}; the errors leave them out.": (
                sums.counts[row] < paths
            ),
            f"The error of {label} is down to rounding at dt = {{}}; the fit leaves that out.": (
                rms[row] <= above_rounding
            ),
            f"The reference is too coarse to trust for {label} at dt = {{}}: its own error may be "
            f"{reference_error:.1e}. Use a larger refinement, or give the exact solution.": (
                (reference_error > _TRUSTED_SHARE * rms[row]) & (rms[row] > above_rounding)
            ),
        }
        for sentence, applies in doubts.items():
            if np.any(applies):
                warn(sentence.format(", ".join(f"{dt:g}" for dt in dts[np.array(applies)])))
    reference = trial.references[0].options if trial.references else None
    return Study(
        dts,
        errors={name: rms[row] for name, row in rows.items()},
        intervals={
            name: np.column_stack([rms[row] / margins[row], rms[row] * margins[row]]) for name, row in rows.items()
        },
        orders={name: fit[0] for name, fit in fits.items()},
        order_margins={name: fit[1] for name, fit in fits.items()},
        seconds={name: seconds[row] for name, row in rows.items()},
        truncations={name: [by_name(plan.truncation) for plan in plans[row]] for name, row in rows.items()},
        reference=f"{reference.scheme.label} with dt = {reference.grid.dt:g}" if reference else "the closed form",
        reference_error=reference_error,
        paths=paths,
        seed=seed,
        warnings=[],
    )


def _fit(dts: Floats, errors: Floats, covariance: Floats, above_rounding: Floats) -> tuple[float, float]:
    """The least-squares slope, and its margin, which allows for all errors coming from the same paths."""
    usable = np.isfinite(errors) & (errors > above_rounding)
    if usable.sum() < 2:
        return math.nan, math.nan
    centred = np.log(dts[usable]) - np.log(dts[usable]).mean()
    weights = centred / (centred @ centred)
    variance = weights @ covariance[np.ix_(usable, usable)] @ weights
    return float(weights @ np.log(errors[usable])), _Z95 * math.sqrt(max(variance, 0.0))
