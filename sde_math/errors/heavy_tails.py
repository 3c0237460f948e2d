"""Detects statistics that a handful of paths dominate, and the singularity that may have made those paths outliers."""

import math
from dataclasses import dataclass

import numpy as np
import sympy

from sde_math.codegen.lambdified import lambdify_formulas
from sde_math.common.arrays import ROUNDING, Flags, Floats, Integers
from sde_math.errors.failures import formula_parts, offer_of_bound
from sde_math.errors.richardson import Richardson
from sde_math.model.formulas.primitives import Expr, name_of
from sde_math.model.sde import SDE
from sde_math.schemes.roots import radicands

_FEWEST_PATHS, _HANDFUL = 50, 5
_DOMINANT = 0.85  # a share of the variance
_MOST_OUTLIERS, _FAR, _NOTICEABLE = 16, 6, 0.015  # paths; standard deviations; a share of the variance
_UNSEEN = 30  # how many times a variance may exceed that of the paths that were run again
_CLOSE = 0.03  # a value is close to zero below this share of its usual size


@dataclass(frozen=True, eq=False)
class Handful:
    variable: int
    paths: Integers
    share: float
    """The share of the variance at t1 that these paths make."""
    mean_of_rest: float


def may_rest_on_handful(final: Floats, mean: Floats, variance: Floats, alive: Integers | int) -> Flags:
    """A quick test by the farthest path alone, from the ends (…, paths, v) and their statistics (…, v)."""
    by_variable = np.ascontiguousarray(final.swapaxes(-1, -2))
    farthest = np.maximum(np.fmax.reduce(by_variable, axis=-1) - mean, mean - np.fmin.reduce(by_variable, axis=-1))
    count = np.minimum(_HANDFUL, alive // _FEWEST_PATHS)
    may: Flags = (count * farthest**2 > _DOMINANT * variance * (alive - 1)) & (farthest > ROUNDING * np.abs(mean))
    return may


def handful_at_end(final: Floats, mean: Floats, variance: Floats, alive: int) -> Handful | None:
    count = min(_HANDFUL, alive // _FEWEST_PATHS)
    for variable in np.flatnonzero(may_rest_on_handful(final, mean, variance, alive)).tolist():
        values, total = final[:, variable], variance[variable] * (alive - 1)
        squares = np.nan_to_num((values - mean[variable]) ** 2)
        paths = np.argpartition(squares, -count)[-count:]
        if (share := float(squares[paths].sum() / total)) > _DOMINANT:
            return Handful(variable, paths, share, float(np.nanmean(np.delete(values, paths))))
    return None


def _noticeable(paths: int) -> float:
    """The smallest change of a variance that matters, as a share of it."""
    return max(_NOTICEABLE, math.sqrt(2 / paths))


def far_out(final: Floats) -> Handful | None:
    """A few ends (paths, n) so far from all others that they noticeably raise a variance."""
    if len(final) < _FEWEST_PATHS:
        return None
    deviations = np.ascontiguousarray(final.T) - final.mean(axis=0)[:, None]
    totals = np.einsum("vp,vp->v", deviations, deviations)
    farthest = np.maximum(deviations.max(axis=1), -deviations.min(axis=1)) ** 2
    variable = int(np.argmax(np.nan_to_num(farthest / totals)))
    if not _MOST_OUTLIERS * farthest[variable] > _noticeable(len(final)) * totals[variable]:
        return None
    squares = deviations[variable] ** 2
    paths = np.argpartition(squares, -_MOST_OUTLIERS)[-_MOST_OUTLIERS:]
    rest = np.delete(final[:, variable], paths)
    paths = np.sort(paths[np.abs(final[paths, variable] - rest.mean()) > _FAR * rest.std()])
    share = float(squares[paths].sum() / totals[variable])
    return Handful(variable, paths, share, float(rest.mean())) if share > _noticeable(len(final)) else None


def variance_without_artefacts(far: Handful, ends: Floats, finer: Floats) -> float | None:
    """The variance if these paths had their `finer` ends, provided that they return and that it changes noticeably."""
    returns = np.abs(finer - far.mean_of_rest) < np.abs(ends[far.paths] - far.mean_of_rest) / 2
    corrected = ends.copy()
    corrected[far.paths[returns]] = finer[returns]
    variance = float(corrected.var(ddof=1))
    sampling = float(np.std((corrected - corrected.mean()) ** 2)) / len(ends) ** 0.5
    return variance if ends.var(ddof=1) - variance > max(_NOTICEABLE * variance, 1.5 * sampling) else None


def unseen_spike(variance: Floats, comparison: Richardson) -> tuple[int, int] | None:
    """A saved time and a variable at which the run's variance (T, v) far exceeds any among the paired paths."""
    if len(comparison.paths) < _FEWEST_PATHS:
        return None
    seen = comparison.variances[0].max(axis=0) + (ROUNDING * np.abs(comparison.means[0]).max(axis=0)) ** 2
    spiked = np.flatnonzero(variance.max(axis=0) > _UNSEEN * seen)
    if not len(spiked):
        return None
    return int(variance[:, spiked[0]].argmax()), int(spiked[0])


def is_artefact(handful: Handful, ends: Floats, finer: Floats) -> bool:
    """Whether the farthest of these paths ends in a quite different place on shorter steps."""
    distances = np.abs(ends - handful.mean_of_rest)
    farthest = distances.argmax()
    return bool(abs(finer - ends)[farthest] > distances[farthest] / 2)


def singular_place(sde: SDE, states: Floats, times: Floats) -> str | None:
    """Advice, if the paths (points, n, paths) come close to where a formula's derivatives diverge or cancel."""
    variables = set(sde.declarations.symbols)
    suspects: dict[Expr, tuple[str, bool]] = {}
    for field, part in formula_parts(sde):
        if part.is_Function:
            suspects = dict.fromkeys(radicands(part, variables), (field, True)) | suspects
        elif part.is_Pow and part.exp < 0 and part.base.free_symbols & variables:
            suspects.setdefault(part.base, (field, False))
    if not suspects:
        return None
    function = lambdify_formulas(sde.declarations.symbols, tuple(suspects), (), sde.declarations.table_data)
    sizes = np.abs(function(states.transpose(1, 0, 2), times[:, None])).reshape(len(suspects), -1)
    for (suspect, (field, is_root)), values in zip(suspects.items(), sizes):
        usual = values[values > 0]
        if not len(usual) or np.nanmin(values) > _CLOSE * np.median(usual):
            continue
        if is_root:
            return (
                f"The {field}, takes a root or logarithm of something that comes close to 0. There its derivatives "
                f"diverge, and so do the scheme's terms of high order. {offer_of_bound(sde, suspect)}"
            )
        has_rate = any(name_of(part) in ("exp", "expm1") for part in suspect.atoms(sympy.Function))
        if has_rate and 0 < abs(suspect.as_coeff_Add()[0]) <= np.nanmin(values):
            continue  # 1 + exp(u) varies widely, but stays away from 0
        rate = " Write u/(exp(u) - 1) as 1/exprel(u), whose derivatives are accurate at 0." if has_rate else ""
        return (
            f"The {field}, divides by something that comes close to 0, where its derivatives diverge or cancel. "
            f"The Euler scheme needs no derivatives.{rate}"
        )
    return None
