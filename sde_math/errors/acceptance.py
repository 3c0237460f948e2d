"""Decides whether the errors that a trial has measured are small enough to go unseen."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.errors.design import ENOUGH_PATHS
from sde_math.errors.estimate import with_floor
from sde_math.errors.reruns import Reruns
from sde_math.errors.richardson import STOP_TIME, Richardson
from sde_math.problem.run import Run

_PATH_ERROR = 0.01  # at any saved time, as a share of the variable's spread
_LEAST_BIAS = 1e-4  # as a share of the spread; it applies where there is hardly any sampling error
_BIAS_IN_CHART = 0.005
_COMFORTABLE, _MOST_SLACK = 1.0, 5.0  # reference seconds; how many times larger the path error of a slower run may be
_COMFORTABLE_IF_ROUGH, _MOST_SLACK_IF_ROUGH = 0.3, 15.0
# Standard errors of a bias that are put down to chance. The first is high, because many times are tested.
_CHANCE, _CHANCE_AT_END, _CHANCE_OF_STOP = 4.0, 1.5, 0.5
_CHAOTIC_GROWTH, _FOLLOWED_GROWTH, _FORGOTTEN = 300, 10, 0.1
_ASTRAY, _FAR = 0.5, 8.0  # distances, in spreads
_RARE, _MOST_IGNORED, _IGNORED_IF_CHAOTIC = 0.2, 0.01, 0.1  # shares of the paths


@dataclass(frozen=True, eq=False)
class MeasuredErrors:
    path: float
    """The largest RMS error of a path, as a share of its variable's spread."""
    at_end: float
    """The RMS error at t1, with a margin for chance."""
    biases: Floats
    sampling: Floats
    """For all statistics, as shares of their spread: the bias that chance cannot explain, and the standard error."""
    are_rare: bool = False
    """Only a few paths go astray, so a trial needs many paths to see them."""
    have_separated: bool = False
    """Most paths go astray, so the error at t1 says nothing about that of shorter steps."""

    def reduced(self, in_paths: float, in_statistics: float) -> "MeasuredErrors":
        """The errors to expect if they fall by these factors."""
        return replace(
            self, path=self.path / in_paths, at_end=self.at_end / in_paths, biases=self.biases / in_statistics
        )


class Aim(NamedTuple):
    tolerance: float | None
    is_smooth: bool
    is_lenient: bool = False
    """The errors need only be invisible, even in a quick run. That is also so for those that no tolerance covers."""

    def excess(self, errors: MeasuredErrors, seconds: float) -> float:
        """How many times too large the errors are for a run of these seconds. A slow run may be less accurate."""
        seconds = math.inf if self.tolerance or self.is_lenient else seconds
        slack = min(max(seconds / _COMFORTABLE, 1.0), _MOST_SLACK)
        of_statistics = np.max(errors.biases / np.maximum(errors.sampling, _LEAST_BIAS * slack**3), initial=0.0)
        if not self.is_smooth:  # at a bound or a kink, each further digit of a path takes a hundred times the work
            slack = min(max(seconds / _COMFORTABLE_IF_ROUGH, 1.0) ** 2, _MOST_SLACK_IF_ROUGH)
        at_end = errors.at_end / self.tolerance if self.tolerance else 0.0
        return max(errors.path / _PATH_ERROR / slack, float(of_statistics), at_end)


def worst_of(errors: list[MeasuredErrors]) -> MeasuredErrors:
    path, at_end = np.max([(one.path, one.at_end) for one in errors], axis=0).tolist()
    biases, sampling = np.concatenate([(one.biases, one.sampling) for one in errors], axis=1)
    are_rare, have_separated = any(one.are_rare for one in errors), any(one.have_separated for one in errors)
    return MeasuredErrors(path, at_end, biases, sampling, are_rare, have_separated)


def measured_errors(run: Run, reruns: Reruns, compared: Richardson, start: Floats) -> MeasuredErrors:
    """`start` are the means of the variables and observables at t0. The sampling errors are those of the whole run."""
    n, spreads, is_saved = run.equation.n, compared.spreads(start), compared.pairs.is_saved
    spreads[:n] = with_floor(spreads[:n]) if run.is_large else spreads[:n]
    gaps = compared.distances / spreads[:n, None]
    if run.is_large:  # among so many variables, chance alone would make some look bad
        gaps = np.sqrt(np.mean(gaps**2, axis=1, keepdims=True))
    worst = np.sort(gaps[is_saved].max(axis=(0, 1)))[::-1]
    # A few paths may go astray, if together they move no mean by 1% of the spread or by half of its standard error.
    unseen = np.sum(np.cumsum(worst) < len(worst) * max(_PATH_ERROR, 0.5 / run.paths**0.5))
    path = _rms(gaps[is_saved], min(int(unseen), int(_MOST_IGNORED * len(worst))))
    astray = float(np.mean(worst > _ASTRAY))
    have_separated = astray > 0.5
    # Chaotic paths stay in the same region, so a larger error has another cause.
    if _PATH_ERROR < path < _FAR and (row := _last_row_before_chaos(reruns, compared, spreads[:n])) is not None:
        path, astray = _rms(gaps[: row + 1], int(_IGNORED_IF_CHAOTIC * len(worst))), 0.0
    parts = [np.zeros((2, 0))]
    if len(compared.paths) >= ENOUGH_PATHS or run.is_deterministic:
        mean, variance = compared.changes
        slope = 2 * np.sqrt(np.maximum(variance.own, variance.finer))  # from a variance to a standard deviation
        for change, scale in ((mean, spreads), (variance, slope * spreads)):
            shares = np.nan_to_num(np.array([change.least(_CHANCE), change.deviation]) / scale, posinf=0.0)[:, is_saved]
            if not have_separated:  # between separated paths, no step would reduce what chance makes
                shares[0, -1] = np.nan_to_num(change.least(_CHANCE_AT_END) / scale, posinf=0.0)[-1]
            # Before t1, a statistic is seen only in a chart, whose widest band sets the scale.
            if not run.options.times:
                shares[1, :-1] = np.maximum(shares[1].max(axis=0), _BIAS_IN_CHART * run.paths**0.5)
            parts.append(shares.reshape(2, -1))
        for what, change in compared.stop_changes.items():
            scale = change.finer - run.grid.t0 if what == STOP_TIME else np.ones(())
            parts.append(np.array([[change.least(_CHANCE_OF_STOP)], [change.deviation]]) / scale)
    biases, deviations = np.nan_to_num(np.concatenate(parts, axis=1), posinf=0.0)
    at_end = compared.path_error * (1 + compared.effective_paths**-0.5 * (not run.is_deterministic))
    return MeasuredErrors(path, at_end, biases, deviations / run.paths**0.5, 0 < astray < _RARE, have_separated)


def _rms(gaps: Floats, ignored: int) -> float:
    """The largest RMS of (times, n, P), without this many of the worst paths."""
    if ignored:
        gaps = gaps[:, :, np.argsort(gaps.max(axis=(0, 1)))[:-ignored]]
    return float(np.nan_to_num(np.sqrt(np.mean(gaps**2, axis=2).max()), nan=np.inf, posinf=np.inf))


def _last_row_before_chaos(reruns: Reruns, compared: Richardson, spreads: Floats) -> int | None:
    """If small changes grow far more than the solution itself, no step keeps single paths right for long.

    They are then judged only until such changes have grown tenfold.
    """
    sizes = np.where(np.isfinite(spreads), spreads, 1.0)
    growth = np.maximum(np.quantile(reruns.growth(compared.pairs, sizes), 0.75, axis=1), _FORGOTTEN)
    reach = np.sqrt(np.sum((compared.coarse[:, : len(sizes)] / sizes[:, None]) ** 2, axis=1) @ compared.weights)
    relative = growth / np.maximum.accumulate(reach)
    magnified = relative / np.fmin.accumulate(relative)
    return int(np.argmax(magnified > _FOLLOWED_GROWTH)) if np.any(magnified > _CHAOTIC_GROWTH) else None
