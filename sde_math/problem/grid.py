"""The time grid."""

import math
from dataclasses import dataclass

import numpy as np

from sde_math.common.arrays import Floats, Integers
from sde_math.common.errors import SDEMathError
from sde_math.formulas.formula import read_number, read_positive
from sde_math.formulas.unsupported import BACKWARD_TIME

_ROUNDING = 1e-7  # a remainder below this share of a step joins the last step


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
            raise SDEMathError(f"{dt_field}: {step:g} is lost in the rounding of t near {end:g}. Use a larger step.")
        return cls(start, end, step)

    @property
    def span(self) -> float:
        return self.t1 - self.t0

    @property
    def tolerance(self) -> float:
        return max(_ROUNDING * self.dt, 4 * math.ulp(max(abs(self.t0), abs(self.t1))))

    @property
    def steps(self) -> int:
        return max(math.ceil((self.span - self.tolerance) / self.dt), 1)

    def times(self, points: Integers) -> Floats:
        return np.where(points == self.steps, self.t1, self.t0 + points * self.dt)

    def starts_and_lengths(self, steps: range) -> tuple[Floats, Floats]:
        starts = self.t0 + np.arange(steps.start, steps.stop) * self.dt
        lengths = np.full(len(steps), self.dt)
        if steps.stop == self.steps:
            lengths[-1] = self.t1 - starts[-1]
        return starts, lengths

    def saved_count(self, every: int) -> int:
        return -(-self.steps // every) + 1

    def saved_points(self, every: int) -> Integers:
        return np.minimum(np.arange(self.saved_count(every)) * every, self.steps)


@dataclass(frozen=True, eq=False)
class UnevenGrid(Grid):
    """A grid through any points; dt is its longest step."""

    points: Floats

    @property
    def steps(self) -> int:
        return len(self.points) - 1

    def times(self, points: Integers) -> Floats:
        return self.points[points]

    def starts_and_lengths(self, steps: range) -> tuple[Floats, Floats]:
        return self.points[steps.start : steps.stop], np.diff(self.points[steps.start : steps.stop + 1])


def read_interval(t0: object, t1: object) -> tuple[float, float]:
    start, end = read_number(t0, "t0"), read_number(t1, "t1")
    if end <= start:
        backward = f" {BACKWARD_TIME}" if end < start else ""
        raise SDEMathError(f"t1: must be greater than t0 = {start:g}, not {end:g}.{backward}")
    if not math.isfinite(end - start):
        raise SDEMathError("t1: is too far from t0 to compute with. Use a shorter interval.")
    return start, end
