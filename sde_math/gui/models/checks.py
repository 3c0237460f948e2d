"""Checking a draft as it is typed, by the library's own readers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from sde_math.accuracy.convergence import read_grids, read_refinement
from sde_math.accuracy.pathwise import ClosedForm
from sde_math.common.errors import SDEMathError
from sde_math.formulas.formula import read_formula, read_integer, read_number, read_positive
from sde_math.formulas.names import Scope
from sde_math.formulas.shapes import entry_field
from sde_math.formulas.syntax import parse
from sde_math.formulas.tokens import FormulaError
from sde_math.formulas.typeset import to_tex
from sde_math.gui.models.draft import Cell, Draft
from sde_math.gui.models.fields import DIMENSIONS, Matrix
from sde_math.gui.models.translation import exact_solution, sde_of, step_sizes
from sde_math.integrals.noise import read_seed
from sde_math.problem.grid import Grid, read_interval
from sde_math.problem.options import MOST, q_from_text, read_c, read_fixed_q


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


def _optional_count(name: str, least: int) -> Callable[[Draft], object]:
    return lambda draft: draft[name].strip() and read_integer(draft[name], name, least, MOST)


_CHECKS: dict[str, Callable[[Draft], object]] = {
    "variables": lambda draft: draft.declarations(dict.fromkeys(draft.parameters, "1")),
    "t0": lambda draft: read_number(draft["t0"], "t0"),
    "t1": lambda draft: read_interval(draft["t0"], draft["t1"]),
    "dt": lambda draft: Grid.read(draft["t0"], draft["t1"], draft["dt"]),
    "c": lambda draft: read_c(draft["c"].strip() or "auto"),
    "seed": lambda draft: read_seed(draft["seed"].strip() or None),
    "paths": lambda draft: read_integer(draft["paths"], "paths", 1, MOST),
    "q": lambda draft: read_fixed_q(q_from_text(draft["q"])),
    "keep": _optional_count("keep", 0),
    "save_every": _optional_count("save_every", 1),
    "time_limit": lambda draft: draft["time_limit"].strip() and read_positive(draft["time_limit"], "time_limit"),
    "tolerance": lambda draft: read_positive(draft["tolerance"], "tolerance"),
    "dts": lambda draft: read_grids(draft["t0"], draft["t1"], step_sizes(draft)),
    "study_paths": lambda draft: read_integer(draft["study_paths"], "paths", 2, MOST),
    "exact": lambda draft: exact_solution(draft) and ClosedForm(sde_of(draft), exact_solution(draft)),
    "refinement": lambda draft: read_refinement(draft["refinement"]),
}


def field_errors(draft: Draft, names: Iterable[str]) -> dict[str, str]:
    """By field. An error that a field only inherits from another is left to that one."""
    errors: dict[str, str] = {}
    for name in sorted(names, key=lambda name: name == "dt"):  # dt depends on t0 and t1
        if name in DIMENSIONS[draft.kind]:
            error = _error_of(draft.dimension, name)
        else:
            error = _error_of(_CHECKS[name], draft) if name in _CHECKS else None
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
