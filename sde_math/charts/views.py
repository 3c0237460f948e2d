"""The ways to draw a curve: one variable of one run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sde_math.charts.style import Pen, add_message
from sde_math.charts.thinning import ThinnedLine, drawable
from sde_math.common.arrays import Z95, Floats
from sde_math.results.export import Series
from sde_math.results.solution import Solution

_FEW_TRAJECTORIES, _FEW_POINTS = 5, 5
_BAND_POINTS = 3_000
_ROUNDING = 1e-13


@dataclass(eq=False)
class Curve:
    solution: Solution
    series: Series
    run_label: str
    pen: Pen
    visible: bool = True

    @property
    def name(self) -> str:
        return self.series.name

    @property
    def has_moments(self) -> bool:
        return self.series.is_exact or len(self.series.final) > 1


def _add_line(axes: Axes, x: Floats, y: Floats, pen: Pen, **style: Any) -> None:
    # Dashes are drawn wider, to show on top of a solid line of the same colour and course.
    style["linewidth"] = style.get("linewidth", 1.3) * (1.0 if pen.dashes == "-" else 1.7)
    if len(x) <= _FEW_POINTS and "orbit" not in style:  # results at chosen times
        style |= {"marker": "o", "markersize": 3.5}
    axes.add_line(ThinnedLine(x, y, color=pen.colour, linestyle=pen.dashes, **style))


def _paths_shown(curve: Curve, curves: Sequence[Curve]) -> range:
    """A few paths of one run, but only the first of each of several."""
    alone = all(other.solution is curve.solution for other in curves)
    return range(min(len(curve.series.trajectories), _FEW_TRAJECTORIES if alone else 1))


def draw_trajectories(axes: Axes, curves: Sequence[Curve]) -> None:
    for curve in curves:
        for path in _paths_shown(curve, curves):
            faint = {"alpha": 0.4, "linewidth": 0.9} if path else {}
            _add_line(axes, curve.solution.t, curve.series.trajectories[path], curve.pen, **faint)


def draw_means(axes: Axes, curves: Sequence[Curve]) -> None:
    shade = max(0.3 / len(curves), 0.04)
    for curve in curves:
        solution, series = curve.solution, curve.series
        _add_line(axes, solution.t, series.mean, curve.pen, linewidth=1.6)
        if not series.is_exact:
            rows = np.unique(np.linspace(0, len(solution.t) - 1, _BAND_POINTS).astype(int))
            margin = Z95 * np.sqrt(drawable(series.variance[rows]) / np.maximum(solution.alive[rows], 1))
            mean = drawable(series.mean[rows])
            axes.fill_between(solution.t[rows], mean - margin, mean + margin, color=curve.pen.colour, alpha=shade, lw=0)


def draw_variances(axes: Axes, curves: Sequence[Curve]) -> None:
    for curve in curves:
        _add_line(axes, curve.solution.t, curve.series.variance, curve.pen, linewidth=1.6)


def _add_histogram(axes: Axes, density: Floats, edges: Floats, pen: Pen, overlaid: int) -> None:
    axes.stairs(density, edges, fill=True, color=pen.colour, alpha=0.3 / overlaid)
    axes.stairs(density, edges, color=pen.colour, linestyle=pen.dashes, linewidth=1.3)


def draw_histograms(axes: Axes, curves: Sequence[Curve]) -> None:
    finals = [final[np.isfinite(drawable(final))] for final in (curve.series.final for curve in curves)]
    everything = np.concatenate(finals)
    if not len(everything):
        add_message(axes, "Every path failed before t1.")
        return
    low, high = float(everything.min()), float(everything.max())
    pad = 0.0 if high - low > 1e-9 * abs(high) else max(1e-3 * abs(high), 0.5)
    edges = np.linspace(low - pad, high + pad, int(np.clip(np.sqrt(max(map(len, finals))), 8, 80)) + 1)
    for curve, final in zip(curves, finals):
        if len(final):
            _add_histogram(axes, np.histogram(final, edges, density=True)[0], edges, curve.pen, len(curves))
            axes.axvline(final.mean(), color=curve.pen.colour, linestyle=":", linewidth=1.3)


def draw_stopping(running: Axes, passages: Axes, curves: Sequence[Curve]) -> None:
    """Of one curve for each run: the share not yet stopped, and the density of passage times among all paths."""
    times = [curve.solution.stop_time[np.isfinite(curve.solution.stop_time)] for curve in curves]
    start = min(curve.solution.problem.run["t0"] for curve in curves)
    end = max(curve.solution.problem.run["t1"] for curve in curves)
    if all(len(own) == len(curve.series.final) for own, curve in zip(times, curves)):
        end = min(end, start + 1.02 * (max(own.max() for own in times) - start) or end)
    edges = np.linspace(start, end, int(np.clip(np.sqrt(max(map(len, times))), 8, 60)) + 1)
    for curve, own in zip(curves, times):
        solution = curve.solution
        t = np.linspace(solution.problem.run["t0"], min(solution.problem.run["t1"], end), _BAND_POINTS)
        _add_line(running, t, solution.not_stopped(t), curve.pen, linewidth=1.6)
        _add_histogram(
            passages, np.histogram(own, edges)[0] / np.diff(edges) / len(solution.final), edges, curve.pen, len(curves)
        )
    running.set(xlim=(start, end), ylim=(0, 1.03))


def draw_orbits(axes: Axes, pairs: Sequence[tuple[Curve, Curve]]) -> None:
    for across, up in pairs:
        for path in _paths_shown(across, [pair[0] for pair in pairs]):
            x, y = across.series.trajectories[path], up.series.trajectories[path]
            _add_line(axes, x, y, across.pen, orbit=True, linewidth=0.8, alpha=0.5 if path else 1.0)
            axes.plot(x[:1], y[:1], "o", color=across.pen.colour, markersize=5)


def comparable(first: Solution, second: Solution) -> bool:
    """Whether two runs followed the same Wiener paths."""
    same_grid = first.problem.run["dt"] == second.problem.run["dt"] and np.array_equal(first.t, second.t)
    return same_grid and first.seed == second.seed and first.is_linear == second.is_linear


def draw_differences(axes: Axes, pairs: Sequence[tuple[Curve, Curve]]) -> list[Curve]:
    """The RMS over the kept paths of each curve's distance from its base. Returns those with none."""
    identical, typical, highest = [], [], 0.0
    for curve, base in pairs:
        paths = min(len(curve.series.trajectories), len(base.series.trajectories))
        gaps = drawable(curve.series.trajectories[:paths]) - drawable(base.series.trajectories[:paths])
        distance = np.sqrt(np.nansum(gaps**2, axis=0) / np.maximum(np.isfinite(gaps).sum(axis=0), 1))
        if distance.max() <= _ROUNDING * np.nanmax(np.abs(drawable(base.series.mean)), initial=0.0):
            identical.append(curve)
            continue
        _add_line(axes, curve.solution.t, np.where(distance > 0, distance, np.nan), curve.pen)
        typical.append(float(np.quantile(distance[distance > 0], 0.2)))
        highest = max(highest, float(distance.max()))
    if typical:
        axes.set_yscale("log")
        axes.set_ylim(min(typical) / 5, highest * 2)
    return identical


@dataclass(frozen=True)
class View:
    title: str
    draw: Callable[[Axes, Sequence[Curve]], None]
    x_label: str
    y_label: str
    """Both labels have {} for the variable."""
    can_show: Callable[[Curve], bool]
    otherwise: str


_NEEDS_PATHS = "This view needs several paths.\nRun again with more of them."
NOTHING_KEPT = "No trajectory was kept.\nRun again with keep of 1 or more."


def has_trajectories(curve: Curve) -> bool:
    return len(curve.series.trajectories) > 0


PLAIN_VIEWS = {
    "trajectories": View("Trajectories", draw_trajectories, "t", "{}", has_trajectories, NOTHING_KEPT),
    "mean": View("Expectations", draw_means, "t", "mean of {}", lambda curve: curve.has_moments, _NEEDS_PATHS),
    "variance": View("Variances", draw_variances, "t", "variance of {}", lambda c: c.has_moments, _NEEDS_PATHS),
    "histogram": View(
        "Final values",
        draw_histograms,
        "{} at t1 (dotted: mean)",
        "density",
        lambda c: len(c.series.final) > 1,
        _NEEDS_PATHS,
    ),
}
