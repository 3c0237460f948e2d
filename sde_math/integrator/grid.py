"""The time grid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sde_math.common.arrays import Floats, Integers
from sde_math.common.errors import SDEMathError
from sde_math.model.formulas.formula import read_number, read_positive
from sde_math.model.formulas.unsupported import BACKWARD_TIME

_LEAST_REMAINDER = 1e-7  # a remainder shorter than this fraction of a step is added to the last step


@dataclass(frozen=True)
class Grid:
    """Steps of dt from t0. The last ends exactly at t1, and may be shorter."""

    t0: float
    t1: float
    dt: float

    @classmethod
    def read(cls, t0: object, t1: object, dt: object, dt_field: str = "dt") -> "Grid":
        start, end = read_interval(t0, t1)
        step = min(read_positive(dt, dt_field), end - start)
        if step < 1e4 * math.ulp(max(abs(start), abs(end))):
            raise SDEMathError(f"{dt_field}: {step:g} is below the precision of t near {end:g}. Use a larger step.")
        return cls(start, end, step)

    @property
    def span(self) -> float:
        return self.t1 - self.t0

    @cached_property
    def tolerance(self) -> float:
        """Times that are closer together than this count as the same."""
        return max(_LEAST_REMAINDER * self.dt, 4 * math.ulp(max(abs(self.t0), abs(self.t1))))

    @cached_property
    def steps(self) -> int:
        return max(math.ceil((self.span - self.tolerance) / self.dt), 1)

    def times(self, points: Integers) -> Floats:
        return np.where(points == self.steps, self.t1, self.t0 + points * self.dt)

    def all_times(self) -> Floats:
        return self.times(np.arange(self.steps + 1))

    def points_at(self, times: Floats | float) -> Integers:
        """The number of the first point that is not before each time, or else of the last point."""
        return np.clip(np.ceil(self._position(times - self.tolerance)), 0, self.steps).astype(np.int64)

    def _position(self, times: Floats | float) -> Floats | float:
        return (times - self.t0) / self.dt

    def starts_and_lengths(self, steps: Integers) -> tuple[Floats, Floats]:
        starts = self.t0 + steps * self.dt
        return starts, np.where(steps == self.steps - 1, self.t1 - starts, self.dt)

    def saved_count(self, every: int) -> int:
        return -(-self.steps // every) + 1

    def saved_points(self, every: int) -> Integers:
        """The first and the last point are always among them."""
        return np.minimum(np.arange(self.saved_count(every)) * every, self.steps)

    def through(self, times: Floats) -> "PiecewiseGrid":
        """The grid with steps of at most dt that has these times among its points."""
        if times[0] < self.t0 - self.tolerance or times[-1] > self.t1 + self.tolerance:
            outside = times[0] if times[0] < self.t0 else times[-1]
            raise SDEMathError(f"times: {outside:g} is outside the interval from t0 = {self.t0:g} to t1 = {self.t1:g}.")
        # A time is taken for an end of the interval only if the gap to the next time, too, is far longer.
        gaps = np.diff(times) if len(times) > 1 else [self.dt]
        before, after = (
            max(_LEAST_REMAINDER * min(self.dt, gap), 4 * math.ulp(end))
            for gap, end in ((gaps[0], self.t0), (gaps[-1], self.t1))
        )
        inner = times[(times > self.t0 + before) & (times < self.t1 - after)]
        breaks = np.concatenate([[self.t0], inner, [self.t1]])
        counts = np.maximum(np.ceil((np.diff(breaks) - self.tolerance) / self.dt), 1).astype(np.int64)
        return PiecewiseGrid.of(breaks, counts)


@dataclass(frozen=True, eq=False)
class PiecewiseGrid(Grid):
    """A grid with equal steps between any two neighbouring breaks. Its dt is the longest step."""

    breaks: Floats
    marks: Integers
    """The number of each break among the points."""

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @classmethod
    def of(cls, breaks: Floats, counts: Integers | int = 1) -> "PiecewiseGrid":
        marks = np.cumsum(np.append(0, np.broadcast_to(counts, len(breaks) - 1)))
        return cls(float(breaks[0]), float(breaks[-1]), float(np.max(np.diff(breaks) / counts)), breaks, marks)

    @cached_property
    def steps(self) -> int:
        return int(self.marks[-1])

    @cached_property
    def tolerance(self) -> float:
        return min(
            Grid(self.t0, self.t1, self.dt).tolerance, float(np.min(np.diff(self.breaks) / np.diff(self.marks))) / 4
        )

    def times(self, points: Integers) -> Floats:
        return np.where(points == self.steps, self.t1, self.starts_and_lengths(points)[0])

    def _position(self, times: Floats | float) -> Floats | float:
        return np.interp(times, self.breaks, self.marks)

    def starts_and_lengths(self, steps: Integers) -> tuple[Floats, Floats]:
        piece = np.minimum(np.searchsorted(self.marks, steps, "right"), len(self.marks) - 1) - 1
        lengths = (self.breaks[piece + 1] - self.breaks[piece]) / (self.marks[piece + 1] - self.marks[piece])
        return self.breaks[piece] + (steps - self.marks[piece]) * lengths, lengths

    def saved_count(self, every: int) -> int:
        return len(self.marks) if every == 1 else 2

    def saved_points(self, every: int) -> Integers:
        """The breaks, or only the ends."""
        return self.marks if every == 1 else self.marks[[0, -1]]


@dataclass(frozen=True, eq=False)
class Segments(Grid):
    """Segments of another grid, one for each path, that are run side by side. Each step is cut into equal parts."""

    whole: Grid
    first_steps: Integers
    """The step at which each segment begins, shape (1 or paths,)."""
    length: int
    parts: int

    @cached_property
    def steps(self) -> int:
        return self.length * self.parts

    def starts_and_lengths(self, steps: Integers) -> tuple[Floats, Floats]:
        starts, lengths = self.whole.starts_and_lengths(steps // self.parts + self.first_steps)
        return starts + lengths * (steps % self.parts / self.parts), lengths / self.parts


def subdivided(times: Floats, parts: int) -> Floats:
    """The times, with each gap between them cut into equal parts."""
    return np.interp(np.arange((len(times) - 1) * parts + 1) / parts, np.arange(len(times)), times)


def read_interval(t0: object, t1: object) -> tuple[float, float]:
    start, end = read_number(t0, "t0"), read_number(t1, "t1")
    if end <= start:
        backward = f" {BACKWARD_TIME}" if end < start else ""
        raise SDEMathError(f"t1: must be greater than t0 = {start:g}, not {end:g}.{backward}")
    if not math.isfinite(end - start):
        raise SDEMathError("t1: is too far from t0 to compute with. Use a shorter interval.")
    return start, end
