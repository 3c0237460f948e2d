"""Linear stationary systems."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from sde_math.common.errors import SDEMathError
from sde_math.equations.base import Equation
from sde_math.formulas.primitives import Expr
from sde_math.formulas.shapes import is_list, read_matrix, read_vector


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
        self.u: tuple[Expr, ...] = (
            (sympy.S.Zero,) * self.k
            if u is None
            else self._formulas("u", read_vector(u, "u", self.k, "column of B"), self.declarations.scope_of_time)
        )
        self.H = None if H is None else self._numbers("H", self._output_entries(H))

    def _output_entries(self, H: Any) -> Sequence[Any]:
        rows = read_matrix(H, "H")
        if len(rows[0]) == self.n and (isinstance(H, sympy.MatrixBase) or (is_list(H) and is_list(H[0]))):
            return rows
        if len(rows) > 1 and len(rows[0]) > 1:
            raise SDEMathError(f"H: has {len(rows[0])} columns, but needs {self.n}: one for each variable.")
        return read_vector(rows, "H", self.n)
