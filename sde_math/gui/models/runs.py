"""The finished runs, whose curves stay until they are deleted."""

from collections.abc import Iterable, Sequence
from itertools import count

from sde_math.charts.figures import curves_of
from sde_math.charts.style import COLOURS, DASHES, Pen, numbered_pen, scheme_pen
from sde_math.charts.views import Curve
from sde_math.gui.models.observable import Observable
from sde_math.results.solution import Solution


class Runs(Observable):
    def __init__(self) -> None:
        super().__init__()
        self.curves: list[Curve] = []
        self.latest: list[Solution] = []
        """The runs that ended last, together."""

    @property
    def visible(self) -> list[Curve]:
        return [curve for curve in self.curves if curve.visible]

    def add(self, solutions: Sequence[Solution]) -> None:
        for curve in self.curves:
            curve.visible &= _share_axes(curve.solution, solutions[0])
        for solution in solutions:
            curves = curves_of(solution, self._label_for(solution))
            if len(solutions) > 1:
                pen = self._free_pen(scheme_pen(solution.problem.run["scheme"]))
            for curve in curves:
                curve.pen = pen if len(solutions) > 1 else self._free_pen(curve.pen)
                self.curves.append(curve)
        self.latest = list(solutions)
        self.notify()

    def show(self, curves: Iterable[Curve], visible: bool) -> None:
        for curve in curves:
            curve.visible = visible
        self.notify()

    def delete(self, curves: Iterable[Curve]) -> None:
        doomed = set(curves)
        self.curves = [curve for curve in self.curves if curve not in doomed]
        self.latest = [run for run in self.latest if any(curve.solution is run for curve in self.curves)]
        self.notify()

    def _free_pen(self, wanted: Pen) -> Pen:
        taken = {curve.pen for curve in self.visible}
        pens = (wanted, *map(numbered_pen, range(len(COLOURS) * len(DASHES))))
        return next((pen for pen in pens if pen not in taken), wanted)

    def _label_for(self, solution: Solution) -> str:
        """As short as tells it from the other runs."""
        title, dt = solution.problem.title[:40], solution.problem.run["dt"]
        label = title if solution.is_linear and title else solution.label
        namesakes = [curve.solution.problem for curve in self.curves if curve.run_label == label]
        if title and any(other.title != solution.problem.title for other in namesakes):
            label = f"{title}: {label}"
        elif any(other.run["dt"] != dt for other in namesakes):
            label = f"{label}, dt = {dt:.4g}"
        taken = {curve.run_label for curve in self.curves}
        return next(text for n in count(1) if (text := label if n == 1 else f"{label} ({n})") not in taken)


def _share_axes(earlier: Solution, new: Solution) -> bool:
    """Curves of an unrelated problem are unticked, since they would squash the new ones."""
    same_frame = earlier.variables == new.variables and earlier.t[-1] == new.t[-1]
    return bool(same_frame or earlier.problem.equation == new.problem.equation)
