"""Asking for a file, and reporting an error."""

from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QDialog, QFileDialog, QMessageBox, QWidget

PROBLEM_FILES = ("Problem file (*.toml)",)
OPENABLE_FILES = ("Problem files and exports (*.toml *.npz *.csv)",)
DATA_FILES = ("CSV table (*.csv)", "NumPy archive (*.npz)")
PICTURE_FILES = ("PNG picture (*.png)", "SVG drawing (*.svg)", "PDF document (*.pdf)")


def ask_for_file(parent: QWidget, title: str, filters: tuple[str, ...], save_as: str | None = None) -> Path | None:
    """A file to open or, given a suggested name, one to save."""
    dialog = QFileDialog(parent, title)
    dialog.setNameFilters(filters)
    if save_as is None:
        dialog.setFileMode(QFileDialog.ExistingFile)
    else:

        def use_extension_of(chosen: str) -> None:
            dialog.setDefaultSuffix(chosen.rpartition(".")[2].rstrip(")"))

        # The dialog itself adds the extension, so that it asks before overwriting the right file.
        dialog.setAcceptMode(QFileDialog.AcceptSave)
        dialog.filterSelected.connect(use_extension_of)
        use_extension_of(filters[0])
        dialog.selectFile(save_as)
    accepted = dialog.exec() == QDialog.Accepted
    dialog.deleteLater()
    return Path(dialog.selectedFiles()[0]) if accepted else None


def tell(parent: QWidget | None, title: str, text: str, kind: QMessageBox.Icon = QMessageBox.Warning) -> None:
    box = QMessageBox(kind, title, text, QMessageBox.Ok, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    box.open()
