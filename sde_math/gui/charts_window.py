"""The separate window in which results are drawn."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtGui import QGuiApplication, QHideEvent, QKeySequence, QShowEvent
from PyQt5.QtWidgets import QComboBox, QMenu, QPushButton, QShortcut, QSplitter, QTabBar, QWidget

from sde_math.charts.figures import Selection, default_plane, draw
from sde_math.charts.views import PLAIN_VIEWS
from sde_math.gui.models.runs import Runs
from sde_math.gui.tasks import Task
from sde_math.gui.widgets.basics import Banner, column, holder, info_icon, label, resize_within_screen, row
from sde_math.gui.widgets.canvas import HELP, Chart
from sde_math.gui.widgets.curve_list import CurveList
from sde_math.gui.widgets.dialogs import DATA_FILES, ask_for_file
from sde_math.results.solution import Solution
from sde_math.schemes.catalogue import CATALOGUE

TABS = {name: view.title for name, view in PLAIN_VIEWS.items()} | {
    "phase": "Phase portrait",
    "difference": "Difference",
}
_ALL = {"All, a panel each": (None, False), "All in one panel": (None, True)}


class _Choice(QComboBox):
    """A labelled list that keeps its choice while its entries change."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self._values: dict[str, Any] = {}
        self.setSizeAdjustPolicy(QComboBox.AdjustToContents)
        self.setAccessibleName(text)
        self.labelled = holder(row(label(text), self, spacing=5))

    def offer(self, values: Mapping[str, Any], default: str, *, reset: bool = False) -> None:
        chosen = self.currentText() if self.currentText() in values and not reset else default
        self._values = dict(values)
        self.clear()
        self.addItems(values)
        self.setCurrentText(chosen)

    @property
    def value(self) -> Any:
        return self._values.get(self.currentText())


class ChartsWindow(QWidget):
    shown = pyqtSignal(bool)

    def __init__(self, runs: Runs) -> None:
        super().__init__()
        self.setWindowTitle("Charts – SDE-MATH")
        self._runs = runs
        self._latest: Solution | None = None
        self.tabs = QTabBar()
        self.tabs.setDrawBase(False)
        self.tabs.setExpanding(False)
        for title in TABS.values():
            self.tabs.addTab(title)
        self.variable, self.across, self.up, self.base = map(_Choice, ("Show", "Across", "Up", "From"))
        self._choices = self.variable, self.across, self.up, self.base
        self.chart = Chart()
        self.curve_list = CurveList(runs)
        self.banner = Banner()
        self.error_line = label("", "hint", wrap=True)
        self.export_task = Task(self)
        self._lay_out()
        self.tabs.currentChanged.connect(self._redraw)
        for choice in self._choices:
            choice.activated.connect(self._redraw)
        self.chart.saved.connect(self.banner.say)
        for source in (self.chart, self.export_task):
            source.failed.connect(lambda message: self.banner.say(message, "error"))
        self.export_task.progressed.connect(lambda progress: self.banner.say(f"Saving… {progress.fraction or 0:.0%}"))
        self.export_task.succeeded.connect(lambda message: self.banner.say(message))
        QShortcut(QKeySequence(QKeySequence.Close), self).activated.connect(self.hide)
        self.curve_list.tree.itemSelectionChanged.connect(self._show_error)
        runs.subscribe(self._refresh)
        self._refresh()

    def _lay_out(self) -> None:
        self.export = QPushButton("&Export")
        menu = QMenu(self.export)
        for text, action, keys in (
            ("Picture (PNG, SVG, PDF)…", lambda: self.chart.save("chart"), "Ctrl+S"),
            ("Data (CSV, NPZ)…", self._export_data, "Ctrl+E"),
            ("Copy as Python", self._copy_as_python, "Ctrl+Shift+C"),
        ):
            self.addAction(menu.addAction(text, action, QKeySequence(keys)))
        self.export.setMenu(menu)
        explanation = f"{HELP}\nData and Python are those of the run selected in the list, or else of the newest shown."
        controls = row(*(choice.labelled for choice in self._choices), None)
        tools = row(self.chart.toolbar, info_icon(explanation), self.export)
        right = column(controls, self.chart, self.error_line, self.banner, tools, spacing=6)
        right.setStretchFactor(self.chart, 1)
        splitter = QSplitter(Qt.Orientation.Horizontal)
        splitter.addWidget(self.curve_list)
        splitter.addWidget(holder(right))
        splitter.setHandleWidth(10)
        splitter.setStretchFactor(1, 1)
        splitter.setSizes([225, 800])
        layout = column(self.tabs, splitter)
        layout.setStretchFactor(splitter, 1)
        layout.setContentsMargins(12, 6, 12, 10)
        self.setLayout(layout)
        resize_within_screen(self, 1020, 680)

    @property
    def view(self) -> str:
        return list(TABS)[self.tabs.currentIndex()]

    def present(self) -> None:
        if self.isMinimized():
            self.showNormal()
        self.show()
        self.raise_()
        self.activateWindow()

    def showEvent(self, event: QShowEvent | None) -> None:
        self.shown.emit(True)

    def hideEvent(self, event: QHideEvent | None) -> None:
        if self.isHidden():  # and not merely minimised
            self.shown.emit(False)

    def _refresh(self) -> None:
        curves, latest = self._runs.visible, self._runs.latest
        is_new = bool(latest) and latest[-1] is not self._latest
        self._latest = latest[-1] if latest else None
        names = {curve.name: curve.name for curve in curves}
        plane = (default_plane(curves) if curves else None) or ("", "")
        self.variable.offer(_ALL | {name: (name, False) for name in names}, next(iter(_ALL)))
        self.across.offer(names, plane[0])
        self.up.offer(names, plane[1])
        runs = {curve.run_label: curve.solution for curve in self._runs.curves}
        best = max(latest, key=lambda run: 0 if run.is_linear else CATALOGUE[run.problem.run["scheme"]].r, default=None)
        self.base.offer(runs, next((text for text, run in runs.items() if run is best), ""), reset=is_new)
        self.export.setEnabled(bool(curves))
        if is_new:
            warnings = list(dict.fromkeys(sentence for run in latest for sentence in run.warnings))
            more = f" ({len(warnings) - 1} more in the log.)" if len(warnings) > 1 else ""
            self.banner.say(warnings[-1] + more if warnings else None, "warning")
            self.tabs.blockSignals(True)
            self.tabs.setCurrentIndex(list(TABS).index(self._first_view(latest[-1])))
            self.tabs.blockSignals(False)
        self._show_error()
        self._redraw()

    def _show_error(self) -> None:
        run = self._chosen_run()
        several = len({curve.solution for curve in self._runs.curves}) > 1
        name = next((f"{curve.run_label}. " for curve in self._runs.curves if curve.solution is run and several), "")
        self.error_line.setText(f"{name}{run.error}" if run and run.error else "")

    def _first_view(self, run: Solution) -> str:
        """The problem's own, or the one that was being looked at if this run adds to it."""
        if len({curve.solution for curve in self._runs.visible}) > len(self._runs.latest):
            return self.view
        return "trajectories" if len(self._runs.latest) > 1 else run.problem.view or "trajectories"

    def _redraw(self) -> None:
        phase = self.view == "phase"
        for choice, shown in zip(self._choices, (not phase, phase, phase, self.view == "difference")):
            choice.labelled.setVisible(shown)
        curves = self._runs.visible
        plane = (self.across.value, self.up.value) if self.across.value != self.up.value else None
        variable, together = self.variable.value
        selection = Selection(self.view, variable, together, plane, self.base.value)
        titles = {curve.solution.problem.title for curve in curves}
        self.chart.show_figure(
            partial(draw, curves=curves, selection=selection, title="" if len(titles) != 1 else titles.pop())
        )

    def _chosen_run(self) -> Solution | None:
        curves = self.curve_list.selected() or self._runs.visible
        return curves[-1].solution if curves else None

    def _export_data(self) -> None:
        run = self._chosen_run()
        if run and (path := ask_for_file(self, f"Export the data of {run.label}", DATA_FILES, "result")):

            def save() -> str:
                run.save(path)
                return f"Saved {run.label} to {path}, with the settings and seed that reproduce it."

            self.export_task.start(save)

    def _copy_as_python(self) -> None:
        if (run := self._chosen_run()) and (clipboard := QGuiApplication.clipboard()):
            clipboard.setText(run.problem.to_python())
            self.banner.say(f"Copied a script that reproduces {run.label}.")
