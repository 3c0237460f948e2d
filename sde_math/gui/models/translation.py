"""Between a draft and the library's problems."""

import re
from collections.abc import Iterable
from typing import Any, Literal, get_origin

from sde_math.common.errors import SDEMathError
from sde_math.equations.linear import LinearSDE
from sde_math.equations.nonlinear import SDE
from sde_math.gui.models.draft import Draft, cell_key
from sde_math.gui.models.fields import FIELDS, LARGEST_DIMENSION, MATRICES, RUN_OPTIONS, Kind, run_options
from sde_math.problem.problem_file import Problem
from sde_math.problem.readers import read_times, require_nonlinear
from sde_math.schemes.catalogue import DEFAULT_SCHEME, read_scheme


def equation_of(draft: Draft) -> SDE | LinearSDE:
    arguments: dict[str, Any] = {"variables": draft.declarations().variables, "parameters": draft.parameters}
    for matrix in draft.matrices():
        rows, columns = draft.shape(matrix)
        texts = [[draft.cell(matrix, (row, column)) for column in range(columns)] for row in range(rows)]
        is_flat = not matrix.columns or (matrix.name == "H" and rows == 1 and not draft["H_is_matrix"])
        arguments[matrix.name] = [text for row in texts for text in row] if is_flat else texts
    if draft.kind == "linear":
        return LinearSDE(**arguments)
    return SDE(**arguments, calculus=draft["calculus"] or "ito")


def sde_of(draft: Draft) -> SDE:
    return require_nonlinear(equation_of(draft))


def has_varying_input(draft: Draft) -> bool:
    system = equation_of(draft)
    return isinstance(system, LinearSDE) and any(entry.free_symbols for entry in system.u)


def problems_of(draft: Draft) -> list[Problem]:
    """One for each chosen scheme."""
    equation = equation_of(draft)
    run = option_values(draft, run_options(draft.kind))
    if not draft.has_truncation:
        run = {key: value for key, value in run.items() if key not in ("c", "q")}
    schemes = draft.schemes() or [DEFAULT_SCHEME]
    runs = [run] if draft.kind == "linear" else [{"scheme": name, **run} for name in schemes]
    return [Problem(equation, one, draft["title"], draft["description"], draft["view"] or None) for one in runs]


def option_value(draft: Draft, name: str) -> Any:
    """What a field says, for the library to check; None if it is empty."""
    declared, text = FIELDS[name].declared, draft[name].strip()
    if not (declared and text):
        return None
    if declared.type is bool:
        return declared.option.read(text, name)
    return _as_typed(declared.option.from_text(text))


def option_values(draft: Draft, names: Iterable[str]) -> dict[str, Any]:
    """Of the fields that are filled in, by the name of their option."""
    declared = {name: FIELDS[name].declared for name in names}
    return {
        one.name: value for name, one in declared.items() if one and (value := option_value(draft, name)) is not None
    }


def _as_typed(value: Any) -> Any:
    """A plain number becomes one, so that a saved file looks as a person would write it."""
    if isinstance(value, dict):
        return {name: _as_typed(text) for name, text in value.items()}
    if isinstance(value, list):
        return list(map(_as_typed, value))
    if re.fullmatch(r"-?[0-9]{1,60}", value):
        return int(value)
    return float(value) if re.fullmatch(r"-?[0-9]{1,20}(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?", value) else value


def state_of(problem: Problem) -> dict[str, Any]:
    """The state of a draft that holds this problem."""
    equation, arguments = problem.equation, problem.equation.arguments()
    kind: Kind = "linear" if isinstance(equation, LinearSDE) else "nonlinear"
    sizes = {"n": equation.n, "m": equation.m}
    fields = {"seed": "", "paths": "1", "t1": "", "dt": ""}  # the library's defaults, not the wizard's
    for name, value in problem.run.items():
        if name in RUN_OPTIONS and value is not None:
            declared = RUN_OPTIONS[name]
            is_word = declared.type is bool or get_origin(declared.type) is Literal  # which a tick or a list shows
            fields[name] = str(declared.option.read(value, name)).lower() if is_word else declared.option.to_text(value)
    if not fields["t1"] and problem.run.get("times"):
        fields["t1"] = str(read_times(problem.run["times"], "times")[-1])
    if isinstance(equation, LinearSDE):
        sizes |= {"k": equation.k, "outputs": 0 if equation.H is None else equation.H.size // equation.n}
        fields["H_is_matrix"] = "yes" if equation.H is not None and equation.H.ndim == 2 else ""
        arguments.setdefault("u", ["0"] * equation.k)
    else:
        fields |= {
            "schemes": read_scheme(problem.run.get("scheme", DEFAULT_SCHEME)).name,
            "calculus": equation.calculus,
        }
    if max(sizes.values()) > LARGEST_DIMENSION:
        raise SDEMathError(
            f"equation: is larger than the wizard's limit of {LARGEST_DIMENSION} rows and columns. "
            "Solve it with sde-math run."
        )
    fields |= {name: str(size) for name, size in sizes.items()}
    fields |= {"title": problem.title, "description": problem.description, "view": problem.view or ""}
    fields["variables"] = ", ".join(arguments.get("variables", []))
    cells: dict[str, str] = {}
    for matrix in MATRICES[kind]:
        entries = arguments.get(matrix.name, [])
        rows = [entries] if matrix.columns and entries and not isinstance(entries[0], list) else entries
        for i, row in enumerate(rows):
            cells |= {cell_key(matrix, (i, j)): str(text) for j, text in enumerate(row if matrix.columns else [row])}
    parameters = {name: str(value) for name, value in arguments.get("parameters", {}).items()}
    return {"kind": kind, "fields": fields, "cells": cells, "parameters": parameters}
