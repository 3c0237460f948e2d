"""The figure of one solution, as the library and the commands draw it."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from sde_math.charts.figures import Selection, curves_of, draw, draw_overview, first_view, overview_size
from sde_math.charts.paper import finish
from sde_math.charts.references import has_formulas, noise_free
from sde_math.charts.style import new_figure
from sde_math.common.errors import SDEMathError, choose, suggestion
from sde_math.common.wording import counted
from sde_math.files.csv_options import PictureOptions, chosen_names
from sde_math.problem.declaring import declarations
from sde_math.problem.problem import VIEWS
from sde_math.solver.solution import Solution


def solution_figure(
    solution: Solution, view: str | None, only: Sequence[str] | None, with_noise_free: bool, picture: dict[str, Any]
) -> Figure:
    """Draw the given view. By default, draw trajectories, means and variances side by side."""
    for name in picture.keys() - declarations(PictureOptions).keys():
        known = [*declarations(PictureOptions), "view", "only", "noise_free"]
        raise SDEMathError(f"{name}: is not an argument of plot. {suggestion(name, known)}")
    options, view = PictureOptions(**picture), view and choose(view, VIEWS, "view")
    by_name = {curve.name: curve for curve in curves_of(solution, solution.label, thinned=only is None)}
    curves = [by_name[name] for name in chosen_names(only, list(by_name))]
    selection = Selection(
        view or first_view(curves),
        plane=(curves[0].name, curves[-1].name) if only is not None and len(curves) > 1 else None,
        noise_free={solution: noise_free(solution)} if with_noise_free and has_formulas(solution) else {},
    )
    details = f"{solution.label}, dt = {solution.problem.run['dt']:g}, {counted(len(solution.final), 'path')}"
    title = f"{solution.problem.title[:60]}: {details}" if solution.problem.title else details
    if not view and (size := overview_size(curves)):
        draw_overview(figure := new_figure(*size), curves, selection, title)
    else:
        draw(figure := new_figure(8, 5.5), curves, selection, title)
    return finish(figure, options)
