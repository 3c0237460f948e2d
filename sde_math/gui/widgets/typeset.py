"""Typeset formulas, drawn as outlines so that they are sharp on any screen."""

from collections.abc import Sequence
from functools import lru_cache

from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from PyQt5.QtCore import QPointF, QRectF, QSize, Qt
from PyQt5.QtGui import QColor, QPainter, QPainterPath, QPaintEvent
from PyQt5.QtWidgets import QSizePolicy, QWidget

from sde_math.gui.theme import INK

_SIZE = 22.0
_LONGEST_TEX, _MOST_BRACKETS = 700, 16  # the typesetter gets slow beyond these
_GAP = _SIZE


@lru_cache(maxsize=512)
def _outline(tex: str) -> QPainterPath:
    """With its baseline at y = 0. A formula that cannot be typeset is shown as dots."""
    try:
        if len(tex) > _LONGEST_TEX or tex.count(r"\left") + tex.count("frac") > _MOST_BRACKETS:
            raise ValueError
        glyphs = TextPath((0, 0), f"${tex}$", size=_SIZE, prop=FontProperties(math_fontfamily="stix"))
    except (ValueError, RecursionError):
        return _outline(r"\cdots")
    outline = QPainterPath()
    outline.setFillRule(Qt.FillRule.WindingFill)
    for vertices, code in glyphs.iter_segments(simplify=False):
        points = [QPointF(x, -y) for x, y in vertices.reshape(-1, 2)]
        if code == Path.MOVETO:
            outline.moveTo(points[0])
        elif code == Path.LINETO:
            outline.lineTo(points[0])
        elif code == Path.CURVE3:
            outline.quadTo(points[0], points[1])
        elif code == Path.CURVE4:
            outline.cubicTo(points[0], points[1], points[2])
    return outline


def _matrix_outline(prefix: str, rows: Sequence[Sequence[str]]) -> QPainterPath:
    cells = [[_outline(tex) for tex in row] for row in rows]
    widths = [max(cell.boundingRect().width() for cell in column) for column in zip(*cells)]
    whole = QPainterPath()
    whole.setFillRule(Qt.FillRule.WindingFill)
    y = 0.0
    for row in cells:
        y += max(0.8 * _SIZE, *(-cell.boundingRect().top() for cell in row)) + _GAP / 5
        x = _GAP / 2
        for cell, width in zip(row, widths):
            whole.addPath(cell.translated(x + width / 2 - cell.boundingRect().center().x(), y))
            x += width + _GAP
        y += max(0.3 * _SIZE, *(cell.boundingRect().bottom() for cell in row)) + _GAP / 5
    right = sum(widths) + _GAP * len(widths)
    for stem, serif in ((0.0, 0.0), (right - 1.2, right - 6)):
        for rectangle in (QRectF(stem, 0, 1.2, y), QRectF(serif, 0, 6, 1.2), QRectF(serif, y - 1.2, 6, 1.2)):
            whole.addRect(rectangle)
    name = _outline(prefix)
    whole.addPath(name.translated(-name.boundingRect().right() - _GAP / 2, y / 2 + _SIZE / 4))
    return whole


class Typeset(QWidget):
    """One formula or one matrix, centred, and shrunk if need be."""

    def __init__(self, tex: str = "", zoom: float = 1.0) -> None:
        super().__init__()
        self._zoom = zoom
        self._path = QPainterPath()
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Preferred)
        if tex:
            self.show_formula(tex)

    def show_formula(self, tex: str) -> None:
        self._show(_outline(tex), tex)

    def show_matrix(self, prefix: str, rows: Sequence[Sequence[str]]) -> None:
        self._show(_matrix_outline(prefix, rows), prefix + r" \\ ".join(" & ".join(row) for row in rows))

    def _show(self, path: QPainterPath, tex: str) -> None:
        self._path = path
        self.setAccessibleDescription(tex)
        self.updateGeometry()
        self.update()

    def sizeHint(self) -> QSize:
        return QSize(100, int(self._path.boundingRect().height() * self._zoom) + 12)

    def minimumSizeHint(self) -> QSize:
        return QSize(50, min(self.sizeHint().height(), 70))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        box = self._path.boundingRect()
        if box.isEmpty():
            return
        painter = QPainter(self)
        painter.setRenderHint(QPainter.Antialiasing)
        scale = min(self._zoom, (self.width() - 4) / box.width(), (self.height() - 4) / box.height())
        painter.translate(self.width() / 2, self.height() / 2)
        painter.scale(scale, scale)
        painter.translate(-box.center())
        painter.fillPath(self._path, QColor(INK))
