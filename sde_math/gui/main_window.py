"""The main window: a stack of pages, and the ways between them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal

from PyQt5.QtCore import QTimer
from PyQt5.QtGui import QCloseEvent
from PyQt5.QtWidgets import QMainWindow, QMenu, QMenuBar, QMessageBox, QStackedWidget

from sde_math import __version__
from sde_math.accuracy.advice import Advice
from sde_math.accuracy.study import Study
from sde_math.common.errors import SDEMathError, collecting_warnings
from sde_math.gui.charts_window import ChartsWindow
from sde_math.gui.file_menu import DISPLACED, FileMenu, add_action
from sde_math.gui.models import work
from sde_math.gui.models.draft import Draft
from sde_math.gui.models.fields import Kind
from sde_math.gui.models.session import Session
from sde_math.gui.pages.menu import GalleryPage, MenuActions, MenuPage
from sde_math.gui.pages.opening import GreetingPage, PreparingPage
from sde_math.gui.pages.page import Page
from sde_math.gui.pages.running import RunPage
from sde_math.gui.pages.settings import LinearSettingsPage, SchemeSettingsPage
from sde_math.gui.pages.study import StudyPage, StudyResultPage
from sde_math.gui.tasks import Task
from sde_math.gui.widgets.basics import resize_within_screen
from sde_math.gui.widgets.dialogs import tell
from sde_math.gui.wizard import Wizard
from sde_math.legendre.exchange import needs_preparing, prepare
from sde_math.problem.problem_file import Problem
from sde_math.results.solution import Solution

_AUTOSAVE_MILLISECONDS = 300
_FIRST_COMPARISON = "euler milstein ito-1.5 stratonovich-1.5"
_ABOUT = (
    f"SDE-MATH {__version__}\n\nStrong schemes of order 0.5 to 3.0 for Itô SDEs with non-commutative noise.\n\n"
    "An independent rebuild of the program by M. D. Kuznetsov and D. F. Kuznetsov."
)


class MainWindow(QMainWindow):
    def __init__(self, problem: str | None = None) -> None:
        super().__init__()
        self.session = session = Session()
        self.charts = ChartsWindow(session.runs)
        self._stack = QStackedWidget()
        self.setCentralWidget(self._stack)
        self._first_problem = problem
        self.file_menu = FileMenu(self, session, self._resume, self.say)
        self._make_pages()
        self._make_menus()
        self._autosave = QTimer(self)
        self._autosave.setSingleShot(True)
        self._autosave.timeout.connect(self._store)
        session.subscribe(self._session_changed)
        self._show_title()
        self.setMinimumSize(760, 520)
        resize_within_screen(self, 860, 640)
        self._prepare()

    def _make_pages(self) -> None:
        session, drafts = self.session, self.session.drafts
        self.preparing = PreparingPage(lambda: self._prepared(None, []))
        self.greeting = GreetingPage(session, self.show_menu)
        self.gallery = GalleryPage(self._run_example, self.show_menu)
        actions = MenuActions(
            scheme=lambda name: self._begin("nonlinear", schemes=name, compare=""),
            linear=lambda: self._begin("linear"),
            compare=lambda: self._begin("nonlinear", schemes=_FIRST_COMPARISON, compare="yes"),
            examples=lambda: self.show_page(self.gallery),
            open=self.file_menu.ask_and_open,
            resume=self._resume,
        )
        self.menu = MenuPage(session, actions)
        self.study = StudyPage(drafts["nonlinear"])
        self.study.add_back(self._resume)
        self.study.add_next(self._run_study, "&Run")
        self.study_result = StudyResultPage(lambda: self.show_page(self.study))
        self.settings = SchemeSettingsPage(drafts["nonlinear"], self._advise, lambda: self.show_page(self.study))
        self.wizards = {
            last.draft.kind: Wizard(last, self.show_page, self.show_menu, self._solve)
            for last in (self.settings, LinearSettingsPage(drafts["linear"]))
        }
        self.running = RunPage(self.show_menu, self.charts.present)
        self.pages: list[Page] = [self.preparing, self.greeting, self.menu, self.gallery, self.running]
        self.pages += [self.study, self.study_result, *(page for w in self.wizards.values() for page in w.pages)]
        for page in self.pages:
            self._stack.addWidget(page)
            page.charts_box.clicked.connect(self.charts.setVisible)
            self.charts.shown.connect(page.charts_box.setChecked)

    def _make_menus(self) -> None:
        go, about = QMenu("&Go", self), QMenu("He&lp", self)
        add_action(go, "Main &menu", self.show_menu, "Ctrl+M")
        add_action(go, "&Examples", lambda: self.show_page(self.gallery), "Ctrl+E")
        add_action(go, "&Run settings", self._resume, "Ctrl+R")
        add_action(go, "&Charts", self.charts.present, "Ctrl+G")
        add_action(about, "&Greeting", lambda: self.show_page(self.greeting))
        add_action(about, "&About", lambda: tell(self, "About SDE-MATH", _ABOUT, QMessageBox.Information))
        bar = QMenuBar()
        for menu in (self.file_menu, go, about):
            bar.addMenu(menu)
        self.setMenuBar(bar)

    @property
    def page(self) -> Page:
        return self.pages[self._stack.currentIndex()]

    def show_page(self, page: Page) -> None:
        """Leaving a page stops its work."""
        if page is not self.running:
            self.running.stop()
        self._preparation.cancel()
        self.preparing.spinner.stop()
        self.page.notice.say(None)
        self._stack.setCurrentWidget(page)
        page.entered()

    def show_menu(self) -> None:
        self.show_page(self.menu)

    def say(self, text: str | None, tone: Literal["info", "warning", "error"] = "info") -> None:
        self.page.notice.say(text, tone)

    def _prepare(self) -> None:
        self._preparation = Task(self)
        with collecting_warnings(pass_on=False) as self._early_warnings:
            needed = needs_preparing()
        if not needed:
            self._prepared(None, [])
            return
        self._preparation.progressed.connect(self.preparing.show_progress)
        self._preparation.succeeded.connect(self._prepared)
        self._preparation.failed.connect(lambda reason: self._prepared(None, [reason]))
        self.preparing.spinner.start()
        self._preparation.start(prepare)

    def _prepared(self, _: object, warnings: list[str]) -> None:
        self.show_page(self.greeting if self.session.greeting else self.menu)
        if self._first_problem:
            self.file_menu.open(self._first_problem)
        if sentences := [*self._early_warnings, *warnings]:
            self.say("\n".join(filter(None, [self.page.notice.text(), *sentences[:4]])), "warning")

    def _begin(self, kind: Kind, **fields: str) -> None:
        self.session.choose_kind(kind)
        self.session.draft.update(**fields)
        self.wizards[kind].start()

    def _resume(self, from_start: bool = False) -> None:
        wizard = self.wizards[self.session.kind]
        (wizard.start if from_start else wizard.resume)()

    def _start(
        self,
        title: str,
        job: Callable[[Draft], Callable[[], object]],
        done: Callable[[Any], None],
        back: Callable[[], None],
    ) -> None:
        def go_back(reason: str | None) -> None:
            back()
            self.say(reason, "error")

        draft = self.session.draft
        self.running.start(title, draft["title"] or "Your equation", job(draft), done, go_back)
        self.show_page(self.running)

    def _solve(self) -> None:
        def done(solutions: list[Solution]) -> None:
            self.session.runs.add(solutions)
            self.charts.present()

        self._start("Running", work.solving, done, self._resume)

    def _run_example(self, problem: Problem) -> None:
        displaced = self.session.take_up(problem)
        self.session.runs.show(self.session.runs.curves, False)
        self._solve()
        self.running.hint.setText(f"{problem.title}. {problem.description}")
        self.say(DISPLACED if displaced else None)

    def _advise(self) -> None:
        def done(advice: Advice) -> None:
            self._resume()
            self.settings.take_advice(advice)

        self._start("Choosing a scheme", work.advising, done, self._resume)

    def _run_study(self) -> None:
        def done(study: Study) -> None:
            self.show_page(self.study_result)
            self.study_result.show_study(study)

        self._start("Convergence study", work.studying, done, partial(self.show_page, self.study))

    def _session_changed(self) -> None:
        if not self._autosave.isActive():
            self._autosave.start(_AUTOSAVE_MILLISECONDS)
        self._show_title()

    def _show_title(self) -> None:
        draft = self.session.draft
        name = Path(draft["file"]).name or draft["title"][:60]
        self.setWindowTitle(
            f"{name}{' (changed)' * (draft.unsaved and bool(draft['file']))} – SDE-MATH" if name else "SDE-MATH"
        )

    def _store(self) -> None:
        try:
            self.session.store()
        except SDEMathError as error:
            if not self.page.notice.text():
                self.say(f"Your input will not be remembered, so use File → Save. {error}", "warning")

    def closeEvent(self, event: QCloseEvent | None) -> None:
        for timer in self.findChildren(QTimer):
            timer.stop()
        for task in self.findChildren(Task):
            task.cancel()
        self._store()
        self.charts.close()
