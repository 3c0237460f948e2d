"""What has been typed into a wizard. It is all text, so that nothing is lost by being wrong or unfinished."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from sde_math.common.errors import SDEMathError
from sde_math.equations.declarations import Declarations
from sde_math.formulas.formula import read_integer
from sde_math.gui.models.fields import FIELDS, LARGEST_DIMENSION, MATRICES, Kind, Matrix
from sde_math.gui.models.observable import Observable
from sde_math.schemes.catalogue import DEFAULT_SCHEME, SCHEMES

Cell = tuple[int, int]

_DEFAULTS = {name: field.default for name, field in FIELDS.items()} | {
    "schemes": DEFAULT_SCHEME,
    "study_schemes": "euler milstein ito-1.5",
}


@lru_cache(maxsize=8)
def _declarations(n: int, names: str, parameters: tuple[tuple[str, str], ...]) -> Declarations:
    return Declarations(n, [name for name in re.split(r"[\s,;]+", names) if name] or None, dict(parameters))


class Draft(Observable):
    def __init__(self, kind: Kind) -> None:
        super().__init__()
        self.kind = kind
        self._fields: dict[str, str] = {}
        self._cells: dict[str, str] = {}  # also those outside the present size, in case it grows again
        self.parameters: dict[str, str] = {}
        self.unsaved = False

    def __getitem__(self, name: str) -> str:
        return self._fields.get(name, _DEFAULTS.get(name, ""))

    def update(self, **texts: str) -> None:
        if any(self[name] != text for name, text in texts.items()):
            self._fields |= texts
            self._changed()

    def cell(self, matrix: Matrix, cell: Cell) -> str:
        return self._cells.get(cell_key(matrix, cell), "")

    def fill(self, matrix: Matrix, texts: Mapping[Cell, str]) -> None:
        self._cells |= {cell_key(matrix, cell): text for cell, text in texts.items()}
        self._changed()

    def set_parameter(self, name: str, text: str | None) -> None:
        """None removes it."""
        if text is None:
            del self.parameters[name]
        else:
            self.parameters[name] = text
        self._changed()

    def _changed(self) -> None:
        self.unsaved = True
        self.notify()

    @property
    def has_equation(self) -> bool:
        return any(text.strip() for text in self._cells.values())

    @property
    def has_truncation(self) -> bool:
        """Whether C and q apply."""
        return self.kind == "nonlinear" and self.schemes() != ["euler"]

    def schemes(self, field: str = "schemes") -> list[str]:
        return [name for name in SCHEMES if name in self[field].split()]

    def dimension(self, name: str) -> int:
        return read_integer(self[name], name, 1 if name in ("n", "m") else 0, LARGEST_DIMENSION)

    def shape(self, matrix: Matrix) -> tuple[int, int]:
        return self.dimension(matrix.rows), self.dimension(matrix.columns) if matrix.columns else 1

    def cells(self, matrix: Matrix) -> Iterator[Cell]:
        rows, columns = self.shape(matrix)
        return ((row, column) for row in range(rows) for column in range(columns))

    def matrices(self) -> list[Matrix]:
        """Those that have cells at the present size; all of them while the size is wrong."""
        with suppress(SDEMathError):
            return [matrix for matrix in MATRICES[self.kind] if all(self.shape(matrix))]
        return list(MATRICES[self.kind])

    def declarations(self, parameters: Mapping[str, str] | None = None) -> Declarations:
        values = self.parameters if parameters is None else parameters
        return _declarations(self.dimension("n"), self["variables"], tuple(values.items()))

    def state(self) -> dict[str, Any]:
        tables = {"fields": self._fields, "cells": self._cells, "parameters": self.parameters}
        return {"kind": self.kind, "unsaved": self.unsaved, **{name: dict(table) for name, table in tables.items()}}

    def restore(self, state: object) -> None:
        """Take over whatever of a stored state is sound."""
        stored = state if isinstance(state, dict) else {}
        self._fields, self._cells, self.parameters = (
            {key: text for key, text in table.items() if isinstance(text, str)} if isinstance(table, dict) else {}
            for table in map(stored.get, ("fields", "cells", "parameters"))
        )
        self.unsaved = bool(stored.get("unsaved"))
        self.notify()


def cell_key(matrix: Matrix, cell: Cell) -> str:
    return f"{matrix.name} {cell[0]} {cell[1]}"
