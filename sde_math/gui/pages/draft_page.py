"""Pages that edit a draft, and check it as it is typed."""

from PyQt5.QtWidgets import QWidget

from sde_math.gui.models.checks import field_errors
from sde_math.gui.models.draft import Draft
from sde_math.gui.models.fields import DIMENSIONS
from sde_math.gui.pages.opening import ITO_EQUATION, LINEAR_EQUATION, OUTPUT_EQUATION, STRATONOVICH_EQUATION
from sde_math.gui.pages.page import Page
from sde_math.gui.widgets.basics import Banner, card, column, holder, scrolling
from sde_math.gui.widgets.forms import Form, Switch
from sde_math.gui.widgets.typeset import Typeset


class DraftPage(Page):
    step = ""
    """Its name in the row of steps."""

    def __init__(self, draft: Draft, title: str, hint: str, explanation: str) -> None:
        super().__init__(title, hint, explanation)
        self.draft = draft
        self.message = Banner()
        draft.subscribe(self._on_change)

    def is_right(self) -> bool:
        raise NotImplementedError

    def refresh(self) -> None:
        """Show the draft, and what is wrong with it."""
        raise NotImplementedError

    def entered(self) -> None:
        self.refresh()
        super().entered()

    def allow_next(self, allowed: bool) -> None:
        if self.next_button:
            self.next_button.setEnabled(allowed)

    def _on_change(self) -> None:
        if self.isVisible():
            self.notice.say(None)
            self.refresh()


class FormPage(DraftPage):
    """A page of labelled fields."""

    forms: tuple[Form, ...] = ()

    def errors(self) -> dict[str, str]:
        return field_errors(self.draft, [name for form in self.forms for name in form.edits])

    def is_right(self) -> bool:
        return not self.errors()

    def refresh(self) -> None:
        errors = self.errors()
        for form in self.forms:
            form.refresh(errors)
        self.message.say(next(iter(errors.values()), None), "error")
        self.allow_next(not errors)

    def first_focus(self) -> QWidget:
        edits = {name: edit for form in self.forms for name, edit in form.edits.items()}
        return edits[next(name for name in (*self.errors(), *edits) if name in edits)]


class SizePage(FormPage):
    step = "Size"

    def __init__(self, draft: Draft) -> None:
        super().__init__(
            draft,
            "Dimensions",
            "The size of the system. Changing it later keeps what you have typed.",
            "n equations are driven by m independent Wiener processes. Correlated noise is written into the "
            "diffusion matrix: the rows (1, 0) and (0.6, 0.8) give a correlation of 0.6.",
        )
        self.forms = (Form(draft, (*DIMENSIONS[draft.kind], "variables", "title"), columns=2),)
        self._equation = Typeset(zoom=1.3)
        fields = column(self.forms[0], spacing=12)
        if draft.kind == "nonlinear":
            self.stratonovich = Switch(
                draft,
                "calculus",
                "stratonovich",
                "My equation is written in the &Stratonovich sense",
                "This says how your equation is meant, and has nothing to do with the choice of scheme. "
                "The drift is converted to the Itô form, which every scheme solves.",
            )
            fields.addLayout(self.stratonovich.with_icon)
        self._sizes = Typeset(zoom=1.0)
        preview = card(None, self._equation, self._sizes, None)
        content = column(card(fields), self.message, preview, spacing=12)
        content.setStretchFactor(preview, 1)
        self.body.addWidget(scrolling(holder(content)))

    def refresh(self) -> None:
        super().refresh()
        nonlinear = STRATONOVICH_EQUATION if self.draft["calculus"] == "stratonovich" else ITO_EQUATION
        linear = rf"{LINEAR_EQUATION},\qquad {OUTPUT_EQUATION}"
        self._equation.show_formula(linear if self.draft.kind == "linear" else nonlinear)
        if self.is_right():
            vectors = (r"\mathbf{x}", r"\mathbf{w}", r"\mathbf{u}", "y")
            sizes = zip(vectors, map(self.draft.dimension, DIMENSIONS[self.draft.kind]))
            self._sizes.show_formula(r",\qquad ".join(rf"{name} \in \mathbb{{R}}^{{{n}}}" for name, n in sizes if n))
