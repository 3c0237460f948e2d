"""Call a function for many paths. One call serves all paths if that gives the same values as separate calls."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.progress import checkpoint, holding, note
from sde_math.model.python.function import ONE_THREAD, Point, PythonFunction, agree, values_at
from sde_math.model.python.surroundings import undoing_stores

FEW_PATHS = 4
"""Up to this number of paths, the function is always called once for each path."""
MOST_BATCHED_ENTRIES = 2048
"""Beyond this size of its values, a call for each path adds little to the arithmetic, and saves memory."""
_TRIED_POINTS, _TRIED_TIMES = 13, 3
_BATCH_TOLERANCE = 1e-13  # between one call for all paths and separate calls, relative to the largest entry


class Batching(NamedTuple):
    """Whether a function accepts an array of states, and one of times, with the paths on the last axis."""

    states: bool = False
    times: bool = False


def batching_of(function: PythonFunction, t0: float, t1: float) -> Batching:
    if not function.is_repeatable or function.stays_sparse or math.prod(function.shape) > MOST_BATCHED_ENTRIES:
        return Batching()
    states = [x for x, _ in function.points(_TRIED_POINTS)]
    times = np.linspace(t0, t1, _TRIED_TIMES)
    with holding(ONE_THREAD), undoing_stores(function.objects):
        if not all(_works_at_once(function, [(x, t) for x in states], t) for t in times):
            return Batching()
        return Batching(True, _works_at_once(function, list(zip(states, np.linspace(t0, t1, len(states)))), None))


def _works_at_once(function: PythonFunction, points: Sequence[Point], time: np.float64 | None) -> bool:
    values = values_at(function, points)
    usable = np.flatnonzero(np.isfinite(values).reshape(-1, len(points)).all(axis=0))
    if len(usable) < 2:
        return False
    count = next(count for count in (13, 17, 19) if count not in function.shape)  # unlike the length of any other axis
    chosen = np.resize(usable, count)
    x, times = (np.array(part)[chosen].T for part in zip(*points))
    reductions: list[object] = []
    watched = _watching(count, reductions)
    found = _at_once(function, x.view(watched), times.view(watched) if time is None else time)
    return found is not None and not reductions and _matches(found, values[..., chosen])


def _matches(found: Floats, wanted: Floats) -> bool:
    return agree(found, wanted, _BATCH_TOLERANCE * np.abs(wanted).max(axis=0))


def _watching(paths: int, reductions: list[object]) -> type:
    """Make an array class that records reductions over the paths, such as np.any, which the values may not reveal."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(plain, value))
        return np.asarray(value) if isinstance(value, Watched) else value

    def call(function: Callable[..., Any], arguments: Any, keywords: dict[str, Any]) -> Any:
        result = function(*plain(arguments), **{name: plain(value) for name, value in keywords.items()})
        if isinstance(result, np.ndarray) and paths in result.shape:
            return result.view(Watched)
        had_paths = any(isinstance(one, Watched) and paths in one.shape for one in arguments)
        if had_paths and isinstance(result, np.ndarray | np.generic | bool):
            reductions.append(function)
        return result

    class Watched(np.ndarray[Any, Any]):
        def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
            return call(getattr(ufunc, method), inputs, keywords)

        def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
            return call(function, arguments, keywords)

        def __iter__(self) -> Any:
            if self.shape[:1] == (paths,):  # as Python's own any and max do
                reductions.append(iter)
            return super().__iter__()

    return Watched


def _at_once(function: PythonFunction, x: Floats, t: Any) -> Floats | None:
    """Call once for all paths, or return None if that fails. A real error recurs in the call for one path."""
    paths = x.shape[1]
    try:
        with np.errstate(all="ignore"):
            values = _stacked(function.returned(x, t.copy()), paths)
        if len(function.parts) > 1:
            return values.reshape(*function.shape[::-1], paths).swapaxes(0, 1)
        return values.reshape(*function.shape, paths)
    except Exception:
        return None


def _stacked(value: Any, paths: int) -> Floats:
    """Return an array with a last axis for the paths. An entry that is the same for all paths is repeated."""
    if isinstance(value, list | tuple):
        return np.array([_stacked(entry, paths) for entry in value])
    array: Floats = np.asarray(value).astype(float, casting="same_kind")
    return array if array.shape[-1:] == (paths,) else np.repeat(array[..., None], paths, axis=-1)


class Caller:
    """Evaluates a function at x, of the shape (n,) or (n, paths), at one time or one for each path. Paths are last."""

    def __init__(self, function: PythonFunction, batching: Batching, *, is_forgiving: bool) -> None:
        """If `is_forgiving`, an exception gives NaN. Checking a finished result then cannot destroy that result."""
        self._function, self._batching = function, batching
        self._call = function.or_nan if is_forgiving else function.__call__

    def one(self, x: Floats, t: Any) -> Floats:
        try:
            return self._call(x, t)
        except Exception:
            if np.isfinite(x).all():
                raise
            return self._function.nans()  # the path has failed already

    def __call__(self, x: Floats, t: Any) -> Floats:
        if x.ndim == 1:
            return self.one(x, t)
        paths = x.shape[1]
        if self._batching.states and paths > FEW_PATHS:
            if np.ndim(t) and not self._batching.times:
                groups = np.split(np.arange(paths), np.flatnonzero(np.diff(t)) + 1)
                return np.concatenate([self(x[:, group], t[group[0]]) for group in groups], axis=-1)
            if (values := _at_once(self._function, x, t)) is not None:
                if self._passes_spot_check(values, x, t):
                    return values
                self._batching = Batching()
                note(f"The {self._function.field} has begun to mix paths, so it is now called path by path.")
        checkpoint()
        rows = np.array(list(map(self.one, x.T, np.broadcast_to(t, paths))))
        return np.moveaxis(rows, 0, -1)

    def _passes_spot_check(self, values: Floats, x: Floats, t: Any) -> bool:
        """Paths may mix only at some values, so also call the two extreme paths and a random one separately."""
        chance = hash(float(np.nan_to_num(x[0, 0])))
        row = x[chance % len(x)]
        chosen = [int(row.argmin()), int(row.argmax()), chance // len(x) % len(row)]
        alone = np.array([self.one(x[:, path], t[path] if np.ndim(t) else t) for path in chosen])
        found = values[..., chosen]
        alone = alone.transpose(*range(1, alone.ndim), 0)
        return bool((found == alone).all()) or _matches(found, alone)
