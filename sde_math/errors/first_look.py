"""A first look at a few paths, so that the error estimate of a quick run can be quick too.

The run has stored the states of its first paths, so only their shorter steps remain to be computed. The paths that end
farthest out are added, because in some equations they make most of the error.
"""

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.errors.finished import Finished
from sde_math.errors.reruns import Reruns
from sde_math.errors.richardson import VISIBLE, Richardson
from sde_math.errors.sharpening import can_sharpen
from sde_math.schemes.traits import Traits

_TINY, _SMALL = 0.02, 0.15  # path errors, as shares of the largest standard deviation
_TYPICAL = 4.0  # paths are not typical if the variance of the run is more than this many times theirs
_PATHS_FOR_A_FAR_ONE, _FROM_FAR = 16, 0.2  # the second is the share of the squared error that those may make
_RESOLVED = 0.25  # the standard error of a bias, as a share of that of the mean
_EVEN = 0.2  # effective paths, as a share of all; normally distributed errors have a third


def first_look(finished: Finished, reruns: Reruns, traits: Traits) -> Richardson | None:
    """None unless these paths are enough."""
    points, final = finished.job.checkpoints.points, finished.final
    own = finished.stored(points)[:, finished.job.rows.shown]
    count = own.shape[2] - (far := own.shape[2] // _PATHS_FOR_A_FAR_ONE)
    outcome = finished.outcome
    distances = (final[count:] - outcome.mean[-1]) ** 2 @ (1 / np.maximum(outcome.variance[-1], 1e-300))
    paths = np.append(np.arange(count), count + np.argpartition(distances, -far)[-far:])
    finer = reruns.finer_at(points, paths)
    compared = Richardson(
        reruns.equally_weighted(points, own[:, :, :count], finer[:, :, :count]), traits.order, finished.n
    )
    of_far = np.sum((finer[-1, :, count:].T - final[paths[count:]]) ** 2, axis=0) / len(final)
    is_spread_out = np.all(of_far <= _FROM_FAR * (compared.gaps[-1] ** 2 @ compared.weights))
    of_bias, of_mean = compared.gaps[-1].var(axis=1) / count, outcome.variance[-1] / len(final)
    is_resolved = can_sharpen(finished.run, traits) or np.all(of_bias <= _RESOLVED**2 * of_mean)
    return compared if is_spread_out and is_resolved and _is_conclusive(compared, outcome.variance) else None


def _is_conclusive(compared: Richardson, variance: Floats) -> bool:
    """Whether these paths are typical, and rule out any visible error. `variance` (T, v) is that of the whole run."""
    count, largest = len(compared.pairs.paths), variance.max(axis=0)
    if len(compared.paths) < count or not compared.effective_paths > _EVEN * count:
        return False
    if not np.all(largest <= _TYPICAL * compared.variances[0].max(axis=0)):
        return False
    squares = compared.gaps**2 @ compared.weights
    if np.all(squares <= _TINY**2 * largest):  # no bias can be larger than the error of the paths
        return True
    of_mean, of_variance = (np.abs(one.bias) + one.uncertainty for one in compared.changes)
    are_unbiased = (of_mean <= VISIBLE * np.sqrt(largest)) & (of_variance <= 2 * VISIBLE * largest)
    return bool(np.all(are_unbiased & (squares <= _SMALL**2 * largest)))
