"""What the pages of a study's, a sweep's and an expectation's results share."""

from collections.abc import Callable, Sequence
from pathlib import Path

from sde_math.common.errors import SDEMathError
from sde_math.gui.pages.page import Page
from sde_math.gui.widgets.basics import Banner, scrolling
from sde_math.gui.widgets.canvas import Chart
from sde_math.gui.widgets.dialogs import DATA_FILES, ask_for_file
from sde_math.gui.widgets.export_dialogs import PaperDialog


class ResultPage(Page):
    def __init__(self, title: str, explanation: str, name: str) -> None:
        """`name` is suggested for its files."""
        super().__init__(title, "", explanation)
        self._name = name
        self._save: Callable[[Path], None] | None = None
        self.paper: PaperDialog | None = None
        self.warnings = Banner()
        self._warning_area = scrolling(self.warnings)

    def add_chart(self) -> Chart:
        chart = Chart()
        chart.toolbar.hide()
        chart.saved.connect(self.notice.say)
        chart.failed.connect(lambda message: self.notice.say(message, "error"))
        self.add_button("Save &picture…", lambda: chart.save(self._name))
        self.add_button("&Figure for a paper…", lambda: self._make_figure(chart))
        return chart

    def _make_figure(self, chart: Chart) -> None:
        if chart.paint:
            self.paper = self.paper or PaperDialog(self)
            self.paper.begin(chart.paint, chart.figure)

    def finish(self, back: Callable[[], None]) -> None:
        """Add what comes below the result."""
        self.body.addWidget(self._warning_area)
        self.export = self.add_button("Export &data…", self._export)
        self.add_back(back)

    def show_result(self, hint: str, warnings: Sequence[str], save: Callable[[Path], None]) -> None:
        self._save = save
        self.hint.setText(hint)
        self.warnings.say("\n".join(warnings), "warning")
        self._warning_area.setVisible(bool(warnings))
        self._warning_area.setFixedHeight(min(max(self.warnings.heightForWidth(700), 0), 84))

    def _export(self) -> None:
        if self._save and (path := ask_for_file(self, "Export the data", DATA_FILES[:1], self._name)):
            try:
                self._save(path)
            except SDEMathError as error:
                self.notice.say(str(error), "error")
            else:
                self.notice.say(f"Saved {path}")
