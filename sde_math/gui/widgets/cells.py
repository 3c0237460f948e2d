"""The cells of a matrix, and the parameters that they use."""

from collections.abc import Mapping, Sequence

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtGui import QContextMenuEvent, QFocusEvent, QGuiApplication, QKeyEvent, QKeySequence
from PyQt5.QtWidgets import QGridLayout, QLineEdit, QToolButton, QWidget

from sde_math.gui.models.draft import Cell, Draft
from sde_math.gui.widgets.basics import column, holder, label, restyle, row
from sde_math.gui.widgets.forms import show_text

_PARAMETERS_PER_ROW = 4


class CellEdit(QLineEdit):
    pasted = pyqtSignal(str)
    focused = pyqtSignal()
    moved = pyqtSignal(int)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.matches(QKeySequence.Paste):
            self._paste()
        elif event and event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            self.moved.emit(1 if event.key() == Qt.Key.Key_Down else -1)
        else:
            super().keyPressEvent(event)

    def focusInEvent(self, event: QFocusEvent | None) -> None:
        super().focusInEvent(event)
        self.focused.emit()

    def contextMenuEvent(self, event: QContextMenuEvent | None) -> None:
        if event and (menu := self.createStandardContextMenu()):
            for action in menu.actions():
                if action.objectName() == "edit-paste":
                    action.triggered.disconnect()
                    action.triggered.connect(self._paste)
            menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            menu.popup(event.globalPos())

    def _paste(self) -> None:
        if clipboard := QGuiApplication.clipboard():
            self.pasted.emit(clipboard.text())


class CellGrid(QWidget):
    edited = pyqtSignal(tuple, str)
    pasted = pyqtSignal(tuple, str)
    focused = pyqtSignal(tuple)

    def __init__(self, row_names: Sequence[str], column_names: Sequence[str], least_width: int) -> None:
        super().__init__()
        self.headings = row_names, column_names
        self.edits: dict[Cell, CellEdit] = {}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 4, 0)
        grid.setSpacing(6)
        for j, name in enumerate(column_names):
            if name:
                grid.addWidget(label(name, "hint"), 0, j + 1, Qt.AlignmentFlag.AlignHCenter)
            grid.setColumnStretch(j + 1, 1)
        for i, row_name in enumerate(row_names):
            grid.addWidget(label(row_name, "hint"), i + 1, 0)
            for j, column_name in enumerate(column_names):
                self.edits[i, j] = edit = self._edit((i, j))
                edit.setMinimumWidth(least_width)
                edit.setAccessibleName(f"{row_name} {column_name}")
                grid.addWidget(edit, i + 1, j + 1)
        grid.setRowStretch(len(row_names) + 1, 1)

    def _edit(self, cell: Cell) -> CellEdit:
        edit = CellEdit()
        edit.textEdited.connect(lambda text: self.edited.emit(cell, text))
        edit.pasted.connect(lambda text: self.pasted.emit(cell, text))
        edit.focused.connect(lambda: self.focused.emit(cell))
        edit.moved.connect(
            lambda rows: self.edits.get((cell[0] + rows, cell[1]), edit).setFocus(Qt.FocusReason.TabFocusReason)
        )
        return edit


class ParameterPanel(QWidget):
    def __init__(self, draft: Draft) -> None:
        super().__init__()
        self._draft = draft
        self.edits: dict[str, QLineEdit] = {}
        self._rows = QWidget()
        self._layout = column(label("Parameters", "heading"), self._rows, spacing=4)
        self.setLayout(self._layout)

    def refresh(self, errors: Mapping[str, str]) -> bool:
        """Returns whether the fields were made anew."""
        changed = list(self.edits) != list(self._draft.parameters)
        if changed:
            self._rebuild()
        for name, edit in self.edits.items():
            show_text(edit, self._draft.parameters[name])
            restyle(edit, "wrong", name in errors and bool(edit.text()))
        self.setVisible(bool(self.edits))
        return changed

    def _rebuild(self) -> None:
        grid = QGridLayout()
        grid.setContentsMargins(0, 0, 0, 0)
        self.edits = {}
        for index, name in enumerate(self._draft.parameters):
            self.edits[name] = edit = QLineEdit()
            edit.setAccessibleName(f"Parameter {name}")
            edit.setPlaceholderText("value")
            edit.textEdited.connect(lambda text, name=name: self._draft.set_parameter(name, text))
            remove = QToolButton()
            remove.setText("×")
            remove.setAutoRaise(True)
            remove.setToolTip("Remove this parameter")
            remove.clicked.connect(lambda _, name=name: self._draft.set_parameter(name, None))
            line, place = divmod(index, _PARAMETERS_PER_ROW)
            grid.addWidget(label(f"{name} ="), line, 2 * place, Qt.AlignmentFlag.AlignRight)
            grid.addLayout(row(edit, remove, spacing=0), line, 2 * place + 1)
        for place in range(_PARAMETERS_PER_ROW):
            grid.setColumnStretch(2 * place + 1, 1)
        rows = holder(grid)
        self._layout.replaceWidget(self._rows, rows)
        self._rows.hide()
        self._rows.deleteLater()
        self._rows = rows
        rows.show()
