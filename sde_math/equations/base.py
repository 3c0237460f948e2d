"""What both kinds of equation share: declarations, the start, and how they were written."""

import inspect
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.equations.declarations import Declarations, Free, default_variables
from sde_math.formulas.formula import Formula, read_formula, read_number
from sde_math.formulas.names import Scope
from sde_math.formulas.primitives import Expr
from sde_math.formulas.shapes import entry_field, is_list, read_vector


class Equation:
    """Assigning to an argument, as in `sde.x0 = …`, reads the whole equation again, so no part is ever stale."""

    def __init__(self, n: int, x0: object, variables: object, parameters: object) -> None:
        self.n = n
        self.declarations = Declarations(n, variables, parameters)
        self._written: dict[str, Any] = {}
        self._read: dict[tuple[type, object, Scope], Formula] = {}
        self.x0 = self._numbers("x0", read_vector(x0, "x0", n))

    @property
    def variables(self) -> tuple[str, ...]:
        return self.declarations.variables

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.declarations.parameters

    def arguments(self) -> dict[str, Any]:
        """Plain text, numbers and lists that make this equation again, as the user wrote them."""
        arguments = {name: _copied(entries) for name, entries in self._written.items()}
        arguments["x0"] = arguments.pop("x0")
        if self.variables != default_variables(self.n):
            arguments["variables"] = list(self.variables)
        if self.parameters:
            arguments["parameters"] = {name: _plain(value) for name, value in self.parameters.items()}
        return arguments

    def changed(self, **arguments: Any) -> Self:
        """The same equation with other values for some of its arguments."""
        return type(self)(**self.arguments() | arguments)

    def start(self, free: Free = ()) -> tuple[Expr, ...]:
        """x0 in terms of the free parameters and `start_normals`."""
        return tuple(self._expressions("x0", free))

    @property
    def start_normals(self) -> tuple[Expr, ...]:
        """Symbols for the independent standard normals from which a random start is made."""
        return ()

    def _expressions(self, field: str, free: Free) -> Any:
        """A vector or a matrix as it was written, read again with those parameters left free."""
        scope = self.declarations.scope_with(free)

        def read(entries: Any) -> Any:
            if isinstance(entries, list):
                return tuple(map(read, entries))
            return self._formula(entries, field, scope).expression

        return read(self._written[field])

    def __setattr__(self, name: str, value: object) -> None:
        is_made = hasattr(self, name) and not name.startswith("_")
        if is_made and name in inspect.signature(type(self)).parameters:
            object.__setattr__(self, "__dict__", vars(self.changed(**{name: value})))
        else:
            object.__setattr__(self, name, value)

    def _formula(self, value: object, field: str, scope: Scope) -> Formula:
        if not isinstance(value, str | int | float):
            return read_formula(value, scope, field)
        key = type(value), value, scope  # a large sparse matrix is mostly the same zero
        if key not in self._read:
            self._read[key] = read_formula(value, scope, field)
        return self._read[key]

    def _formulas(self, field: str, entries: Sequence[Any], scope: Scope) -> Any:
        """Read a checked vector or matrix to nested tuples of expressions, and note how it was written."""
        if is_list(entries[0]):
            rows = [
                [self._formula(entry, entry_field(field, i, j), scope) for j, entry in enumerate(row)]
                for i, row in enumerate(entries)
            ]
            self._written[field] = [[formula.text for formula in row] for row in rows]
            return tuple(tuple(formula.expression for formula in row) for row in rows)
        formulas = [self._formula(entry, entry_field(field, i), scope) for i, entry in enumerate(entries)]
        self._written[field] = [formula.text for formula in formulas]
        return tuple(formula.expression for formula in formulas)

    def _numbers(self, field: str, entries: Sequence[Any]) -> Floats:
        expressions = np.array(self._formulas(field, entries, self.declarations.scope), dtype=object)
        texts = np.array(self._written[field], dtype=object)
        values = np.empty(expressions.shape)
        for index, expression in np.ndenumerate(expressions):
            if not expression.is_Rational:
                read_number(texts[index], entry_field(field, *index), self.declarations.scope)  # refuses
            values[index] = value = expression.p / expression.q
            if texts[index] in (str(value), str(_plain(value))):
                texts[index] = _plain(value)
        self._written[field] = texts.tolist()
        values.flags.writeable = False
        return values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.arguments() == other.arguments()

    def __hash__(self) -> int:
        return hash((self.variables, self.x0.tobytes()))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self.arguments()), ()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self.arguments().items())})"


def _plain(value: float) -> float | int:
    return int(value) if value == int(value) and abs(value) < 1e15 else value


def _copied(entries: Any) -> Any:
    return [_copied(entry) for entry in entries] if isinstance(entries, list) else entries
