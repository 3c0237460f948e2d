"""Between a draft and the library's problems."""

import re
from collections.abc import Mapping
from typing import Any

from sde_math.accuracy.advice import Advice
from sde_math.accuracy.convergence import require_nonlinear
from sde_math.common.errors import SDEMathError, choose
from sde_math.equations.linear import LinearSDE
from sde_math.equations.nonlinear import SDE
from sde_math.gui.models.draft import Draft, cell_key
from sde_math.gui.models.fields import LARGEST_DIMENSION, MATRICES, Kind
from sde_math.problem.options import HOLDS, q_from_text
from sde_math.problem.problem_file import RUN_KEYS, Problem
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


def problems_of(draft: Draft) -> list[Problem]:
    """One for each chosen scheme."""
    equation = equation_of(draft)
    run: dict[str, Any] = {key: _as_typed(draft[key]) for key in RUN_KEYS if draft[key].strip()}
    if "q" in run:
        q = q_from_text(draft["q"])
        run["q"] = {name: _as_typed(text) for name, text in q.items()} if isinstance(q, dict) else run["q"]
    if not draft.has_truncation:
        run = {key: value for key, value in run.items() if key not in ("c", "q")}
    schemes = draft.schemes() or [DEFAULT_SCHEME]
    runs = [run] if draft.kind == "linear" else [{"scheme": name, **run} for name in schemes]
    return [Problem(equation, one, draft["title"], draft["description"], draft["view"] or None) for one in runs]


def _as_typed(text: str) -> int | float | str:
    """A plain number becomes one, so that a saved file looks as a person would write it."""
    text = text.strip()
    if re.fullmatch(r"-?[0-9]{1,60}", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?[0-9]{1,20}(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?", text) else text


def step_sizes(draft: Draft) -> list[str] | None:
    return [word for word in re.split(r"[,;]?\s+|;", draft["dts"].strip()) if word] or None


def exact_solution(draft: Draft) -> list[str] | None:
    return draft["exact"].split(";") if draft["exact"].strip() else None


def q_text(q: object) -> str:
    return ", ".join(f"{name}={value}" for name, value in q.items()) if isinstance(q, Mapping) else str(q)


def adopt_advice(draft: Draft, advice: Advice) -> None:
    dt = advice.settings["dt"]
    span = f"{dt * advice.steps:.12g}"
    fields = {"schemes": advice.settings["scheme"], "dt": f"{span}/{advice.steps}", "c": "auto"}
    q = q_text(advice.settings.get("q", ""))
    draft.update(**fields, compare="", q=q, advised_q=q, advised_for=" ".join(fields.values()))


def drop_stale_advice(draft: Draft) -> None:
    """The advised q suits one scheme and step only, and would silence C."""
    if draft["advised_for"] not in ("", " ".join(draft[name] for name in ("schemes", "dt", "c"))):
        draft.update(advised_for="", q="" if draft["q"] == draft["advised_q"] else draft["q"])


def state_of(problem: Problem) -> dict[str, Any]:
    """The state of a draft that holds this problem."""
    equation, arguments = problem.equation, problem.equation.arguments()
    kind: Kind = "linear" if isinstance(equation, LinearSDE) else "nonlinear"
    sizes = {"n": equation.n, "m": equation.m}
    fields = {"seed": "", "paths": "1", "t1": "", "dt": ""}  # the library's defaults, not the wizard's
    fields |= {key: q_text(value) for key, value in problem.run.items() if key != "scheme" and value is not None}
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
    if "hold" in fields:
        fields["hold"] = choose(fields["hold"], HOLDS, "hold")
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
