"""Warns if shorter steps visibly change a result, and tells that from chaos."""

import numpy as np

from sde_math.common.diagnostics import issue, warn
from sde_math.errors.biases import biased_stop, can_judge_stop
from sde_math.errors.design import ENOUGH_PATHS, Design
from sde_math.errors.finished import Finished
from sde_math.errors.reruns import PairedPaths, Reruns
from sde_math.errors.richardson import Finding, Richardson
from sde_math.problem.options import setting
from sde_math.schemes.traits import REFINEMENT

_CHAOTIC, _FEWEST_CHAOTIC_STEPS = 300, 50  # the factor by which a small change grows
_LINEAR = 0.3  # segments carry an error on linearly, which is right up to about this share of a variable's range


def warn_of_step(finished: Finished, reruns: Reruns, compared: Richardson, design: Design) -> Finding | None:
    """Warn if the step is visible in the result. If the cause is chaos, returns where the paths separate."""
    points, dt = compared.pairs.points, finished.run.grid.dt
    start = finished.outcome.mean[finished.run.saved_points.searchsorted(points[0]) - 1]
    biased = compared.in_statistics(start)
    if finished.run.is_large:  # among so many variables, chance alone would separate some
        row = finished.first_rough_row(compared)
        separated = None if row is None else Finding("paths", row, int(compared.path_errors[row].argmax()), 1.0)
    else:
        separated = compared.in_paths(start, finished.ranges)
    is_chaotic = separated is not None and magnifies_changes(finished, reruns, compared.pairs, separated.row)
    if biased and is_chaotic and not design.is_whole:
        biased = None if np.any(compared.path_errors[: biased.row + 1] > _LINEAR * finished.ranges) else biased
    cause = finished.run.scheme.r > 2 and (biased or separated) and finished.singular_place(compared)
    cause = f" {cause}" if cause else ""
    if stop := biased_stop(finished.run, compared) if can_judge_stop(finished.run, compared) else None:
        issue(stop)
    elif biased:
        time, name = finished.time(points[biased.row]), finished.names[biased.variable]
        warn(
            f"The step dt = {dt:g} visibly changes the result. At t = {time:g}, the {biased.what} of {name} is "
            f"about {biased.shown:.3g}, but it is {biased.finer:.3g} on steps {REFINEMENT} times shorter.{cause}",
            "step_bias",
            variable=name,
            time=time,
            statistic=biased.what,
            value=biased.shown,
            finer_value=biased.finer,
        )
    if not separated:
        return None
    time, name = finished.time(points[separated.row]), finished.names[separated.variable]
    if not is_chaotic:
        if not (biased or stop):
            warn(
                f"The step dt = {dt:g} visibly changes the paths. From t = {time:.3g} on, {name} follows a "
                f"different path on steps {REFINEMENT} times shorter.{cause}",
                "path_error",
                variable=name,
                time=time,
            )
        return None
    if finished.run.paths > 1:  # one path is drawn to show the attractor, and the error estimate mentions the chaos
        statistics = " Means and variances over many paths are still valid."
        if len(compared.paths) >= ENOUGH_PATHS and design.is_whole:
            statistics = " The means and variances are valid: shorter steps do not change them."
        warn(
            f"The system is chaotic. Small errors grow, so from about t = {time:.3g} on, single paths mean "
            f"nothing, and a smaller dt only delays that.{'' if biased else statistics} Even rounding matters, "
            f"so give {setting('backend', finished.backend)} to get the same paths every time.",
            "chaos",
            time=time,
        )
    return separated


def magnifies_changes(finished: Finished, reruns: Reruns, pairs: PairedPaths, row: int) -> bool:
    """Whether chaos separates the paths at this row. A root or a switch magnifies a small change only once."""
    if pairs.points[-1] - pairs.points[0] < _FEWEST_CHAOTIC_STEPS:
        return False
    growth = reruns.growth(pairs, finished.ranges)
    early = np.fmax.reduce(growth[: pairs.points.searchsorted(pairs.points[row] // 8) + 1], axis=0)
    return bool(np.median(np.fmax.reduce(growth, axis=0) / np.maximum(early, 1.0)) > _CHAOTIC)
