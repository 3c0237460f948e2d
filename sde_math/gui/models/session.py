"""Everything that the application remembers, and the file in which it does."""

import json
from pathlib import Path
from typing import Any

from sde_math.common.errors import SDEMathError
from sde_math.common.files import check_output, make_folder, read_text, write_text
from sde_math.common.paths import user_path
from sde_math.common.settings import data_folder
from sde_math.gui.models.draft import Draft
from sde_math.gui.models.fields import MATRICES, Kind
from sde_math.gui.models.observable import Observable
from sde_math.gui.models.runs import Runs
from sde_math.gui.models.translation import problems_of, state_of
from sde_math.problem.problem_file import Problem
from sde_math.results.opening import open_problem

_FORMAT = 1
_MOST_RECENT = 8
_FILE_BYTES = 50_000_000


class Session(Observable):
    def __init__(self) -> None:
        super().__init__()
        self.runs = Runs()
        self._path = data_folder() / "session.json"
        stored = self._stored()
        self.greeting: bool = stored.get("greeting") is not False
        recent = stored.get("recent")
        self.recent: list[str] = [name for name in recent if isinstance(name, str)] if isinstance(recent, list) else []
        self.kind: Kind = "linear" if stored.get("kind") == "linear" else "nonlinear"
        self.replaced: dict[str, Any] | None = stored["replaced"] if isinstance(stored.get("replaced"), dict) else None
        """Unsaved input that made way for another problem."""
        self.drafts = {kind: Draft(kind) for kind in MATRICES}
        for kind, draft in self.drafts.items():
            draft.restore(stored.get(kind))
            draft.subscribe(self.notify)

    def _stored(self) -> dict[str, Any]:
        try:
            stored = json.loads(read_text(self._path, _FILE_BYTES))
        except (ValueError, RecursionError):  # none yet, or damaged
            return {}
        return stored if isinstance(stored, dict) else {}

    def store(self) -> None:
        state = {"format": _FORMAT, "greeting": self.greeting, "recent": self.recent, "kind": self.kind}
        drafts = {kind: draft.state() for kind, draft in self.drafts.items()}
        make_folder(self._path.parent)
        write_text(self._path, json.dumps({**state, **drafts, "replaced": self.replaced}, indent=1))

    @property
    def draft(self) -> Draft:
        return self.drafts[self.kind]

    def choose_kind(self, kind: Kind) -> None:
        self.kind = kind
        self.notify()

    def set_greeting(self, wanted: bool) -> None:
        self.greeting = wanted
        self.notify()

    def replace_draft(self, state: dict[str, Any]) -> bool:
        """Returns whether unsaved input had to make way."""
        self.kind = "linear" if state.get("kind") == "linear" else "nonlinear"
        displaces = self.draft.unsaved and self.draft.has_equation
        if displaces:
            self.replaced = self.draft.state()
        self.draft.restore(state)
        return displaces

    def take_up(self, problem: Problem, file: Path | None = None) -> bool:
        state = state_of(problem)
        state["fields"]["file"] = str(file or "")
        return self.replace_draft(state)

    def open(self, name: str) -> bool:
        path = user_path(name).absolute()
        # Save must never write over an export, or over the settings that belong to one.
        displaces = self.take_up(open_problem(name), path if path.suffix.lower() == ".toml" else None)
        if path.is_file():
            self._remember(path)
        return displaces

    def problem(self) -> Problem:
        try:
            return problems_of(self.draft)[0]
        except SDEMathError as error:
            raise SDEMathError(f"The equation is not complete yet. {error} What you typed is kept.") from None

    def save(self, path: Path) -> None:
        self.problem().save(check_output(path, [".toml"]))
        self.draft.update(file=str(path.absolute()))
        self.draft.unsaved = False
        self._remember(path.absolute())

    def _remember(self, path: Path) -> None:
        self.recent = list(dict.fromkeys([str(path), *self.recent]))[:_MOST_RECENT]
        self.notify()
