"""Colours, line styles and the look of every chart."""

import io
from typing import Any, Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from sde_math.common.files import atomic_write, check_output
from sde_math.common.settings import PathLike
from sde_math.schemes.catalogue import CATALOGUE

# Okabe and Ito's colours, which colour-blind readers can tell apart, less the yellow that white swallows.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#222222", "#56B4E9")
Dashes = Literal["-", "--", ":", "-."]
DASHES: tuple[Dashes, ...] = ("-", "--", ":", "-.")
PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
MUTED = "#5B6573"


class Pen(NamedTuple):
    colour: str
    dashes: Dashes


def numbered_pen(number: int) -> Pen:
    return Pen(COLOURS[number % len(COLOURS)], DASHES[number // len(COLOURS) % len(DASHES)])


def scheme_pen(name: str) -> Pen:
    """The colour tells the order, and dashes tell a Stratonovich scheme."""
    scheme = CATALOGUE[name]
    return Pen(COLOURS[scheme.r - 1], "-" if scheme.calculus == "ito" else "--")


class Chart(Figure):
    """A figure that a notebook shows. A plain one is shown only after pyplot has been used there."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return Chart(figsize=(width, height), layout="constrained")


def dress(axes: Axes, x_label: str, y_label: str) -> None:
    # Users' names and titles are text: a $ in them starts no formula.
    axes.set_xlabel(x_label, parse_math=False)
    axes.set_ylabel(y_label, parse_math=False)
    axes.grid(color="#E3E7EC", linewidth=0.8)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=9, color=MUTED)
    for side, spine in axes.spines.items():
        spine.set(visible=side in ("left", "bottom"), color=MUTED)


def add_title(figure: Figure, title: str) -> None:
    if title:
        figure.suptitle(" ".join(title[:120].split()), parse_math=False, fontsize=12, fontweight="bold")


def add_legend(figure: Figure, entries: dict[str, Any]) -> Legend:
    """Below the panels, where it hides no data, in as many columns as fit."""
    column_inches = 0.075 * max(map(len, entries)) + 0.55
    columns = max(min(int(figure.get_figwidth() / column_inches), len(entries)), 1)
    legend = figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize=9, columnspacing=1
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return legend


def add_message(axes: Axes, message: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, message, ha="center", va="center", color=MUTED, transform=axes.transAxes, parse_math=False)


def save_picture(figure: Figure, path: PathLike) -> None:
    target = check_output(path, PICTURE_SUFFIXES)
    with atomic_write(target) as stream:
        figure.savefig(stream, format=target.suffix[1:].lower(), dpi=150)
