"""Makes the pictures in docs/ by driving the real application.

    python scripts/screenshots.py                    the pictures that the docs show
    python scripts/screenshots.py --all FOLDER 800x600    every page and chart, at that size

Without a display, run it under xvfb-run.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from PyQt5.QtWidgets import QApplication, QWidget

from sde_math.gui.application import make_application
from sde_math.gui.charts_window import TABS
from sde_math.gui.main_window import MainWindow
from sde_math.gui.pages.matrix import MatrixPage
from sde_math.problem.examples import example

IN_THE_DOCS = (
    "menu",
    "test-system-diffusion",
    "test-system-run",
    "charts-compare-difference",
    "charts-lorenz",
    "study-result",
)
Shot = tuple[str, QWidget]


def wait(until: Callable[[], bool] = lambda: True, seconds: float = 0.5) -> None:
    """Let the application run until the condition holds, and then for a moment more."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.005)
        if not until():
            end = time.monotonic() + seconds


def wait_for_work(window: MainWindow) -> None:
    wait(lambda: not window.running.task.running)


def opening(window: MainWindow) -> Iterator[Shot]:
    yield "preparing", window
    wait(lambda: window.page is window.greeting)
    for name in ("greeting", "menu", "gallery"):
        window.show_page(getattr(window, name))
        yield name, window
    window.menu.scheme_buttons["ito-1.5"].click()
    window.wizards["nonlinear"].resume()
    yield "empty-drift", window
    assert isinstance(window.page, MatrixPage)
    window.page.grid.edits[0, 0].insert("-k x1^2/(1 + x2)")
    yield "unknown-name", window


def wizards(window: MainWindow) -> Iterator[Shot]:
    for name in ("abstract-linear", "heston", "test-system"):
        window.session.take_up(example(name))
        wizard = window.wizards[window.session.kind]
        for page in wizard.pages:
            wizard.go_to(page)
            wait(lambda page=page, last=wizard.last: page is not last or not last.cost.text().endswith("…"), 0.05)
            yield f"{name}-{page.step.lower()}", window


def comparing(window: MainWindow) -> Iterator[Shot]:
    draft = window.session.draft
    draft.update(schemes="ito-3.0", dt="0.001", c="1")
    yield "hopeless", window
    draft.update(c="auto", paths="2000")
    wait(lambda: not window.settings.cost.text().endswith("…"))
    yield "capped", window
    window.page.submit()
    wait(lambda: "left" in window.running.status.text(), 0.05)
    yield "running", window
    window.wizards["nonlinear"].resume()
    schemes = "euler milstein ito-1.5 ito-2.0 stratonovich-1.5 stratonovich-2.0 ito-2.5"
    draft.update(compare="yes", schemes=schemes, dt="0.04", paths="200")
    wait(lambda: not window.settings.cost.text().endswith("…"))
    yield "compare", window
    window.page.submit()
    wait_for_work(window)
    yield "finished", window
    for index, view in enumerate(TABS):
        window.charts.tabs.setCurrentIndex(index)
        yield f"charts-compare-{view}", window.charts


def accuracy(window: MainWindow) -> Iterator[Shot]:
    window.wizards["nonlinear"].resume()
    window.settings.advise_button.click()
    wait_for_work(window)
    yield "advised", window
    window.settings.study_button.click()
    yield "study", window
    window.page.submit()
    wait_for_work(window)
    yield "study-result", window


def examples(window: MainWindow) -> Iterator[Shot]:
    for name, tile in window.gallery.tiles.items():
        tile.click()
        wait_for_work(window)
        yield f"charts-{name}", window.charts


def main() -> None:
    parser = argparse.ArgumentParser(description="Makes the pictures in docs/.")
    parser.add_argument("--all", nargs=2, metavar=("FOLDER", "SIZE"))
    every = parser.parse_args().all
    folder = Path(every[0]) if every else Path(__file__).parents[1] / "docs" / "images"
    folder.mkdir(parents=True, exist_ok=True)
    size = [int(number) for number in (every[1] if every else "860x600").split("x")]
    with tempfile.TemporaryDirectory() as home:
        os.environ["SDE_MATH_HOME"] = home
        application = make_application()
        window = MainWindow()
        for widget in (window, window.charts):
            widget.resize(*size)
        window.show()
        for tour in (opening, wizards, comparing, accuracy, examples):
            for name, widget in tour(window):
                if every or name in IN_THE_DOCS:
                    wait()
                    widget.grab().save(str(folder / f"{name}.png"))
        window.close()
        application.quit()


if __name__ == "__main__":
    main()
