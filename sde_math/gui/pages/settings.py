"""The wizard's last page: scheme, grid and accuracy, with the cost of the run shown as it is typed."""

from collections.abc import Callable

from PyQt5.QtCore import QTimer
from PyQt5.QtGui import QHideEvent
from PyQt5.QtWidgets import QCheckBox, QComboBox

from sde_math.accuracy.advice import Advice
from sde_math.common.wording import cost, counted, truncation_text
from sde_math.gui.models import work
from sde_math.gui.models.advising import LAPSED, adopt_advice, drop_stale_advice, has_lapsed_advice
from sde_math.gui.models.checks import field_errors
from sde_math.gui.models.draft import Draft
from sde_math.gui.models.fields import FIRST_SETTINGS, RUN_OPTIONS, run_options
from sde_math.gui.models.translation import has_varying_input
from sde_math.gui.pages.draft_page import FormPage
from sde_math.gui.tasks import Task
from sde_math.gui.widgets.basics import Banner, button, card, column, holder, label, row, scrolling
from sde_math.gui.widgets.forms import Form, SchemeTicks, Switch
from sde_math.schemes.catalogue import CATALOGUE, DEFAULT_SCHEME, SCHEMES
from sde_math.solving.solver import Estimate

_TYPING_PAUSE_MILLISECONDS = 200


class SettingsPage(FormPage):
    step = "Run"
    placed_by_hand: tuple[str, ...] = ()
    """All other options that the library declares appear under More settings."""

    def __init__(self, draft: Draft) -> None:
        super().__init__(
            draft,
            "Run settings",
            "The cost of the run is worked out as you type.",
            "Each iterated integral is a series that is cut off at q. A larger q is more accurate and dearer. "
            "Families that the structure of the noise makes exact get q = 0.",
        )
        names = run_options(draft.kind)
        switches = [name for name in names if RUN_OPTIONS[name].type is bool]
        others = [name for name in names if name not in (*FIRST_SETTINGS, *switches, *self.placed_by_hand)]
        self.forms = (
            Form(draft, [name for name in FIRST_SETTINGS if name in names], columns=3),
            Form(draft, [*others, *switches], columns=2),
        )
        self.more = QCheckBox("M&ore settings")
        self.more.toggled.connect(self.forms[1].setVisible)
        self.forms[1].hide()
        self.cost, self.truncation, self.warning = label("", "heading", wrap=True), label(wrap=True), Banner()
        self._estimating = Task(self)
        self._estimating.succeeded.connect(self._show_estimates)
        self._estimating.failed.connect(self._show_refusal)
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(lambda: self._estimating.start(work.estimating(draft)))
        self._switches = row(self.more, None, spacing=18)
        self._cost_card = card(self.cost, self.truncation, self.warning, None)
        grid = card(self.forms[0], self._switches, self.forms[1])
        self._cards = column(grid, self.message, self._cost_card, None, spacing=10)
        self._cards.setStretchFactor(self._cost_card, 1000)
        self.body.addWidget(scrolling(holder(self._cards)))

    def refresh(self) -> None:
        super().refresh()
        self._estimating.cancel()
        self._pause.stop()
        if any(self.draft[name] for name in self.forms[1].names):
            self.more.setChecked(True)
        self._cost_card.setVisible(self.is_right())
        if self.is_right():
            self.cost.setText("Working out the cost…")
            self.truncation.setEnabled(False)
            self.warning.say(None)
            self._pause.start(_TYPING_PAUSE_MILLISECONDS)

    def hideEvent(self, event: QHideEvent | None) -> None:
        if self.isHidden():
            self._pause.stop()
            self._estimating.cancel()

    def _show_estimates(self, estimates: dict[str, Estimate]) -> None:
        every = list(estimates.values())
        seconds, peak = sum(one.seconds for one in every), max(one.bytes for one in every)
        noise = every[0].noise_kind.replace("general", "general (non-commutative)")
        self.cost.setText(f"{counted(every[0].steps, 'step')}, {noise} noise: {cost(seconds, peak)}")
        lines = [
            (f"{CATALOGUE[name].label}: " if len(every) > 1 else "")
            + truncation_text(one.truncation).replace(" = ", "\u00a0=\u00a0")
            for name, one in estimates.items()
            if one.truncation
        ]
        self.truncation.setText("\n".join(lines) or self.without_q())
        self.truncation.setEnabled(True)
        self.warning.say("\n".join(dict.fromkeys(sentence for one in every for sentence in one.warnings)), "warning")

    def without_q(self) -> str:
        return "Euler needs only the Wiener increments, so nothing is truncated."

    def _show_refusal(self, reason: str) -> None:
        self._cost_card.hide()
        self.message.say(reason, "error")
        if self.notice.text() == reason:
            self.notice.say(None)
        self.allow_next(False)


class LinearSettingsPage(SettingsPage):
    placed_by_hand = ("hold",)

    def __init__(self, draft: Draft) -> None:
        super().__init__(draft)
        self.smooth = Switch(
            draft,
            "hold",
            "smooth",
            "&Integrate u(t) over each step",
            "Otherwise u is held at its value at the start of each step.",
        )
        self._switches.insertLayout(0, self.smooth.with_icon)

    def without_q(self) -> str:
        if self.draft["hold"] != "smooth" and has_varying_input(self.draft):
            return (
                "u(t) is held at its value at the start of each step, which changes the paths and the means. "
                "Tick “Integrate u(t) over each step” to make them exact."
            )
        exact = (
            ""
            if self.draft["stop"].strip()
            else " From a fixed start, means and variances are exact even for one path."
        )
        return f"Each step is drawn from its exact distribution.{exact}"


class SchemeSettingsPage(SettingsPage):
    def __init__(self, draft: Draft, advise: Callable[[], None], study: Callable[[], None]) -> None:
        super().__init__(draft)
        self.scheme = QComboBox()
        self.scheme.setAccessibleName("Scheme")
        self.scheme.setMaxVisibleItems(len(SCHEMES))
        self.scheme.addItems(scheme.label for scheme in map(CATALOGUE.__getitem__, SCHEMES))
        self.scheme.activated.connect(lambda index: draft.update(schemes=SCHEMES[index]))
        self.compare = QCheckBox("Co&mpare several on one Wiener path")
        self.compare.clicked.connect(self._switch_compare)
        draft.subscribe(lambda: drop_stale_advice(draft))
        self.ticks = SchemeTicks(draft, "schemes")
        self._cards.insertWidget(0, card(row(label("Scheme", "heading"), self.scheme, None, self.compare), self.ticks))
        self.tolerance = Form(draft, ["tolerance"])
        self.tolerance.setMaximumWidth(280)
        self.advise_button = button("C&hoose for me", advise)
        self.study_button = button("Convergence &study…", study)
        self.body.addLayout(row(self.tolerance, self.advise_button, None, self.study_button))

    def errors(self) -> dict[str, str]:
        errors = super().errors()
        if not self.draft.has_truncation:
            return {name: error for name, error in errors.items() if name not in ("c", "q")}
        return errors if self.draft.schemes() else errors | {"schemes": "Tick at least one scheme."}

    def refresh(self) -> None:
        schemes, comparing = self.draft.schemes(), bool(self.draft["compare"])
        self.compare.setChecked(comparing)
        self.ticks.setVisible(comparing)
        self.scheme.setVisible(not comparing)
        self.scheme.setCurrentIndex(SCHEMES.index(schemes[-1] if schemes else DEFAULT_SCHEME))
        for form, name in zip(self.forms, ("c", "q")):
            form.set_shown(name, self.draft.has_truncation)
        super().refresh()
        obstacles = field_errors(self.draft, ["t0", "t1", "paths", "tolerance"])
        self.tolerance.refresh(obstacles)
        self.advise_button.setEnabled(not obstacles)
        self.study_button.setEnabled(not field_errors(self.draft, ["t0", "t1", "c", "seed"]))
        if "tolerance" in obstacles and self.is_right():
            self.message.say(obstacles["tolerance"], "error")
        elif has_lapsed_advice(self.draft) and self.is_right():
            self.message.say(LAPSED, "warning")

    def submit(self) -> None:
        if self.tolerance.edits["tolerance"].hasFocus():
            self.advise_button.click()
        else:
            super().submit()

    def take_advice(self, advice: Advice) -> None:
        adopt_advice(self.draft, advice)
        self.notice.say(" ".join([f"Chose {advice}.", *advice.warnings]))

    def _switch_compare(self, ticked: bool) -> None:
        schemes = self.draft.schemes() or [DEFAULT_SCHEME]
        self.draft.update(compare="yes" if ticked else "", schemes=schemes[-1])
