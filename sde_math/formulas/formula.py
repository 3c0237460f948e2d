"""Formulas and numbers, as users give them, to SymPy. No text is ever evaluated."""

import numbers
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from sde_math.common.errors import SDEMathError, quoted
from sde_math.formulas import limits
from sde_math.formulas.functions import CALLEES
from sde_math.formulas.names import Scope
from sde_math.formulas.primitives import Expr, exact, raised
from sde_math.formulas.syntax import Node, parse
from sde_math.formulas.tokens import FormulaError

_EXACT_BITS = 1100  # a rational that is longer than any float needs is rounded to one
_NO_NAMES = Scope()


@dataclass(frozen=True)
class Formula:
    text: str
    tree: Node
    expression: Expr


def read_formula(value: object, scope: Scope, field: str) -> Formula:
    """Read text, a number or a SymPy expression."""
    with _naming(field):
        text = _as_text(value)
        tree = parse(text, scope.declares)
        return Formula(text, tree, _build(tree, scope))


def read_number(value: object, field: str, scope: Scope = _NO_NAMES) -> float:
    """Read a finite real number, which may be written as a formula of constants."""
    expression = read_formula(value, scope, field).expression
    if not expression.is_Rational:
        raise SDEMathError(f"{field}: must be a number, but {quoted(value)} varies. Leave out variables and t.")
    return float(expression.p / expression.q)


def read_integer(value: object, field: str, least: int, most: int) -> int:
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,60}\s*", value):
        value = int(value)  # a long seed would not survive a float
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    number = int(value) if is_integer else read_number(value, field)  # type: ignore[call-overload]
    if number != int(number) or number < least:
        raise SDEMathError(f"{field}: must be a whole number of at least {least}, not {quoted(value)}.")
    if number > most:
        raise SDEMathError(f"{field}: {quoted(value)} is over the limit of {most:,}. Give a smaller number.")
    return int(number)


def read_positive(value: object, field: str) -> float:
    number = read_number(value, field)
    if number <= 0:
        raise SDEMathError(f"{field}: must be positive, not {quoted(value)}.")
    return number


@contextmanager
def _naming(field: str) -> Iterator[None]:
    try:
        yield
    except FormulaError as error:
        raise FormulaError(f"{field}: {error}", error.unknown_name) from None
    except ZeroDivisionError:
        raise FormulaError(f"{field}: divides by zero. Check its numbers and parameters.") from None
    except OverflowError:
        raise FormulaError(f"{field}: has a number too large to compute with. The limit is 1e308.") from None
    except ValueError:
        raise FormulaError(
            f"{field}: has a complex or undefined value, such as sqrt(-1) or log(0). Values must be real."
        ) from None


class _Printer(StrPrinter):  # type: ignore[misc]
    """Prints SymPy's constants so that they cannot be mistaken for a user's names."""

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_Pi(self, _: Expr) -> str:
        return "acos(-1)"

    def _print_ImaginaryUnit(self, _: Expr) -> str:
        return "sqrt(-1)"

    def _print_Float(self, number: Expr) -> str:
        return repr(float(number))

    def _print_Dummy(self, symbol: Expr) -> str:
        return str(symbol.name)


def _as_text(value: object) -> str:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, sympy.Expr):
        return str(_Printer().doprint(value))
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        float(value)  # refuses an integer too long to print
        return str(value)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return repr(float(value))
    if isinstance(value, numbers.Complex) and not isinstance(value, bool):
        raise FormulaError(f"{quoted(value)} is complex. Values must be real.")
    if value is None:
        raise FormulaError("is missing. Give a value.")
    raise FormulaError(f"must be a number or a formula, not {quoted(value)}.")


def _build(node: Node, scope: Scope) -> Expr:
    if node.kind == "name":
        return scope.meaning(node.text, before_bracket=bool(node.parts))
    if node.kind == "number":
        return _literal(node.text)
    parts = [_build(part, scope) for part in node.parts]
    if node.kind == "power" or node.text == "pow":
        return _in_range(_power(*parts))
    if node.kind == "call":
        return _in_range(CALLEES[node.text].build(*parts))
    if node.kind == "negative":
        return -parts[0]
    if node.kind == "divisor":
        return _in_range(raised(parts[0], sympy.S.NegativeOne))
    combine = sympy.Add if node.kind == "sum" else sympy.Mul
    while len(parts) > 1:  # in small groups, so that no constant grows without bound
        parts = [_in_range(combine(*parts[start : start + 16])) for start in range(0, len(parts), 16)]
    return parts[0]


def _literal(text: str) -> Expr:
    if "/" in text:
        return sympy.Rational(*Fraction(text).as_integer_ratio())
    value = float(text)
    if value == 0 and re.match(r"[^eE]*[1-9]", text):
        raise FormulaError(f"{quoted(text)} is too small to compute with. The limit is 1e-308.")
    return exact(value)


def _power(base: Expr, exponent: Expr) -> Expr:
    if exponent.is_Rational and abs(exponent) > limits.EXPONENT:
        raise FormulaError(f"has an exponent beyond the limit of ±{limits.EXPONENT:,}. Use exp(…) if it is meant.")
    return raised(base, exponent)


def _in_range(expression: Expr) -> Expr:
    """Keep the constants at the top of an expression within what a float can hold."""
    terms = sympy.Add.make_args(expression)
    rounded = []
    for term in terms:
        coefficient, rest = term.as_coeff_Mul()
        value = coefficient.p / coefficient.q
        for factor in sympy.Mul.make_args(rest):
            if factor.is_Pow:
                _power(sympy.S.One, factor.exp)
        too_long = max(coefficient.p.bit_length(), coefficient.q.bit_length()) > _EXACT_BITS
        rounded.append(exact(value) * rest if too_long else term)
    return expression if rounded == list(terms) else sympy.Add(*rounded)
