"""Trace a Python function: call it on symbols to get formulas, and check these against the function."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError, quoted
from sde_math.model.declarations import Declarations
from sde_math.model.formulas import limits
from sde_math.model.formulas.formula import read_formula
from sde_math.model.python.confirming import FormulasDiffer, Traced
from sde_math.model.python.function import PythonFunction, agree, as_rows, values_at
from sde_math.model.python.surroundings import Generators, is_users, names_in, undoing_stores
from sde_math.model.python.terms import Term, Terms, TooLarge, Trace, Untraceable, as_terms, text_of, where

FEW_VARIABLES = 8
"""Up to this many, formulas are always faster than calls on arrays."""
MANY_VARIABLES = 64
"""Beyond this many, a system counts as large. Calls on its arrays are then faster than its formulas."""
_PAYING_OPERATIONS = 700  # reading these and deriving a scheme takes about a third of a second
_POINTS, _FEWEST_POINTS, _POINTS_IF_LARGE = 48, 3, 2
_ARRAY_MAKERS = (
    "array asarray asanyarray zeros ones empty full eye identity diag zeros_like ones_like empty_like full_like"
)


def traced(
    function: PythonFunction, names: Declarations, most_operations: float | None = None
) -> Traced | PythonFunction:
    """Return the function with its formulas. If tracing fails, return it with the reason in `obstacle`."""
    most = _most_operations(function, names.n, most_operations)
    points, generators = list(function.points(_POINTS if most else _POINTS_IF_LARGE)), Generators(function.objects)
    trials: list[Floats] = []
    if generators.are_used_by(lambda: trials.append(values_at(function, points))):
        return replace(function, obstacle="it draws random numbers", is_repeatable=False, may_draw=True)
    function, values = replace(function, may_draw=generators.exist), trials[0]
    if not agree(values, values_at(function, points[::-1])[..., ::-1]):
        obstacle = "it gives different values for the same x and t, so it is random or has a memory"
        return replace(function, obstacle=obstacle, is_repeatable=False)
    try:
        found = _with_formulas(function, names, values, most)
        found.compare(as_rows(points), values.reshape(-1, _POINTS))
    except TooLarge:
        return deferred(function)
    except Untraceable as obstacle:
        return replace(function, obstacle=str(obstacle))
    except FormulasDiffer as differ:
        return replace(function, obstacle=differ.obstacle)
    return found


def _most_operations(function: PythonFunction, n: int, given: float | None) -> float:
    if max(function.shape) > limits.DIMENSION:
        return 0
    for limit in (given, function.most_operations):
        if limit is not None:
            return limit
    return math.inf if n <= FEW_VARIABLES else _PAYING_OPERATIONS * (n <= MANY_VARIABLES)


def deferred(function: PythonFunction) -> PythonFunction:
    """The function as it is called, although it might be traced."""
    if max(function.shape) > limits.DIMENSION:
        return replace(function, obstacle=f"formulas can have at most {limits.DIMENSION} variables and noises")
    obstacle = "the system is too large for that to pay"
    return replace(function, obstacle=obstacle, is_deferred=True, most_operations=None)


def _with_formulas(function: PythonFunction, names: Declarations, values: Floats, most_operations: float) -> Traced:
    texts = _texts(function, names, most_operations)
    try:
        formulas = {text: read_formula(text, names.scope, "its formula").expression for text in set(texts.flat)}
    except SDEMathError as refusal:
        raise Untraceable(str(refusal).partition(". ")[0].rstrip(".")) from None
    sizes = np.sort(np.where(np.isfinite(values), np.abs(values), np.nan).reshape(texts.size, -1))
    counts = np.isfinite(sizes).sum(axis=1)
    if counts.min() < _FEWEST_POINTS:
        raise Untraceable("it is defined at too few points to check a formula against it")
    medians = sizes[np.arange(texts.size), counts // 2]
    return Traced(function, texts.tolist(), names.symbols, [formulas[text] for text in texts.flat], medians)


def _texts(function: PythonFunction, names: Declarations, most_operations: float) -> Any:
    if not most_operations:
        raise TooLarge
    trace = Trace(names.scope, function.field, most_operations)
    x = as_terms(np.array([Term(trace, name) for name in names.variables], object))
    try:
        with np.errstate(all="ignore"), undoing_stores(function.objects):
            copy = replace(function, parts=tuple(map(rebound, function.parts)))
            returned = np.array(copy.returned(x, Term(trace, "t")), object)
            texts = np.frompyfunc(text_of, 1, 1)(function.arranged(returned))
    except Untraceable as obstacle:
        trace.obstacles.append(str(obstacle))
    except Exception as error:  # it worked on numbers, so the symbols are the cause
        trace.obstacles.append(f"when called on symbols it raises {type(error).__name__} {quoted(error, 120)}")
    trace.is_over = True
    if trace.operations_left < 0:  # the function may have caught the exception
        raise TooLarge
    if trace.obstacles:
        raise Untraceable(trace.obstacles[0])
    return texts


def _is_float(kind: object) -> bool:
    return kind is float or kind is np.float64 or (isinstance(kind, str | np.dtype) and np.dtype(kind) == np.float64)


def _made(maker: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    if _is_float(keywords.get("dtype")):
        keywords["dtype"] = object
    array = maker(*(object if _is_float(one) else one for one in arguments), **keywords)
    return as_terms(array.astype(object) if array.dtype == np.float64 else array)


def _called(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    def plain(value: Any) -> Any:
        is_constant = isinstance(value, Terms) and not any(isinstance(entry, Term) for entry in value.flat)
        return np.array(value.tolist()) if is_constant else value

    return as_terms(function(*map(plain, arguments), **keywords))


class _Numpy:
    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _numpy_stand_in(getattr(self._module, name))


def _numpy_stand_in(value: Any) -> Any:
    if value is np or value is np.linalg:
        return _Numpy(value)
    if value is np.where:
        return where
    if value is np.clip:  # a single term would become a plain array, whose clip branches on comparisons
        return lambda a, *limits, **keywords: np.clip(as_terms(np.asarray(a, object)), *limits, **keywords)
    if not isinstance(value, FunctionType | type(np.dot) | type(np.zeros)):
        return value
    if any(value is getattr(np, name) for name in _ARRAY_MAKERS.split()):
        return partial(_made, value)
    return partial(_called, value) if str(value.__module__).startswith("numpy") else value


def rebound(function: Callable[..., Any]) -> Callable[..., Any]:
    """Copy the function, and the user's functions that it names, with a NumPy whose new arrays accept terms.

    The originals and NumPy itself are not changed.
    """
    copies: dict[FunctionType, FunctionType] = {}

    def stand_in(value: Any) -> Any:
        if isinstance(value, MethodType):
            return MethodType(stand_in(value.__func__), value.__self__)
        if type(value) is partial:
            return partial(stand_in(value.func), *value.args, **value.keywords)
        if isinstance(value, FunctionType) and is_users(value):
            return copies.get(value) or copied(value)
        return _numpy_stand_in(value)

    def copied(original: FunctionType) -> FunctionType:
        code, names, cells = original.__code__, dict(original.__globals__), original.__closure__ or ()
        own_cells = tuple(CellType() for _ in cells)
        copy = copies[original] = FunctionType(code, names, original.__name__, original.__defaults__, own_cells)
        copy.__kwdefaults__ = original.__kwdefaults__
        vars(copy).update(vars(original))
        names.update({name: stand_in(names[name]) for name in names_in(code) if name in names})
        for own, cell in zip(own_cells, cells):
            with suppress(ValueError):  # the cell is still empty
                own.cell_contents = stand_in(cell.cell_contents)
        return copy

    if isinstance(call := type(function).__call__, FunctionType):
        function = MethodType(call, function)
    copy: Callable[..., Any] = stand_in(function)
    return copy
