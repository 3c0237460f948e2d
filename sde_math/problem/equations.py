"""The two kinds of equation."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy

from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError, choose
from sde_math.problem.calculus import Differentiator
from sde_math.problem.declarations import Declarations, default_variables
from sde_math.problem.formula import Formula, read_formula, read_number
from sde_math.problem.functions import Expr, is_smooth
from sde_math.problem.names import Scope
from sde_math.problem.shapes import entry_field, is_list, read_matrix, read_vector


def read_calculus(value: object) -> str:
    spelt = value.lower().replace("ô", "o").replace("ō", "o") if isinstance(value, str) else value
    return choose(spelt, ("ito", "stratonovich"), "calculus")


class Equation:
    """What both kinds share. An equation does not change once it is made."""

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


class SDE(Equation):
    """dx = a(x, t) dt + B(x, t) dw, with n variables and m Wiener processes.

    `drift` has n entries and `diffusion` n rows of m: text, numbers or SymPy expressions. The variables
    are x1 … xn unless `variables` names them. `calculus` is the sense in which the equation is *written*,
    "ito" or "stratonovich"; every scheme solves either.
    """

    def __init__(
        self,
        drift: object,
        diffusion: object,
        x0: object,
        parameters: Mapping[Any, object] | None = None,
        variables: Sequence[object] | None = None,
        calculus: str = "ito",
    ) -> None:
        drift_entries = read_vector(drift, "drift")
        diffusion_rows = read_matrix(diffusion, "diffusion", len(drift_entries))
        super().__init__(len(drift_entries), x0, variables, parameters)
        self.m = len(diffusion_rows[0])
        self.calculus = read_calculus(calculus)
        scope = self.declarations.scope
        self.drift: tuple[Expr, ...] = self._formulas("drift", drift_entries, scope)
        self.diffusion: tuple[tuple[Expr, ...], ...] = self._formulas("diffusion", diffusion_rows, scope)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | ({} if self.calculus == "ito" else {"calculus": self.calculus})

    @cached_property
    def ito_drift(self) -> tuple[Expr, ...]:
        """The drift a of the Itô equation: for Stratonovich input, ā + ½ Σ G₀⁽ⁱ⁾ Bᵢ."""
        if self.calculus == "ito":
            return self.drift
        differentiate = Differentiator()
        rows = dict(zip(self.declarations.symbols, self.diffusion))
        return tuple(
            drift
            + sympy.Add(
                *(
                    rows[symbol][i] * differentiate(entry, symbol) / 2
                    for i, entry in enumerate(row)
                    for symbol in entry.free_symbols & rows.keys()
                )
            )
            for drift, row in zip(self.drift, self.diffusion)
        )

    @cached_property
    def smooth(self) -> bool:
        return all(map(is_smooth, {*self.drift, *(entry for row in self.diffusion for entry in row)}))


class LinearSDE(Equation):
    """dx = (A x + B u(t)) dt + F dw with constant matrices, and the output y = H x.

    A is n×n, F n×m and B n×k; `u` has k formulas of t. Results have the shape of `x @ H.T`: with H a flat
    list of n numbers y is a scalar, and with H a matrix it has an entry for each row.
    """

    def __init__(
        self,
        A: object,
        F: object,
        x0: object,
        B: object = None,
        u: object = None,
        H: object = None,
        parameters: Mapping[Any, object] | None = None,
        variables: Sequence[object] | None = None,
    ) -> None:
        rows = read_matrix(A, "A")
        if len(rows) != len(rows[0]):
            raise SDEMathError(f"A: is {len(rows)}×{len(rows[0])}, but must be square. Add or remove entries.")
        super().__init__(len(rows), x0, variables, parameters)
        self.A = self._numbers("A", rows)
        if B is None and u is not None:
            raise SDEMathError("u: has no effect without B. Give B, or leave u out.")
        self.B = np.zeros((self.n, 0)) if B is None else self._numbers("B", read_matrix(B, "B", self.n))
        self.F = self._numbers("F", read_matrix(F, "F", self.n))
        self.m, self.k = self.F.shape[1], self.B.shape[1]
        self.u: tuple[Expr, ...] = (sympy.S.Zero,) * self.k
        if u is not None:
            entries = read_vector(u, "u", self.k, "column of B")
            self.u = self._formulas("u", entries, self.declarations.scope_of_time)
        self.H = None if H is None else self._numbers("H", self._output_entries(H))

    def _output_entries(self, H: Any) -> Sequence[Any]:
        rows = read_matrix(H, "H")
        if len(rows[0]) == self.n and (isinstance(H, sympy.MatrixBase) or (is_list(H) and is_list(H[0]))):
            return rows
        if len(rows) > 1 and len(rows[0]) > 1:
            raise SDEMathError(f"H: has {len(rows[0])} columns, but needs {self.n}: one for each variable.")
        return read_vector(rows, "H", self.n)
