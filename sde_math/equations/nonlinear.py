"""The general equation."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from sde_math.common.errors import choose
from sde_math.equations.base import Equation
from sde_math.equations.declarations import Free
from sde_math.equations.system import System
from sde_math.formulas.calculus import Differentiator
from sde_math.formulas.primitives import Expr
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
        self._systems: dict[Free, System] = {}
        scope = self.declarations.scope
        self.drift: tuple[Expr, ...] = self._formulas("drift", drift_entries, scope)
        self.diffusion: tuple[tuple[Expr, ...], ...] = self._formulas("diffusion", diffusion_rows, scope)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | ({} if self.calculus == "ito" else {"calculus": self.calculus})

    def system(self, free: Free = ()) -> System:
        """What the schemes are derived from."""
        if free not in self._systems:
            names = self.declarations
            drift, diffusion = (self._expressions(field, free) for field in ("drift", "diffusion"))
            if self.calculus == "stratonovich":
                drift = _ito_drift(names.symbols, drift, diffusion)
            self._systems[free] = System(names.symbols, names.free_symbols(free), drift, diffusion, names.table_data)
        return self._systems[free]

    @property
    def ito_drift(self) -> tuple[Expr, ...]:
        return self.system().drift

    @property
    def smooth(self) -> bool:
        return self.system().smooth


def _ito_drift(symbols: Sequence[Expr], drift: Sequence[Expr], diffusion: Sequence[Sequence[Expr]]) -> tuple[Expr, ...]:
    """ā + ½ Σ G₀⁽ⁱ⁾ Bᵢ."""
    differentiate = Differentiator()
    rows = dict(zip(symbols, diffusion))
    return tuple(
        own
        + sympy.Add(
            *(
                rows[symbol][i] * differentiate(entry, symbol) / 2
                for i, entry in enumerate(row)
                for symbol in entry.free_symbols & rows.keys()
            )
        )
        for own, row in zip(drift, diffusion)
    )
