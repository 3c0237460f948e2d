"""The list of curves, grouped by run."""

from PyQt5.QtCore import QSize, Qt, QTimer
from PyQt5.QtGui import QColor, QIcon, QKeySequence, QPainter, QPen, QPixmap
from PyQt5.QtWidgets import QGridLayout, QShortcut, QTreeWidget, QTreeWidgetItem, QWidget

from sde_math.charts.style import Pen
from sde_math.charts.views import Curve
from sde_math.common.wording import counted, truncation_text
from sde_math.gui.models.runs import Runs
from sde_math.gui.widgets.basics import button, column, info_icon, label, row, tooltip
from sde_math.results.solution import Solution

_SWATCH = QSize(22, 12)
_DASH_PATTERNS = {"-": [1.0, 0.0], "--": [2.6, 1.2], ":": [1.0, 1.0], "-.": [3.0, 1.0, 1.0, 1.0]}
_HELP = (
    "Tick a curve or a whole run to show it. Delete removes what is selected. Runs stay until you delete them; "
    "those of another problem are unticked when a new run ends."
)


def _swatch(pen: Pen) -> QIcon:
    picture = QPixmap(_SWATCH * 2)
    picture.fill(Qt.GlobalColor.transparent)
    stroke = QPen(QColor(pen.colour), 6, cap=Qt.PenCapStyle.FlatCap)
    stroke.setDashPattern(_DASH_PATTERNS[pen.dashes])
    painter = QPainter(picture)
    painter.setPen(stroke)
    painter.drawLine(0, _SWATCH.height(), 2 * _SWATCH.width(), _SWATCH.height())
    painter.end()
    return QIcon(picture)


def _details(solution: Solution) -> str:
    settings = f"dt = {solution.problem.run['dt']:g}, {counted(len(solution.final), 'path')}, seed {solution.seed}"
    lines = (solution.problem.title, f"{solution.label}, {settings}", truncation_text(solution.truncation))
    return tooltip("\n".join(filter(None, (*lines, str(solution.error or ""), *solution.warnings))))


class CurveList(QWidget):
    def __init__(self, runs: Runs) -> None:
        super().__init__()
        self._runs = runs
        self._items: list[tuple[QTreeWidgetItem, Curve]] = []
        self.tree = QTreeWidget()
        self.tree.setHeaderHidden(True)
        self.tree.setIconSize(_SWATCH)
        self.tree.setIndentation(14)
        self.tree.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.tree.setSelectionMode(QTreeWidget.ExtendedSelection)
        self.tree.setAccessibleName("Curves")
        self._ticking = QTimer(self)  # ticking a run changes each of its curves; one redraw serves them all
        self._ticking.setSingleShot(True)
        self._ticking.timeout.connect(self._take_ticks)
        self.tree.itemChanged.connect(lambda: self._ticking.start(0))
        self.tree.itemSelectionChanged.connect(lambda: self.buttons["Delete"].setEnabled(bool(self.selected())))
        self.buttons = {
            "Show all": button("Show all", lambda: runs.show(runs.curves, True)),
            "Hide all": button("Hide all", lambda: runs.show(runs.curves, False)),
            "Delete": button("Delete", lambda: runs.delete(self.selected())),
            "Delete all": button("Delete all", lambda: runs.delete(runs.curves)),
        }
        shortcut = QShortcut(QKeySequence(QKeySequence.Delete), self.tree)
        shortcut.setContext(Qt.ShortcutContext.WidgetShortcut)
        shortcut.activated.connect(self.buttons["Delete"].click)
        grid = QGridLayout()
        for index, made in enumerate(self.buttons.values()):
            grid.addWidget(made, *divmod(index, 2))
        self.setLayout(column(row(label("Curves", "heading"), info_icon(_HELP), None), self.tree, grid))
        runs.subscribe(self._refresh)
        self._refresh()

    def selected(self) -> list[Curve]:
        return [
            curve for item, curve in self._items if item.isSelected() or ((run := item.parent()) and run.isSelected())
        ]

    def _take_ticks(self) -> None:
        for item, curve in self._items:
            curve.visible = item.checkState(0) == Qt.CheckState.Checked
        self._runs.notify()

    def _refresh(self) -> None:
        self.tree.blockSignals(True)
        if [curve for _, curve in self._items] != self._runs.curves:
            self._rebuild()
        for item, curve in self._items:
            item.setCheckState(0, Qt.CheckState.Checked if curve.visible else Qt.CheckState.Unchecked)
        self.tree.blockSignals(False)
        for name, made in self.buttons.items():
            made.setEnabled(bool(self.selected() if name == "Delete" else self._items))

    def _rebuild(self) -> None:
        self._items = []
        self.tree.clear()
        for solution in dict.fromkeys(curve.solution for curve in self._runs.curves):
            curves = [curve for curve in self._runs.curves if curve.solution is solution]
            run = QTreeWidgetItem(self.tree, [curves[0].run_label.replace("Taylor–", "")])
            run.setFlags(run.flags() | Qt.ItemFlag.ItemIsAutoTristate | Qt.ItemFlag.ItemIsUserCheckable)
            run.setToolTip(0, _details(solution))
            for curve in curves:
                item = QTreeWidgetItem(run, [curve.name])
                item.setIcon(0, _swatch(curve.pen))
                self._items.append((item, curve))
            compared = len(curves) > 1 and len({curve.pen for curve in curves}) == 1
            if compared:
                run.setIcon(0, _swatch(curves[0].pen))
            run.setExpanded(curves[0].visible and not compared)
        self.tree.scrollToBottom()
