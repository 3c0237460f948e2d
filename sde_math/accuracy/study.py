"""The result of a convergence study."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.files import check_output
from sde_math.common.settings import PathLike
from sde_math.results.export import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Study:
    """Each dict goes by scheme name, and each array along `dts`."""

    dts: Floats
    errors: dict[str, Floats]
    """The RMS error at t1."""
    intervals: dict[str, Floats]
    """95% confidence intervals of the errors, shape (dts, 2)."""
    orders: dict[str, float]
    """The fitted slope of log error against log dt; NaN without two errors above rounding."""
    order_margins: dict[str, float]
    """Half the width of the slope's 95% confidence interval."""
    seconds: dict[str, Floats]
    """The time that `solve` takes to step these paths."""
    truncations: dict[str, list[dict[str, int]]]
    reference: str
    reference_error: float
    """A bound on the reference's own RMS error; 0 for a closed form."""
    paths: int
    seed: int
    warnings: list[str]

    def order_text(self, scheme: str) -> str:
        order = self.orders[scheme]
        return "no slope" if np.isnan(order) else f"{order:.2f} ± {self.order_margins[scheme]:.2f}"

    def save(self, path: PathLike) -> None:
        """Write a CSV file with a row for each scheme and step."""
        rows = [
            (scheme, dt, errors[i], *self.intervals[scheme][i], self.seconds[scheme][i], self.orders[scheme])
            for scheme, errors in self.errors.items()
            for i, dt in enumerate(self.dts)
        ]
        names = ("scheme", "dt", "error", "error_low", "error_high", "seconds", "order")
        repeated = [("paths", [self.paths] * len(rows)), ("seed", [self.seed] * len(rows))]
        write_csv(check_output(path, [".csv"]), [*zip(names, zip(*rows)), *repeated])

    def plot(self, title: str = "") -> "Figure":
        """Error against step, and against time spent."""
        from sde_math.charts.convergence import study_figure

        return study_figure(self, title)

    def __str__(self) -> str:
        width = max(map(len, [*self.errors, "scheme"]))
        lines = [f"{'scheme':<{width}}  {'order':<12}" + "".join(f"{f'dt={dt:.4g}':>13}" for dt in self.dts)]
        for scheme, errors in self.errors.items():
            lines.append(f"{scheme:<{width}}  {self.order_text(scheme):<12}" + "".join(f"{e:>13.2e}" for e in errors))
        return "\n".join(
            [f"RMS error at t1 over {self.paths:,} paths, seed {self.seed}, against {self.reference}", *lines]
        )
