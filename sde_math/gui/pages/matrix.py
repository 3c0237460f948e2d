"""The one page type for every vector and matrix."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QSizePolicy, QWidget

from sde_math.common.errors import SDEMathError, quoted
from sde_math.formulas.pasted import split_block
from sde_math.gui.models.checks import Reading, cell_readings, parameter_errors
from sde_math.gui.models.draft import Cell, Draft
from sde_math.gui.models.fields import Matrix
from sde_math.gui.pages.draft_page import DraftPage
from sde_math.gui.widgets.basics import button, card, restyle, row, scrolling
from sde_math.gui.widgets.cells import CellGrid, ParameterPanel
from sde_math.gui.widgets.forms import show_text
from sde_math.gui.widgets.typeset import Typeset

_MOST_TYPESET_CELLS, _MOST_TYPESET_ROWS = 30, 6
_PASTE = "A block copied from a spreadsheet fills the cells from the one that you paste it in."
_EXPLANATIONS = {
    "numbers": f"Numbers such as 0.5, 1e-3, 1/3 or 2*pi, and parameters.\n{_PASTE}",
    "formulas": "Use + - * / ^ and brackets, t, pi, e, and sin, cos, tan, exp, log, sqrt, abs, sign, min, max, "
    f"Heaviside and more. 2x1 is 2*x1. Any other name is offered as a parameter.\n{_PASTE}",
}


class MatrixPage(DraftPage):
    def __init__(self, draft: Draft, matrix: Matrix) -> None:
        super().__init__(draft, matrix.title, matrix.hint, _EXPLANATIONS[matrix.entries.split()[0]])
        self.matrix, self.step = matrix, matrix.step
        self.grid = CellGrid([], [], 0)
        self._current: Cell = (0, 0)
        self._readings: dict[Cell, Reading] = {}
        self._unknown_name = ""
        self._area = scrolling(self.grid)
        self.parameters = ParameterPanel(draft)
        self._parameter_area = scrolling(self.parameters)
        self.offer = button("", self._add_parameter)
        self.zeros = button("Fill with &0", self._fill_with_zeros)
        self.preview = Typeset(zoom=1.25)
        self.message.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Preferred)
        self.body.addWidget(self._area, 1000)
        self.body.addLayout(row(self.message, self.offer, self.zeros))
        self.body.addWidget(self._parameter_area)
        self.body.addWidget(card(self.preview), 1)

    def is_right(self) -> bool:
        readings = cell_readings(self.draft, self.matrix).values()
        return not parameter_errors(self.draft) and not any(reading.error for reading in readings)

    def refresh(self) -> None:
        rebuilt = self._fit_grid()
        self._readings = cell_readings(self.draft, self.matrix)
        wrong_parameters = parameter_errors(self.draft)
        for cell, edit in self.grid.edits.items():
            show_text(edit, self.draft.cell(self.matrix, cell))
            restyle(edit, "wrong", bool(self._readings[cell].error and edit.text().strip()))
        if self.parameters.refresh(wrong_parameters) or rebuilt:
            self.order_tabs()
        self._parameter_area.setVisible(bool(self.draft.parameters))
        self._parameter_area.setFixedHeight(min(self.parameters.sizeHint().height(), 110))
        self.allow_next(not wrong_parameters and not self._wrong_cells())
        self._explain()

    def first_focus(self) -> QWidget:
        wrong = [self.grid.edits[cell] for cell in self._wrong_cells()]
        parameters = [self.parameters.edits[name] for name in parameter_errors(self.draft)]
        return [*wrong, *parameters, self.grid.edits[0, 0]][0]

    def submit(self) -> None:
        if self.is_right():
            super().submit()
        else:
            self.first_focus().setFocus(Qt.FocusReason.TabFocusReason)

    def _wrong_cells(self) -> list[Cell]:
        return [cell for cell, reading in self._readings.items() if reading.error]

    def _fit_grid(self) -> bool:
        variables = list(self.draft.declarations({}).variables)

        def names(dimension: str | None, prefix: str = "") -> list[str]:
            if dimension in (None, "n"):
                return [prefix + name for name in variables] if dimension else [""]
            letter = {"m": "dw", "k": "u", "outputs": "y"}[str(dimension)]
            return [f"{letter}{number + 1}" for number in range(self.draft.dimension(str(dimension)))]

        headings = names(self.matrix.rows, "" if self.matrix.name == "x0" else "d"), names(self.matrix.columns)
        if headings == self.grid.headings:
            return False
        self._current = (0, 0)
        self.grid = CellGrid(*headings, 64 if self.matrix.entries == "numbers" else 130)
        self.grid.edited.connect(lambda cell, text: self.draft.fill(self.matrix, {cell: text}))
        self.grid.pasted.connect(self._paste)
        self.grid.focused.connect(self._focus_on)
        self._area.setWidget(self.grid)
        self._area.setMaximumHeight(self.grid.sizeHint().height() + (18 if len(headings[1]) > 4 else 2))
        return True

    def _focus_on(self, cell: Cell) -> None:
        self._current = cell
        self._area.ensureWidgetVisible(self.grid.edits[cell], 10, 10)
        self._explain()

    def _explain(self) -> None:
        """Of the cell being typed in if that is wrong, and otherwise of the first wrong one."""
        wrong = sorted(self._wrong_cells(), key=lambda cell: cell != self._current)
        typed = [self._readings[cell] for cell in wrong if self.draft.cell(self.matrix, cell).strip()]
        errors = [*(reading.error for reading in typed), *parameter_errors(self.draft).values()]
        empty = len(wrong) - len(typed)
        if errors:
            self.message.say(errors[0], "error")
        else:
            self.message.say(
                f"{empty} of {len(self._readings)} still to fill in." if empty else "Understood as shown below."
            )
        self._unknown_name = (typed[0].unknown_name or "") if typed else ""
        self.offer.setText(f"&Add {quoted(self._unknown_name, 16)} as a parameter")
        self.offer.setVisible(bool(self._unknown_name))
        self.zeros.setVisible(bool(empty) and not errors)
        self._typeset()

    def _typeset(self) -> None:
        rows, columns = self.draft.shape(self.matrix)
        tex = {cell: reading.tex or "?" for cell, reading in self._readings.items()}
        if rows * columns <= _MOST_TYPESET_CELLS and rows <= _MOST_TYPESET_ROWS:
            self.preview.show_matrix(
                f"{self.matrix.symbol} =", [[tex[i, j] for j in range(columns)] for i in range(rows)]
            )
        else:
            place = ",".join(str(index + 1) for index in self._current[: 2 if self.matrix.columns else 1])
            self.preview.show_formula(f"{{{self.matrix.symbol}}}[{place}] = {tex[self._current]}")

    def _add_parameter(self) -> None:
        name = self._unknown_name
        try:
            self.draft.declarations(dict.fromkeys([*self.draft.parameters, name], "1"))
        except SDEMathError as error:
            self.message.say(str(error), "error")
            return
        self.draft.set_parameter(name, "")
        self.parameters.edits[name].setFocus()

    def _fill_with_zeros(self) -> None:
        self.draft.fill(self.matrix, {cell: "0" for cell, edit in self.grid.edits.items() if not edit.text().strip()})
        if self.next_button:
            self.next_button.setFocus()

    def _paste(self, origin: Cell, text: str) -> None:
        try:
            block = split_block(text)
        except SDEMathError as error:
            self.notice.say(str(error), "error")
            return
        rows, columns = self.draft.shape(self.matrix)
        if len(block) == len(block[0]) == 1:
            self.grid.edits[origin].insert(block[0][0])
            return
        if (len(block) == columns == 1) or (len(block[0]) == rows == 1):  # a vector fits whichever way it lay
            block = [list(line) for line in zip(*block)]
        cells = {(origin[0] + i, origin[1] + j): entry for i, line in enumerate(block) for j, entry in enumerate(line)}
        self.draft.fill(self.matrix, cells)
        if max(cells) not in self.grid.edits:
            self.notice.say(
                f"The pasted block is {len(block)}×{len(block[0])}, and reaches beyond this {rows}×{columns} matrix. "
                "The rest will appear if you enlarge the dimensions.",
                "warning",
            )
