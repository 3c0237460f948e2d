"""The general equation."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import sympy

from sde_math.common.errors import choose
from sde_math.equations.base import Equation
from sde_math.formulas.calculus import Differentiator
from sde_math.formulas.functions import Expr, is_smooth
from sde_math.formulas.shapes import read_matrix, read_vector


def read_calculus(value: object) -> str:
    spelt = value.lower().replace("ô", "o").replace("ō", "o") if isinstance(value, str) else value
    return choose(spelt, ("ito", "stratonovich"), "calculus")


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
