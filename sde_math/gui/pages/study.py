"""A convergence study: its settings, and its result."""

from collections.abc import Callable
from functools import partial

from sde_math.accuracy.study import Study
from sde_math.charts.convergence import draw_study
from sde_math.common.errors import SDEMathError
from sde_math.gui.models.draft import Draft
from sde_math.gui.models.fields import STUDY_FIELDS
from sde_math.gui.pages.draft_page import FormPage
from sde_math.gui.pages.page import Page
from sde_math.gui.widgets.basics import Banner, card, column, holder, label, scrolling
from sde_math.gui.widgets.canvas import Chart
from sde_math.gui.widgets.dialogs import DATA_FILES, ask_for_file
from sde_math.gui.widgets.forms import Form, SchemeTicks

_EXPLANATION = (
    "Every scheme and step follows the same Wiener paths. The slope of the error against the step is the order "
    "that you really get; the error against the time shows which scheme is cheapest."
)


class StudyPage(FormPage):
    def __init__(self, draft: Draft) -> None:
        super().__init__(
            draft,
            "Convergence study",
            "Measure the error at t1 for several schemes and steps. The interval, C and seed are those of the run.",
            _EXPLANATION,
        )
        self.ticks = SchemeTicks(draft, "study_schemes")
        self.forms = (Form(draft, list(STUDY_FIELDS)),)
        cards = card(label("Schemes", "heading"), self.ticks), card(self.forms[0])
        self.body.addWidget(scrolling(holder(column(*cards, self.message, None, spacing=12))))

    def errors(self) -> dict[str, str]:
        return super().errors() | ({} if self.draft.schemes("study_schemes") else {"": "Tick at least one scheme."})


class StudyResultPage(Page):
    def __init__(self, back: Callable[[], None]) -> None:
        super().__init__("Errors and orders", "", _EXPLANATION)
        self.study: Study | None = None
        self.chart = Chart()
        self.chart.toolbar.hide()
        self.chart.saved.connect(self.notice.say)
        self.chart.failed.connect(lambda message: self.notice.say(message, "error"))
        self.warnings = Banner()
        self._warning_area = scrolling(self.warnings)
        self.body.addWidget(card(self.chart), 1)
        self.body.addWidget(self._warning_area)
        self.add_button("Save &picture…", lambda: self.chart.save("convergence"))
        self.add_button("Export &data…", self._export)
        self.add_back(back)

    def show_study(self, study: Study) -> None:
        self.study = study
        self.hint.setText(f"{study.paths:,} paths, seed {study.seed}, measured against {study.reference}.")
        self.warnings.say("\n".join(study.warnings), "warning")
        self._warning_area.setVisible(bool(study.warnings))
        self._warning_area.setFixedHeight(min(max(self.warnings.heightForWidth(700), 0), 84))
        self.chart.show_figure(partial(draw_study, study=study))

    def _export(self) -> None:
        if self.study and (path := ask_for_file(self, "Export the study", DATA_FILES[:1], "convergence")):
            try:
                self.study.save(path)
            except SDEMathError as error:
                self.notice.say(str(error), "error")
            else:
                self.notice.say(f"Saved {path}")
