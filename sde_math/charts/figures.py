"""Whole figures of curves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sde_math.charts.style import DASHES, Pen, add_legend, add_message, add_title, dress, new_figure, numbered_pen
from sde_math.charts.views import (
    NOTHING_KEPT,
    PLAIN_VIEWS,
    Curve,
    View,
    comparable,
    draw_differences,
    draw_orbits,
    draw_stopping,
    has_trajectories,
)
from sde_math.common.errors import choose
from sde_math.common.wording import counted
from sde_math.problem.options import option_name
from sde_math.problem.problem_file import VIEWS
from sde_math.results.solution import Solution

_MOST_PANELS = 6
_MOST_LEGEND_ENTRIES = 24


@dataclass(frozen=True)
class Selection:
    """What to draw of a set of curves."""

    view: str = "trajectories"
    """A plain view, "phase", "stopping" or "difference"."""
    variable: str | None = None
    together: bool = False
    """All variables in one panel, not a panel each."""
    plane: tuple[str, str] | None = None
    base: Solution | None = None


def curves_of(solution: Solution, run_label: str, first_pen: int = 0, pen: Pen | None = None) -> list[Curve]:
    """Each variable has a pen of its own, unless the whole run is given one."""
    return [
        Curve(solution, series, run_label, pen or numbered_pen(first_pen + number))
        for number, series in enumerate(solution.series())
    ]


def draw(figure: Figure, curves: Sequence[Curve], selection: Selection, title: str = "") -> None:
    figure.clear()
    add_title(figure, title)
    if not curves:
        add_message(figure.subplots(), "No curve to show.\nRun an equation, or tick a curve in the list.")
    elif selection.view == "phase":
        _draw_phase(figure, curves, selection.plane)
    elif selection.view == "stopping":
        _draw_stopping(figure, curves)
    else:
        chosen = [curve for curve in curves if selection.variable in (None, curve.name)]
        if selection.view == "difference":
            _draw_difference(figure, chosen, selection)
        else:
            _draw_plain(figure, chosen, PLAIN_VIEWS[selection.view], selection.together)


def _panels(curves: Sequence[Curve], together: bool) -> dict[str, list[Curve]]:
    names = list(dict.fromkeys(curve.name for curve in curves))
    if len(names) == 1 or not (together or len(names) > _MOST_PANELS):
        return {name: [curve for curve in curves if curve.name == name] for name in names}
    label = ", ".join(names) if len(names) <= 4 else "each variable"
    if len({curve.pen for curve in curves}) == len(curves):
        return {label: list(curves)}
    # Runs that are compared have one pen each, so dashes must tell their variables apart.
    return {label: [replace(c, pen=Pen(c.pen.colour, DASHES[names.index(c.name) % len(DASHES)])) for c in curves]}


def _grid(figure: Figure, count: int, share_x: bool) -> list[Axes]:
    columns = 1 if count <= 3 else 2
    rows = -(-count // columns)
    panels: list[Axes] = []
    for number in range(count):
        panels.append(figure.add_subplot(rows, columns, number + 1, sharex=panels[0] if panels and share_x else None))
    return panels


def _fill_panel(axes: Axes, name: str, curves: Sequence[Curve], view: View) -> None:
    view.draw(axes, curves)
    if view.x_label == "t":
        axes.margins(x=0.01)
    axes.autoscale_view()
    dress(axes, view.x_label.format(name), view.y_label.format(name))


def _label_time_once(panels: Sequence[Axes]) -> None:
    for axes in panels[: -1 if len(panels) <= 3 else -2]:
        axes.set_xlabel("")


def _draw_plain(figure: Figure, curves: Sequence[Curve], view: View, together: bool) -> None:
    panels = _panels([curve for curve in curves if view.can_show(curve)], together)
    if not panels:
        add_message(figure.subplots(), view.otherwise)
        return
    grid = _grid(figure, len(panels), share_x=view.x_label == "t")
    for axes, (name, members) in zip(grid, panels.items()):
        _fill_panel(axes, name, members, view)
    if view.x_label == "t":
        _label_time_once(grid)
    drawn = [curve for members in panels.values() for curve in members]
    if view is PLAIN_VIEWS["mean"] and not all(curve.series.is_exact for curve in drawn):
        grid[0].set_title("shaded: 95% confidence band", loc="right", fontsize=9)
    _legend(figure, drawn)


def _legend(figure: Figure, curves: Sequence[Curve], remarks: dict[str, str] | None = None) -> None:
    runs = {curve.run_label for curve in curves}
    one_pen_each = len({(curve.run_label, curve.pen) for curve in curves}) == len(runs)
    entries = {}
    for curve in curves:
        label = (
            curve.run_label if one_pen_each else curve.name if len(runs) == 1 else f"{curve.name}, {curve.run_label}"
        )
        entries[label + (remarks or {}).get(curve.run_label, "")] = Line2D(
            [], [], color=curve.pen.colour, linestyle=curve.pen.dashes, linewidth=2
        )
    if len(entries) <= _MOST_LEGEND_ENTRIES:
        add_legend(figure, entries)


def default_plane(curves: Sequence[Curve]) -> tuple[str, str] | None:
    variables = curves[-1].solution.variables
    return (variables[0], variables[-1]) if len(variables) > 1 else None


def _draw_phase(figure: Figure, curves: Sequence[Curve], plane: tuple[str, str] | None) -> None:
    axes = figure.subplots()
    plane = plane or default_plane(curves)
    pairs = [
        (across, up)
        for across in curves
        for up in curves
        if (across.name, up.name) == plane and across.solution is up.solution
    ]
    if not (plane and pairs):
        add_message(axes, "A phase portrait needs two variables of one run.")
    elif not any(has_trajectories(across) for across, _ in pairs):
        add_message(axes, NOTHING_KEPT)
    else:
        draw_orbits(axes, pairs)
        axes.autoscale_view()
        dress(axes, *plane)
        axes.set_title("dot: the start", loc="right", fontsize=9)
        _legend(figure, [across for across, _ in pairs])


def _draw_stopping(figure: Figure, curves: Sequence[Curve]) -> None:
    runs = list({curve.solution: curve for curve in reversed(curves) if curve.solution.can_stop}.values())[::-1]
    if not runs:
        add_message(
            figure.subplots(), f"No path was told to stop.\nRun again with a condition for {option_name('stop')}."
        )
        return
    running, passages = figure.subplots(2, 1, sharex=True)
    draw_stopping(running, passages, runs)
    running.set_title(runs[-1].solution.stopping_summary()[:110], loc="right", fontsize=9, parse_math=False)
    dress(running, "", "share not yet stopped")
    dress(passages, "t", "density of passage times")
    _legend(figure, runs)


def _draw_difference(figure: Figure, curves: Sequence[Curve], selection: Selection) -> None:
    base = selection.base or curves[-1].solution
    bases = {curve.name: curve for curve in curves_of(base, base.label) if has_trajectories(curve)}
    others = [
        curve
        for curve in curves
        if curve.solution is not base
        and curve.name in bases
        and has_trajectories(curve)
        and comparable(curve.solution, base)
    ]
    panels = _panels(others, selection.together)
    if not panels:
        add_message(figure.subplots(), "A difference needs two runs with the same seed and steps.\nUse Compare.")
        return
    grid = _grid(figure, len(panels), share_x=True)
    differing = set()
    for axes, (name, members) in zip(grid, panels.items()):
        identical = draw_differences(axes, [(curve, bases[curve.name]) for curve in members])
        differing |= {curve.run_label for curve in members if curve not in identical}
        axes.set_xlim(base.t[0], base.t[-1])
        dress(axes, "t", f"difference in {name}")
    _label_time_once(grid)
    averaged = f", RMS over {counted(len(base.x), 'path')}" if len(base.x) > 1 else ", absolute value"
    grid[0].set_title(f"from {base.label}{averaged}", loc="right", fontsize=9)
    drawn = [curve for members in panels.values() for curve in members]
    _legend(figure, drawn, {curve.run_label: " (none)" for curve in drawn if curve.run_label not in differing})


def solution_figure(solution: Solution, view: str | None = None, title: str | None = None) -> Figure:
    """One view or, without one, trajectories, means and variances side by side."""
    curves = curves_of(solution, solution.label)
    if title is None:
        details = f"{solution.label}, dt = {solution.problem.run['dt']:g}, {counted(len(solution.final), 'path')}"
        title = f"{solution.problem.title[:60]}: {details}" if solution.problem.title else details
    views = [PLAIN_VIEWS[name] for name in ("trajectories", "mean", "variance")]
    views = [candidate for candidate in views if candidate.can_show(curves[0])]
    panels = _panels(curves, together=False)
    if view or len(views) < 2:
        figure = new_figure(8, 5.5)
        draw(figure, curves, Selection(choose(view or "trajectories", VIEWS, "view")), title)
        return figure
    figure = new_figure(4 * len(views), 1.6 + 2 * len(panels))
    add_title(figure, title)
    for column, shown in zip(figure.subplots(len(panels), len(views), sharex=True, squeeze=False).T, views):
        for axes, (name, members) in zip(column, panels.items()):
            _fill_panel(axes, name, members, shown)
            axes.set_xlabel("t" if axes is column[-1] else "")
        band = shown is PLAIN_VIEWS["mean"] and not all(curve.series.is_exact for curve in curves)
        column[0].set_title(shown.title + (", with 95% confidence band" if band else ""), fontsize=10)
    if len(panels) < len(curves):
        _legend(figure, [curve for members in panels.values() for curve in members])
    return figure
