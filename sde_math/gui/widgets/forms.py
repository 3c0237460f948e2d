"""Widgets that are bound to the fields of a draft."""

from collections.abc import Mapping, Sequence

from PyQt5.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QSizePolicy, QWidget

from sde_math.gui.models.draft import Draft
from sde_math.gui.models.fields import FIELDS
from sde_math.gui.widgets.basics import holder, info_icon, label, restyle, row, tooltip
from sde_math.problem.declaring import Declaration
from sde_math.schemes.catalogue import CATALOGUE, SCHEMES


def show_text(edit: QLineEdit, text: str) -> None:
    """Leaves the cursor alone while the user types."""
    if edit.text() != text:
        edit.setText(text)
        edit.setCursorPosition(0)


class Form(QWidget):
    """Labelled fields, in as many columns as asked."""

    def __init__(self, draft: Draft, names: Sequence[str], columns: int = 1) -> None:
        super().__init__()
        self._draft = draft
        self.edits: dict[str, QLineEdit] = {}
        self._parts: dict[str, tuple[QWidget, QWidget]] = {}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(8)
        for index, name in enumerate(names):
            field = FIELDS[name]
            edit = (
                self._switch(name, field.declared)
                if field.declared and field.declared.type is bool
                else self._line(name)
            )
            edit.setObjectName(name)
            edit.setAccessibleName(field.label)
            edit.setToolTip(tooltip(field.help))
            self._parts[name] = label(field.label), holder(row(edit, info_icon(field.help), spacing=3))
            for offset, part in enumerate(self._parts[name]):
                grid.addWidget(part, index // columns, 2 * (index % columns) + offset)
            grid.setColumnStretch(2 * (index % columns) + 1, 1)

    def _line(self, name: str) -> QLineEdit:
        self.edits[name] = edit = QLineEdit()
        edit.setPlaceholderText(FIELDS[name].placeholder)
        edit.textEdited.connect(lambda text: self._draft.update(**{name: text}))
        return edit

    def _switch(self, name: str, declared: Declaration) -> QCheckBox:
        box, other = QCheckBox(), str(not declared.default).lower()
        box.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Fixed)
        box.clicked.connect(lambda ticked: self._draft.update(**{name: "" if ticked == declared.default else other}))
        self._draft.subscribe(lambda: box.setChecked((self._draft[name] == other) != declared.default))
        box.setChecked((self._draft[name] == other) != declared.default)
        return box

    @property
    def names(self) -> list[str]:
        return list(self._parts)

    def set_shown(self, name: str, shown: bool) -> None:
        for part in self._parts[name]:
            part.setVisible(shown)

    def refresh(self, errors: Mapping[str, str]) -> None:
        for name, edit in self.edits.items():
            show_text(edit, self._draft[name])
            restyle(edit, "wrong", name in errors)


class Switch(QCheckBox):
    """Ticked while a field holds a certain word."""

    def __init__(self, draft: Draft, name: str, word: str, text: str, explanation: str) -> None:
        super().__init__(text)
        self.setObjectName(name)
        self.setToolTip(tooltip(explanation))
        self.setChecked(draft[name] == word)
        self.clicked.connect(lambda ticked: draft.update(**{name: word if ticked else ""}))
        draft.subscribe(lambda: self.setChecked(draft[name] == word))
        self.with_icon = row(self, info_icon(explanation), None, spacing=3)


class SchemeTicks(QWidget):
    """The eleven schemes, by kind and order."""

    def __init__(self, draft: Draft, name: str) -> None:
        super().__init__()
        self._draft, self._name = draft, name
        self.boxes: dict[str, QCheckBox] = {}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(4)
        for line, text in enumerate(("Taylor–Itô", "Taylor–Stratonovich")):
            grid.addWidget(label(text), line, 0)
        for scheme in map(CATALOGUE.__getitem__, SCHEMES):
            box = QCheckBox(scheme.label.split()[-1])
            box.setAccessibleName(scheme.label)
            box.setToolTip(tooltip(f"{scheme.label}. {scheme.use}"))
            box.clicked.connect(self._store)
            grid.addWidget(box, int(scheme.calculus != "ito"), scheme.r)
            self.boxes[scheme.name] = box
        draft.subscribe(self._refresh)
        self._refresh()

    def _store(self) -> None:
        self._draft.update(**{self._name: " ".join(name for name, box in self.boxes.items() if box.isChecked())})

    def _refresh(self) -> None:
        for name, box in self.boxes.items():
            box.setChecked(name in self._draft.schemes(self._name))
