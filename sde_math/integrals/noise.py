"""Sources of ζ, the Legendre coefficients of the Wiener path on each step."""

import secrets
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from sde_math.common.arrays import Bits, Floats
from sde_math.common.errors import SDEMathError
from sde_math.formulas.formula import read_integer
from sde_math.integrals.ziggurat import GAMMA, normals, scrambled

_COMPONENT_BITS = 20
_MOST_VALUES = 10**9


class Noise(Protocol):
    def draw(self, steps: range, paths: range, degrees: int, m: int) -> Floats:
        """ζ with shape (degrees, m, steps × paths), the path changing fastest."""

    def of_paths(self, paths: range) -> "Noise":
        """As much of this source as a worker needs for the given paths."""


def read_seed(value: object) -> int:
    """The user's seed, or a new one that is short enough to type."""
    return secrets.randbits(32) if value is None else read_integer(value, "seed", 0, 2**128)


def _counters(numbers: range) -> Bits:
    return np.arange(numbers.start, numbers.stop, numbers.step, dtype=np.uint64)


@dataclass(frozen=True)
class SeededNoise:
    """ζ as a function of (seed, path, step, degree, component) alone.

    Stored results rely on this stream: it must never change.
    """

    seed: int
    stream: int = 0
    """Pilot runs take other streams than 0, so that they see no path of any user's run."""

    @cached_property
    def _keys(self) -> Bits:
        state = np.random.SeedSequence(self.seed, spawn_key=(self.stream,)).generate_state(3, np.uint64)
        return state.astype(np.uint64)

    def path_keys(self, paths: range) -> Bits:
        return _path_keys(int(self._keys[0]), paths)

    def step_keys(self, steps: range) -> Bits:
        return scrambled(_counters(steps) * GAMMA + self._keys[1])

    def cell_keys(self, degrees: int, m: int) -> Bits:
        return _cell_keys(int(self._keys[2]), degrees, m)

    def draw(self, steps: range, paths: range, degrees: int, m: int) -> Floats:
        samples = scrambled(self.step_keys(steps)[:, None] + self.path_keys(paths)).ravel()
        return normals(self.cell_keys(degrees, m), samples).reshape(degrees, m, -1)

    def of_paths(self, paths: range) -> "SeededNoise":
        return self


@lru_cache(maxsize=64)
def _path_keys(key: int, paths: range) -> Bits:
    return scrambled(_counters(paths) * GAMMA + np.uint64(key))


@lru_cache(maxsize=2)
def _cell_keys(key: int, degrees: int, m: int) -> Bits:
    cells = (_counters(range(degrees))[:, None] << np.uint64(_COMPONENT_BITS)) + _counters(range(m))
    return scrambled(cells.ravel() * GAMMA + np.uint64(key))


@dataclass(frozen=True, eq=False)
class GivenNoise:
    """The user's own ζ, shape (paths, steps, degrees, m)."""

    values: Floats
    first_path: int = 0

    def draw(self, steps: range, paths: range, degrees: int, m: int) -> Floats:
        block = self.of_paths(paths).values[:, steps.start : steps.stop : steps.step, :degrees]
        return np.ascontiguousarray(block.transpose(2, 3, 1, 0)).reshape(degrees, m, -1)

    def of_paths(self, paths: range) -> "GivenNoise":
        return GivenNoise(self.values[paths.start - self.first_path : paths.stop - self.first_path], paths.start)


def read_zeta(value: object, field: str) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        raise SDEMathError(f"{field}: is ragged. Give an array whose rows all have the same length.") from None
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise SDEMathError(f"{field}: must hold real, finite numbers only. Look for NaN, text or complex values.")
    return array.astype(np.float64, copy=False)


def wiener_noise(seed: int, *, paths: int, steps: int, degrees: int, m: int) -> Floats:
    """The ζ that `solve` uses for a seed, shape (paths, steps, degrees, m). Δw is √Δ · ζ[:, :, 0]."""
    sizes = {"paths": paths, "steps": steps, "degrees": degrees, "m": m}
    paths, steps, degrees, m = (read_integer(size, name, 1, _MOST_VALUES) for name, size in sizes.items())
    if paths * steps * degrees * m > _MOST_VALUES:
        raise SDEMathError(f"paths: that is more than the limit of {_MOST_VALUES:,} values. Ask for fewer.")
    zeta = SeededNoise(read_seed(seed)).draw(range(steps), range(paths), degrees, m)
    return zeta.reshape(degrees, m, steps, paths).transpose(3, 2, 0, 1)
