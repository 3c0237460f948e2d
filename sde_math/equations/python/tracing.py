"""From a Python function to formulas that have been checked against it."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError, quoted
from sde_math.equations.declarations import TIME, Declarations
from sde_math.equations.python.function import Point, PythonFunction, agree, values_at
from sde_math.equations.python.rebinding import rebound
from sde_math.equations.python.terms import Term, Trace, Untraceable, as_terms, text_of
from sde_math.formulas.formula import read_formula
from sde_math.formulas.primitives import PRIMITIVES, Expr, name_of

_POINTS, _FEWEST_POINTS = 48, 3
_ROUNDING = 1e-13  # of an entry's usual size, where its terms cancel


def traced(function: PythonFunction, names: Declarations) -> Any:
    """The text of each entry, in nested lists; or else the function, with the obstacle to that."""
    points = list(function.points(_POINTS))
    values = values_at(function, points)
    # Before any term is given to it, which a function with a memory would keep.
    if not agree(values, values_at(function, points[::-1])[..., ::-1]):
        obstacle = "it gives different values for the same x and t, so it is random or has a memory"
        return replace(function, obstacle=obstacle, is_repeatable=False)
    try:
        texts = _texts(function, names)
        _compare(texts, names, points, values)
    except Untraceable as obstacle:
        return replace(function, obstacle=str(obstacle))
    return texts.tolist()


def _texts(function: PythonFunction, names: Declarations) -> Any:
    trace = Trace(names.scope)
    x = as_terms(np.array([Term(trace, name) for name in names.variables], object))
    try:
        with np.errstate(all="ignore"):
            returned = replace(function, parts=tuple(map(rebound, function.parts))).returned(x, Term(trace, "t"))
        texts = np.frompyfunc(text_of, 1, 1)(function.arranged(np.array(returned, object)))
    except Untraceable as obstacle:
        trace.obstacles.append(str(obstacle))
    except Exception as error:  # it has run on numbers, so the symbols are the cause
        trace.obstacles.append(f"on symbols it raises {type(error).__name__} {quoted(error, 120)}")
    if trace.obstacles:
        raise Untraceable(trace.obstacles[0])
    return texts


def _compare(texts: Any, names: Declarations, points: list[Point], values: Floats) -> None:
    states, times = map(np.array, zip(*points))
    known = dict(zip((*names.symbols, TIME), (*states.T, times)))

    @cache
    def value_of(expression: Expr) -> Any:
        if expression.is_Atom:
            return known[expression] if expression.is_Symbol else np.float64(expression)
        parts = list(map(value_of, expression.args))
        if expression.is_Function:
            return PRIMITIVES[name_of(expression)].on_arrays(*parts)
        return sum(parts) if expression.is_Add else math.prod(parts) if expression.is_Mul else np.power(*parts)

    try:
        formulas = {text: read_formula(text, names.scope, "its formula").expression for text in set(texts.flat)}
    except SDEMathError as refusal:
        raise Untraceable(str(refusal).partition(". ")[0].rstrip(".")) from None
    for text, wanted in zip(texts.flat, values.reshape(texts.size, -1)):
        has_value = np.isfinite(wanted)
        if has_value.sum() < _FEWEST_POINTS:
            raise Untraceable("it has a value at too few points to check a formula against")
        with np.errstate(all="ignore"):
            found = np.broadcast_to(value_of(formulas[text]), wanted.shape)[has_value]
        wanted = wanted[has_value]
        if not agree(found, wanted, _ROUNDING * np.sort(np.abs(wanted))[len(wanted) // 2]):
            raise Untraceable(f"on symbols it gives {quoted(text, 60)}, but on numbers something else")
