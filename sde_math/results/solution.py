"""The result of a run."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from sde_math.common.arrays import Flags, Floats, Integers
from sde_math.common.settings import PathLike
from sde_math.common.wording import counted
from sde_math.equations.linear import LinearSDE
from sde_math.problem.problem_file import Problem
from sde_math.results.export import Series, save_results
from sde_math.schemes.catalogue import CATALOGUE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    t: Floats
    """The saved times, shape (T,)."""
    x: Floats
    """The kept trajectories, shape (kept, T, n)."""
    final: Floats
    """The end of every path, shape (paths, n)."""
    mean: Floats
    """Shape (T, n), over the paths that have not failed by then; exact for a linear system."""
    variance: Floats
    """As the mean. The sample variance, with divisor paths − 1; 0 for a single path."""
    alive: Integers
    """How many paths have not failed, shape (T,)."""
    truncation: dict[str, int]
    seed: int | None
    """None where the noise was given."""
    problem: Problem
    """The equation and the settings that reproduce this result."""
    backend: str
    seconds: float
    warnings: list[str] = field(default_factory=list)
    y: Floats | None = None
    """The output Hx of a linear system along the kept trajectories; None without H."""
    y_mean: Floats | None = None
    y_variance: Floats | None = None
    y_final: Floats | None = None

    @property
    def failed(self) -> Flags:
        """The paths that stopped being finite, shape (paths,)."""
        failed: Flags = np.isnan(self.final[:, 0])
        return failed

    @property
    def variables(self) -> tuple[str, ...]:
        return self.problem.equation.variables

    @property
    def is_linear(self) -> bool:
        return isinstance(self.problem.equation, LinearSDE)

    @property
    def label(self) -> str:
        return "Linear system" if self.is_linear else CATALOGUE[self.problem.run["scheme"]].label

    def series(self) -> list[Series]:
        """Each variable, and then each output, with all that is known of it."""
        found = [
            Series(name, self.x[:, :, k], self.mean[:, k], self.variance[:, k], self.final[:, k])
            for k, name in enumerate(self.variables)
        ]
        if self.y is None or self.y_mean is None or self.y_variance is None or self.y_final is None:
            return found
        outputs = self.y_mean.size // len(self.t)
        for k in range(outputs):
            name = "y" if outputs == 1 else f"y{k + 1}"
            parts = (self.y, self.y_mean, self.y_variance, self.y_final)
            columns = (part[..., k] if self.y_mean.ndim == 2 else part for part in parts)
            found.append(Series(f"output_{name}" if name in self.variables else name, *columns))
        return found

    def save(self, path: PathLike) -> None:
        """Write CSV or NPZ, by extension, with the problem that reproduces the result."""
        names = (
            "t",
            "x",
            "final",
            "mean",
            "variance",
            "alive",
            "failed",
            "y",
            "y_mean",
            "y_variance",
            "y_final",
        )
        arrays = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        save_results(path, self.problem, self.series(), arrays, self.warnings)

    def plot(self, view: str | None = None, title: str | None = None) -> "Figure":
        """A figure of trajectories, means and variances, or of one view: also "phase" or "histogram"."""
        from sde_math.charts.figures import solution_figure

        return solution_figure(self, view, title)

    def __repr__(self) -> str:
        return f"<Solution: {self.label}, {counted(len(self.final), 'path')}, {len(self.t):,} times, seed {self.seed}>"
