"""Classify the noise of an untraced diffusion from its values at some sample points."""

from typing import Any, Literal

import numpy as np

from sde_math.model.matrices import dense, is_diagonal, is_sparse
from sde_math.model.python.function import PythonFunction

_POINTS = 16
_NUDGE, _ASYMMETRY = 1e-5, 1e-5
_HALVES = 3  # each misses a given dependence between two variables with the chance ½

Structure = Literal["additive", "diagonal", "general"]
"""With "diagonal", each variable has its own noise, whose size depends on no other variable."""


def sampled_structure(diffusion: PythonFunction) -> Structure:
    """This takes a dozen calls, however many noises there are. A wrong answer lowers the order, and does no more."""
    start, points = diffusion.start[0], list(diffusion.points(4))[2:]
    if not any(_differ(diffusion.or_nan(x, t), diffusion.or_nan(start, t)) for x, t in points):
        return "additive"
    (other, _), (x, t) = points

    def diagonal_at(state: Any) -> Any:
        values = diffusion.or_nan(state, t)
        return values if diffusion.is_diagonal else values.diagonal() if is_diagonal(values) else None

    if (before := diagonal_at(x)) is None:
        return "general"
    for half in np.random.default_rng(0).random((_HALVES, len(x))) < 0.5:
        for kept in (half, ~half):
            if (after := diagonal_at(np.where(kept, x, np.abs(other)))) is None or _differ(after[kept], before[kept]):
                return "general"
    return "diagonal"


def _differ(first: Any, second: Any) -> bool:
    if is_sparse(first):
        return bool(np.nan_to_num((first - second).data).any())
    return not np.array_equal(first, second, equal_nan=True)


def sampled_noise_kind(diffusion: PythonFunction) -> str:
    def matrix_at(x: Any, t: Any) -> Any:
        return dense(diffusion.or_nan(x, t))

    start, m = diffusion.start[0], diffusion.shape[-1]
    is_additive, commutes, tried = True, True, 0
    for x, t in diffusion.points(_POINTS):
        columns = matrix_at(x, t)
        if not np.isfinite(columns).all():
            continue
        is_additive &= np.array_equal(columns, matrix_at(start, t))
        if m > 1 and commutes:
            sizes = np.abs(x) + 1e-3 * (np.abs(x).max() or 1.0)
            nudge = _NUDGE / (np.abs(columns / sizes[:, None]).max() or 1.0)
            changes = np.array([matrix_at(x + nudge * way, t) - matrix_at(x - nudge * way, t) for way in columns.T])
            allowed = _ASYMMETRY * np.abs(changes).max(axis=(0, 2)) + 1e-14 * np.abs(columns).max(axis=1)
            commutes = not (np.abs(changes - changes.transpose(2, 1, 0)) > allowed[:, None]).any()
        tried += 1
    if is_additive and tried > 2:
        return "additive"
    return "scalar" if m == 1 else "commutative" if commutes and tried > 2 else "general"
