"""Vectors and matrices of entries, checked for shape."""

import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError, choose, quoted
from sde_math.common.wording import counted
from sde_math.model.formulas import limits, unsupported
from sde_math.model.formulas.as_text import as_sympy, numbered_name

JITCSDE_NOISES = (
    "diffusion: with y(0), y(1), …, a flat list is read as in jitcsde: each variable has its own noise. To confirm "
    "this, give the diagonal matrix. For one noise that all variables share, give one column: [[b1], [b2], …]."
)


def entry_field(field: str, row: int, column: int | None = None) -> str:
    return f"{field}, entry {row + 1}" if column is None else f"{field}, row {row + 1}, column {column + 1}"


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence | sympy.MatrixBase) and not isinstance(value, str | bytes)


def too_many(field: str, count: int, what: str, most: int = limits.DIMENSION) -> SDEMathError:
    further = (
        f" Up to {limits.ARRAY_DIMENSION:,} are possible if the drift is a Python function, the diffusion is a "
        "function, a matrix of numbers or sm.diagonal(…), and there is no correlation."
    )
    is_possible = most < count <= limits.ARRAY_DIMENSION and field.startswith(("drift", "diffusion"))
    return SDEMathError(f"{field}: has {count:,} {what}. Give from 1 to the limit of {most:,}.{further * is_possible}")


def _items(value: object, field: str, most: int = limits.DIMENSION) -> list[object]:
    if value is None:
        raise SDEMathError(f"{field}: is missing. Give a list of values.")
    if callable(value) and not isinstance(value, sympy.Basic):
        raise SDEMathError(f"{field}: is a Python function. Give formulas, as text or as SymPy expressions.")
    if not is_list(value := as_sympy(value)):
        return [value]
    items: Sequence[object] = value.tolist() if isinstance(value, sympy.MatrixBase) else value  # type: ignore[assignment]
    if not 1 <= len(items) <= most:
        raise too_many(field, len(items), "entries", most)
    return np.asarray(items).tolist() if isinstance(items, np.ndarray) else list(items)


def read_keys(given: Mapping[Any, Any], keys: Iterable[str], field: str) -> dict[str, Any]:
    """Check the keys of a mapping, and return it with the keys in their standard spelling."""
    valid = list(keys)
    proper = {}
    for typed, entry in given.items():
        if typed not in valid and (cause := unsupported.kind_of_model(str(typed))):
            raise SDEMathError(f"{field}: {quoted(typed)} is not known. {cause}")
        key = choose(str(typed).replace("-", "_"), valid, field)
        if key in proper:
            raise SDEMathError(f"{field}: '{key}' is given twice. Remove one.")
        proper[key] = entry
    return proper


def read_vector(value: object, field: str, length: int | None = None, per: str = "variable") -> list[object]:
    """Return the entries of a list, a column or a row."""
    most = limits.DIMENSION if length is None else limits.ARRAY_DIMENSION
    rows = [_items(item, field, most) if is_list(item) else [item] for item in _items(value, field, most)]
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        raise SDEMathError(f"{field}: must be a flat list, not a matrix. Remove the inner brackets.")
    entries = [entry for row in rows for entry in row]
    require_length(len(entries), length, field, per)
    return entries


def require_length(count: int, length: int | None, field: str, per: str = "variable") -> None:
    if length is not None and count != length:
        raise SDEMathError(
            f"{field}: has {counted(count, 'entry', 'entries')}, but needs {length}: one for each {per}."
        )


def as_numbers(value: object) -> Floats | None:
    """Return an array, or nested lists, of finite real numbers as an array. Return None for anything else."""
    first: Any = value
    while isinstance(first, list | tuple) and first:  # a long list of texts must not become an array
        first = first[0]
    if not isinstance(first, np.ndarray | np.number | int | float):
        return None
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    return array.astype(float, copy=False) if array.dtype.kind in "fiu" and np.isfinite(array).all() else None


def length_of_start(x0: object) -> int:
    """The number of variables of an equation whose drift is a Python function."""
    if (numbers := as_numbers(x0)) is None:
        items = _items(x0, "x0", limits.ARRAY_DIMENSION)
        return len(_items(items[0], "x0", limits.ARRAY_DIMENSION)) if len(items) == 1 else len(items)
    if numbers.size != max(numbers.shape, default=1):
        raise SDEMathError(
            f"x0: must be a flat list, not a matrix. For values on a grid of the shape {numbers.shape}, give "
            "x0.ravel(), and let the functions reshape x."
        )
    if not 1 <= numbers.size <= limits.ARRAY_DIMENSION:
        raise too_many("x0", numbers.size, "entries", limits.ARRAY_DIMENSION)
    return numbers.size


def read_matrix(value: object, field: str, rows: int | None = None) -> list[list[object]]:
    """Return the rows of a matrix. A flat list is a column, unless exactly one row is wanted."""
    items = _items(value, field)
    if rows == 1 and not any(is_list(item) for item in items):
        return [items]
    matrix = [
        _items(item, f"{field}, row {index + 1}") if is_list(item) else [item] for index, item in enumerate(items)
    ]
    for index, row in enumerate(matrix):
        if len(row) != len(matrix[0]):
            raise SDEMathError(
                f"{field}: row {index + 1} has {counted(len(row), 'entry', 'entries')}, but row 1 has "
                f"{len(matrix[0])}. Give all rows the same length, with 0 where there is nothing."
            )
    if rows is not None and len(matrix) != rows:
        raise SDEMathError(f"{field}: has {counted(len(matrix), 'row')}, but needs {rows}: one for each variable.")
    return matrix


def listed(given: Any) -> Any:
    """Turn a generator into a list. Code that was written for jitcsde gives its entries in this way."""
    if inspect.isgeneratorfunction(given) and not inspect.signature(given).parameters:
        given = given()
    return list(islice(given, limits.DIMENSION + 1)) if isinstance(given, Iterator) else given


def jitcsde_diagonal(drift: Any, diffusion: Any) -> list[list[Any]] | None:
    """With states y(0), y(1), …, return a flat list of two or more noises as a diagonal matrix. Otherwise None."""
    if not (isinstance(diffusion, list | tuple) and is_list(drift)) or len(diffusion) != len(drift):
        return None
    if any(map(is_list, diffusion)) or sum(entry not in (0, "0") for entry in diffusion) < 2:
        return None
    formulas = (one for one in map(as_sympy, (*drift, *diffusion)) if isinstance(one, sympy.Basic))
    if not any(call.name == "y" and numbered_name(call) for one in formulas for call in one.atoms(AppliedUndef)):
        return None
    return [[entry if i == j else 0 for j in range(len(diffusion))] for i, entry in enumerate(diffusion)]
