"""Opening and saving problems."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt5.QtGui import QGuiApplication, QKeySequence
from PyQt5.QtWidgets import QAction, QMenu, QWidget

from sde_math.common.errors import SDEMathError, collecting_warnings
from sde_math.gui.models.session import Session
from sde_math.gui.widgets.basics import without_arguments
from sde_math.gui.widgets.dialogs import OPENABLE_FILES, PROBLEM_FILES, ask_for_file

DISPLACED = "Your unsaved input is kept: File → Restore replaced input."


def add_action(menu: QMenu, text: str, action: Callable[[], object], keys: str = "") -> QAction:
    made = QAction(text, menu)
    made.setShortcut(QKeySequence(keys))
    made.triggered.connect(without_arguments(action))
    menu.addAction(made)
    return made


class FileMenu(QMenu):
    def __init__(
        self, window: QWidget, session: Session, resume: Callable[[bool], None], say: Callable[..., None]
    ) -> None:
        """`resume` shows the draft, from its first page if told so, and `say` a message with its tone."""
        super().__init__("&File", window)
        self._window, self._session, self._resume, self._say = window, session, resume, say
        add_action(self, "&New", self._new, "Ctrl+N")
        add_action(self, "&Open…", self.ask_and_open, "Ctrl+O")
        self.recent = QMenu("Open &recent", self)
        self.addMenu(self.recent)
        self._restore = add_action(self, "Res&tore replaced input", self._restore_replaced)
        self.addSeparator()
        add_action(self, "&Save", partial(self._save, ask=False), "Ctrl+S")
        add_action(self, "Save &as…", partial(self._save, ask=True), "Ctrl+Shift+S")
        add_action(self, "&Copy as Python", self._copy_as_python, "Ctrl+Shift+C")
        self.addSeparator()
        add_action(self, "&Quit", window.close, "Ctrl+Q")
        self.aboutToShow.connect(self._refresh)

    def _refresh(self) -> None:
        self._restore.setEnabled(self._session.replaced is not None)
        self.recent.clear()
        for name in self._session.recent:
            add_action(self.recent, name.replace("&", "&&"), partial(self.open, name))
        self.recent.setEnabled(bool(self._session.recent))

    def ask_and_open(self) -> None:
        if path := ask_for_file(self._window, "Open a problem", OPENABLE_FILES):
            self.open(str(path))

    def open(self, name: str) -> None:
        try:
            with collecting_warnings(pass_on=False) as warnings:
                if name.lower().endswith(".npz"):
                    self._session.runs.open(name)
                displaced = self._session.open(name)
        except SDEMathError as error:
            self._say(" ".join([str(error), *warnings]), "error")
            return
        self._show_draft(displaced, f"Opened {Path(name).name}.", *warnings)

    def _new(self) -> None:
        self._show_draft(self._session.replace_draft({"kind": self._session.kind}), start=True)

    def _restore_replaced(self) -> None:
        state, self._session.replaced = self._session.replaced, None
        if state:
            self._show_draft(self._session.replace_draft(state))

    def _show_draft(self, displaced: bool, *sentences: str, start: bool = False) -> None:
        self._resume(start)
        self._say(" ".join([*sentences, *[DISPLACED] * displaced]), "info")

    def _save(self, *, ask: bool) -> None:
        known = self._session.draft["file"]
        try:
            self._session.problem()  # no point in asking for a name if there is nothing to save
            path = (
                Path(known)
                if known and not ask
                else ask_for_file(self._window, "Save the problem", PROBLEM_FILES, known or "problem")
            )
            if path:
                self._session.save(path)
                self._say(f"Saved {path}", "info")
        except SDEMathError as error:
            self._say(str(error), "error")

    def _copy_as_python(self) -> None:
        try:
            script = self._session.problem().to_python()
        except SDEMathError as error:
            self._say(str(error), "error")
            return
        if clipboard := QGuiApplication.clipboard():
            clipboard.setText(script)
            self._say("Copied a script that solves this problem.", "info")
