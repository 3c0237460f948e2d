"""Compare traced formulas with their function, at the points that a run has visited."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.errors import quoted
from sde_math.common.progress import checkpoint, holding
from sde_math.model.declarations import TIME
from sde_math.model.formulas.primitives import Expr, evaluate
from sde_math.model.matrices import Diagonal, written_out
from sde_math.model.python.function import ONE_THREAD, PythonFunction, values_at

_POINTS_AT_ONCE = 512
_FORMULA_TOLERANCE = 1e-8  # relative to the function's value
_USUAL_CANCELLATION, _MOST_CANCELLATION = 1e-13, 1e-3  # relative to an entry's usual size
_LAST_DIGITS = 1e-12
_NEIGHBOURS = np.sort(np.random.default_rng(0).uniform(-0.5, 0.5, 48))  # even spacing would alias the rounding errors


class FormulasDiffer(Exception):
    """The formulas disagree with their function, so the work must restart with the function itself."""

    def __init__(self, field: str, difference: str) -> None:
        super().__init__(field, difference)
        self.field, self.difference = field, difference
        self.obstacle = f"on symbols it gives one thing, and on numbers something else: {difference}"


@dataclass(frozen=True, eq=False)
class Traced:
    """A function and its formulas. A point is a row (x…, t)."""

    function: PythonFunction
    texts: list[object]
    """The formulas as text, in nested lists of the function's shape."""
    symbols: tuple[Expr, ...]
    formulas: list[Expr]
    sizes: Floats
    """The usual size of each formula's values."""

    @property
    def entries(self) -> Any:
        """The formulas, as the argument of `SDE`."""
        return written_out(Diagonal(self.texts), len(self.texts)) if self.function.is_diagonal else self.texts

    def confirm(self, points: Floats) -> None:
        for first in range(0, len(points), _POINTS_AT_ONCE):
            checkpoint()
            chosen = points[first : first + _POINTS_AT_ONCE]
            self.compare(chosen, self._of_function(chosen))

    def compare(self, points: Floats, wanted: Floats) -> None:
        """Raise FormulasDiffer unless the formulas give the values `wanted`, of the shape (entries, points)."""
        found = self._of_formulas(points)
        for index, entry in np.argwhere(self._signs(found, wanted).T):
            if not self._is_rounding(points[index], entry, found[entry, index] - wanted[entry, index]):
                *x, t = points[index]
                state = quoted(", ".join(f"{value:.6g}" for value in x), 60)[1:-1]
                raise FormulasDiffer(
                    self.function.field,
                    f"at t = {t:.6g} and x = [{state}] it gives {wanted[entry, index]:.9g}, but the formula "
                    f"{quoted(np.ravel(self.texts)[entry], 60)} gives {found[entry, index]:.9g}",  # type: ignore[arg-type]
                )

    def _of_function(self, points: Floats) -> Floats:
        with holding(ONE_THREAD):
            return values_at(self.function, list(zip(points[:, :-1], points[:, -1]))).reshape(-1, len(points))

    def _of_formulas(self, points: Floats) -> Floats:
        return evaluate(self.formulas, dict(zip((*self.symbols, TIME), points.T)))

    def _signs(self, found: Floats, wanted: Floats) -> Floats:
        """Return the signs of the differences, with 0 where the values agree or the function has no value."""
        with np.errstate(all="ignore"):
            agrees = (
                np.abs(found - wanted)
                <= _FORMULA_TOLERANCE * np.abs(wanted) + _USUAL_CANCELLATION * self.sizes[:, None]
            )
            return np.where(agrees | ~np.isfinite(wanted), 0.0, np.where(found > wanted, 1.0, -1.0))

    def _is_rounding(self, point: Floats, entry: int, difference: float) -> bool:
        """Rounding at a jump vanishes when the point moves slightly. Rounding by cancellation is small and erratic."""

        def signs_at(changes: Floats) -> Any:
            points = point * (1 + changes)
            return self._signs(self._of_formulas(points), self._of_function(points))[entry]

        ways = np.array([np.ones(len(point)), (-1.0) ** np.arange(len(point)), np.append(np.ones(len(point) - 1), 0.0)])
        if not signs_at(_LAST_DIGITS * np.vstack([ways, -ways])).all():
            return True
        if not abs(difference) < _MOST_CANCELLATION * self.sizes[entry]:
            return False
        signs = signs_at(np.outer(_NEIGHBOURS, ways[-1]))
        return bool(np.count_nonzero(np.diff(signs[signs != 0])) > 2)
