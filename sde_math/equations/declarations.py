"""The variables and parameters of an equation."""

from collections.abc import Mapping
from types import MappingProxyType

import sympy

from sde_math.common.errors import SDEMathError, quoted
from sde_math.formulas import limits
from sde_math.formulas.formula import read_number
from sde_math.formulas.names import Scope, canonical, checked_name, numbered
from sde_math.formulas.primitives import Expr, exact
from sde_math.formulas.shapes import read_vector

TIME = sympy.Symbol("t")

Free = tuple[str, ...]
"""Parameters, as their keys in `parameters`, that are not filled in because their values come with a run."""


def default_variables(n: int) -> tuple[str, ...]:
    return tuple(f"x{index}" for index in range(1, n + 1))


def _label(name: object) -> object:
    text = name.name if isinstance(name, sympy.Symbol) else name
    return text.strip() if isinstance(text, str) else text


class Declarations:
    """Checked names, and the scopes in which the equation's formulas are read."""

    def __init__(self, n: int, variables: object = None, parameters: object = None) -> None:
        labels = default_variables(n) if variables is None else read_vector(variables, "variables", n, "equation")
        if parameters is not None and not isinstance(parameters, Mapping):
            raise SDEMathError("parameters: must map names to numbers, as in {'k': 5}.")
        if len(parameters or {}) > limits.PARAMETERS:
            raise SDEMathError(f"parameters: there are more than the limit of {limits.PARAMETERS:,}. Use fewer.")
        self._taken: set[str] = set()
        self.symbols = tuple(sympy.Symbol(self._declare(label, "variables")) for label in labels)
        self.variables = tuple(str(_label(label)) for label in labels)
        self._values: dict[str, Expr] = {}
        by_label = {}
        for label, value in (parameters or {}).items():
            name = self._declare(label, "parameters")
            by_label[str(_label(label))] = number = read_number(value, f"parameters, {_label(label)}")
            self._values[name] = exact(number)
        self.table_data = b""
        self.parameters = MappingProxyType(by_label)
        self.scope = Scope({**{symbol.name: symbol for symbol in self.symbols}, "t": TIME, **self._values})
        self.scope_of_time = Scope({"t": TIME, **self._values})

    def _declare(self, label: object, field: str) -> str:
        name = checked_name(_label(label), field)
        if name in self._taken:
            raise SDEMathError(f"{field}: {quoted(label)} is already a variable or a parameter. Rename one.")
        self._taken.add(name)
        return name

    def free_symbols(self, free: Free) -> tuple[Expr, ...]:
        return tuple(sympy.Symbol(canonical(label)) for label in free)

    def scope_with(self, free: Free) -> Scope:
        """The scope of the drift, in which these parameters stay symbols."""
        if not free:
            return self.scope
        symbols = (*self.symbols, TIME, *self.free_symbols(free))
        return Scope(self._values | {symbol.name: symbol for symbol in symbols})

    def scope_of_noise(self, wiener: tuple[Expr, ...]) -> Scope:
        """For closed-form solutions: t, the parameters and w1 … wm."""
        return Scope({**numbered("w", wiener), "t": TIME, **self._values}, series="w")
