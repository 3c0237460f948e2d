"""Small widgets, made the same way everywhere."""

import html
from collections.abc import Callable
from typing import Literal

from PyQt5.QtCore import QSize, Qt
from PyQt5.QtGui import QColor, QKeySequence
from PyQt5.QtWidgets import (
    QAction,
    QBoxLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QPushButton,
    QScrollArea,
    QToolButton,
    QToolTip,
    QVBoxLayout,
    QWidget,
)
from pyqtspinner import WaitingSpinner

from sde_math.gui.theme import ACCENT, icon

_WINDOW_FRAME = QSize(8, 40)

Item = QWidget | QLayout | None
"""None is stretchable space."""


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    """Always plain text: a <b> in a user's title stays a <b>."""
    made = QLabel(text)
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setProperty("role", role)
    made.setWordWrap(wrap)
    return made


def without_arguments(action: Callable[[], object]) -> Callable[..., None]:
    """Qt would pass a button's checked state to any action that can take it."""

    def slot(*_: object) -> None:
        action()

    return slot


def button(text: str, action: Callable[[], object], role: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setProperty("role", role)
    made.clicked.connect(without_arguments(action))
    return made


def add_action(menu: QMenu, text: str, action: Callable[[], object], keys: str = "") -> QAction:
    made = QAction(text, menu)
    made.setShortcut(QKeySequence(keys))
    made.triggered.connect(without_arguments(action))
    menu.addAction(made)
    return made


def tooltip(text: str) -> str:
    """Rich text, because only that is wrapped."""
    return "".join(f"<p>{html.escape(paragraph)}</p>" for paragraph in text.split("\n"))


def show_tooltip(widget: QWidget) -> None:
    QToolTip.showText(widget.mapToGlobal(widget.rect().bottomLeft()), widget.toolTip(), widget)


def info_icon(text: str) -> QToolButton:
    """Not a tab stop: F1 shows the same text for whatever has the focus."""
    made = QToolButton()
    made.setProperty("role", "info")
    made.setIcon(icon("info"))
    made.setIconSize(QSize(18, 18))
    made.setToolTip(tooltip(text))
    made.setAccessibleName("Information")
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    made.clicked.connect(lambda: show_tooltip(made))
    return made


def restyle(widget: QWidget, name: str, value: object) -> None:
    """Set a property that the style sheet selects on."""
    if (widget.property(name) or False) != value and (style := widget.style()):
        widget.setProperty(name, value)
        style.unpolish(widget)
        style.polish(widget)


class Banner(QLabel):
    """A message that takes no room while there is none."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setProperty("tone", "info")
        self.hide()

    def say(self, text: str | None, tone: Literal["info", "warning", "error"] = "info") -> None:
        self.setText(text or "")
        restyle(self, "tone", tone)
        self.setVisible(bool(text))


def _filled(layout: QBoxLayout, items: tuple[Item, ...], spacing: int) -> QBoxLayout:
    layout.setSpacing(spacing)
    layout.setContentsMargins(0, 0, 0, 0)
    for item in items:
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item)
        else:
            layout.addWidget(item)
    return layout


def row(*items: Item, spacing: int = 8) -> QBoxLayout:
    return _filled(QHBoxLayout(), items, spacing)


def column(*items: Item, spacing: int = 8) -> QBoxLayout:
    return _filled(QVBoxLayout(), items, spacing)


def holder(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def card(*items: Item) -> QFrame:
    frame = QFrame()
    frame.setProperty("role", "card")
    layout = column(*items)
    layout.setContentsMargins(14, 12, 14, 12)
    frame.setLayout(layout)
    return frame


def scrolling(content: QWidget | None = None, *, on_card: bool = False) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    if content:
        area.setWidget(content)
    if on_card:
        area.setStyleSheet("QScrollArea, QScrollArea > QWidget > QWidget { background: transparent; }")
    return area


def spinner(parent: QWidget, radius: int) -> WaitingSpinner:
    return WaitingSpinner(
        parent,
        center_on_parent=False,
        lines=12,
        line_length=radius,
        line_width=max(radius // 4, 3),
        radius=radius,
        speed=1.0,
        color=QColor(ACCENT),
    )


def resize_within_screen(window: QWidget, width: int, height: int) -> None:
    screen = window.screen()
    room = screen.availableSize() - _WINDOW_FRAME if screen else QSize(width, height)
    window.resize(QSize(width, height).boundedTo(room))


def chain_tabs(widgets: list[QWidget]) -> None:
    for first, second in zip(widgets, widgets[1:]):
        QWidget.setTabOrder(first, second)
