"""Checking a draft as it is typed, by the library's own readers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from sde_math.accuracy.closed_form import ClosedForm
from sde_math.accuracy.step_sizes import read_grids
from sde_math.common.errors import SDEMathError
from sde_math.formulas.conditions import read_condition
from sde_math.formulas.formula import read_formula, read_number
from sde_math.formulas.names import Scope
from sde_math.formulas.shapes import entry_field
from sde_math.formulas.syntax import parse
from sde_math.formulas.tokens import FormulaError
from sde_math.formulas.typeset import to_tex
from sde_math.gui.models.draft import Cell, Draft
from sde_math.gui.models.fields import DIMENSIONS, FIELDS, Matrix
from sde_math.gui.models.translation import option_value, sde_of
from sde_math.problem.grid import Grid, read_interval


@dataclass(frozen=True)
class Reading:
    """What came of one cell."""

    tex: str | None = None
    error: str | None = None
    unknown_name: str | None = None


def _error_of(check: Callable[..., object], *arguments: object) -> str | None:
    try:
        check(*arguments)
    except SDEMathError as error:
        return str(error)
    return None


def _read_option(draft: Draft, name: str) -> Any:
    declared, value = FIELDS[name].declared, option_value(draft, name)
    if declared is None or (value is None and not declared.is_needed):
        return declared and declared.default
    return declared.option.read("" if value is None else value, declared.name)


def _check_formulas(draft: Draft, name: str, read: Callable[[Any, Scope, str], object]) -> None:
    value = _read_option(draft, name) or {}
    for label, text in value.items() if isinstance(value, dict) else [("", value)]:
        read(text, draft.declarations().scope, f"{name}, {label}" if label else name)


def _grid(draft: Draft) -> Grid:
    return Grid.read(*(_read_option(draft, name) for name in ("t0", "t1", "dt")))


_IN_CONTEXT: dict[str, Callable[[Draft], object]] = {
    "variables": lambda draft: draft.declarations(dict.fromkeys(draft.parameters, "1")),
    "t1": lambda draft: read_interval(_read_option(draft, "t0"), draft["t1"]),
    "dt": _grid,
    "times": lambda draft: (times := _read_option(draft, "times")) and _grid(draft).through(np.array(times)),
    "observe": lambda draft: _check_formulas(draft, "observe", read_formula),
    "stop": lambda draft: _check_formulas(draft, "stop", read_condition),
    "dts": lambda draft: read_grids(_read_option(draft, "t0"), draft["t1"], _read_option(draft, "dts") or ()),
    "exact": lambda draft: (exact := option_value(draft, "exact")) and ClosedForm(sde_of(draft), exact),
}
"""Fields that can be wrong beside another, though right by themselves."""


def field_errors(draft: Draft, names: Iterable[str]) -> dict[str, str]:
    """By field. An error that a field only inherits from another is left to that one."""
    errors: dict[str, str] = {}
    for name in sorted(names, key=lambda name: name == "dt"):  # dt depends on t0 and t1
        if name in DIMENSIONS[draft.kind]:
            error = _error_of(draft.dimension, name)
        else:
            error = _error_of(_IN_CONTEXT[name], draft) if name in _IN_CONTEXT else _error_of(_read_option, draft, name)
        if error and error not in errors.values():
            errors[name] = error
    return errors


def parameter_errors(draft: Draft) -> dict[str, str]:
    errors = {name: _error_of(draft.declarations, {name: text}) for name, text in draft.parameters.items()}
    return {name: error for name, error in errors.items() if error}


def cell_readings(draft: Draft, matrix: Matrix) -> dict[Cell, Reading]:
    # A parameter whose value is still being typed must not turn every cell that uses it red.
    declarations = draft.declarations(draft.parameters | dict.fromkeys(parameter_errors(draft), "0.123"))
    scope = declarations.scope_of_time if matrix.entries == "formulas of t" else declarations.scope
    readings = {}
    for cell in draft.cells(matrix):
        reading = _read(draft.cell(matrix, cell), scope, matrix.entries == "numbers")
        if reading.error:
            field = entry_field(matrix.name, *cell[: 2 if matrix.columns else 1])
            reading = replace(reading, error=field + reading.error)
        readings[cell] = reading
    return readings


@lru_cache(maxsize=8192)
def _read(text: str, scope: Scope, constant: bool) -> Reading:
    try:
        if constant:
            read_number(text, "", scope)
        return Reading(tex=to_tex(read_formula(text, scope, "").tree))
    except SDEMathError as error:
        if isinstance(error, FormulaError) and error.unknown_name:
            return Reading(to_tex(parse(text, scope)), str(error), error.unknown_name)
        return Reading(error=str(error))
