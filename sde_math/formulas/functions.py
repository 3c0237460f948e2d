"""The functions that a formula may use, as SymPy functions that never rewrite themselves.

SymPy's own classes simplify on construction, which for text from a stranger can take
without bound (exp(1e300*log(2*x))), and their derivatives bring in DiracDelta.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import sympy

Expr = Any
"""A SymPy expression. SymPy ships no types."""


@dataclass(frozen=True)
class Primitive:
    """A function that every back end can evaluate."""

    name: str
    on_floats: Callable[..., float]
    on_arrays: Callable[..., Any]
    smooth: bool = True


def _erf(values: Any) -> Any:
    from scipy.special import erf

    return erf(values)


def _sign(value: float) -> float:
    return 1.0 if value > 0 else -1.0 if value < 0 else value


PRIMITIVES = {
    primitive.name: primitive
    for primitive in (
        *(
            Primitive(name, getattr(math, name), getattr(np, name))
            for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")
        ),
        *(
            Primitive("a" + name, getattr(math, "a" + name), getattr(np, "arc" + name))
            for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
        ),
        Primitive("erf", math.erf, _erf),
        Primitive("power", math.pow, np.power),
        Primitive("abs", abs, np.abs, smooth=False),
        Primitive("sign", _sign, np.sign, smooth=False),
        # Unlike Python's max and min, these pass a NaN on.
        Primitive("max", lambda a, b: a if a >= b or a != a else b, np.maximum, smooth=False),
        Primitive("min", lambda a, b: a if a <= b or a != a else b, np.minimum, smooth=False),
    )
}
_CLASSES = {name: sympy.Function(name) for name in PRIMITIVES}


def exact(value: float) -> Expr:
    """The decimal that a float prints as, so that 0.1 + 0.2 - 0.3 cancels."""
    if not math.isfinite(value):
        raise OverflowError
    return sympy.Rational(*Fraction(repr(float(value))).as_integer_ratio())


def call(name: str, *arguments: Expr) -> Expr:
    """Apply a primitive. Constants are folded, raising as `math` does."""
    if all(argument.is_Rational for argument in arguments):
        return exact(PRIMITIVES[name].on_floats(*(a.p / a.q for a in arguments)))
    return _CLASSES[name](*arguments)


def name_of(application: Expr) -> str:
    return str(application.func.__name__)


def raised(base: Expr, exponent: Expr) -> Expr:
    if exponent.is_Integer:
        if base == 0 and exponent < 0:
            raise ZeroDivisionError
        return base**exponent
    if exponent.is_Rational and exponent.q == 2 and not base.is_Rational:
        return call("sqrt", base) ** exponent.p
    if base.is_Rational and not exponent.is_Rational:  # log refuses a base that is not positive
        return call("exp", exponent * (1 if base == exact(math.e) else call("log", base)))
    return call("power", base, exponent)


def is_smooth(expression: Expr) -> bool:
    return all(PRIMITIVES[name_of(part)].smooth for part in expression.atoms(sympy.Function))


def partial_derivative(application: Expr, position: int) -> Expr:
    """The derivative of f(u, …) by one argument: almost everywhere, and zero at a kink or a jump."""
    name, arguments = name_of(application), application.args
    u = arguments[position]
    if name in ("max", "min"):
        lead = u - arguments[1 - position]
        return call("max", call("sign", lead if name == "max" else -lead), sympy.S.Zero)
    if name == "power":
        base, exponent = arguments
        return application * call("log", base) if position else exponent * raised(base, exponent - 1)
    if name == "sqrt":
        return 1 / (2 * application)
    if name == "abs":
        return call("sign", u)
    if name == "sign":
        return sympy.S.Zero
    return _adopt(_textbook_derivative(name), u)


_ARGUMENT = sympy.Dummy("u")


@cache
def _textbook_derivative(name: str) -> Expr:
    return getattr(sympy, name)(_ARGUMENT).fdiff()


def _adopt(expression: Expr, argument: Expr) -> Expr:
    """SymPy's expression in our functions, at the given argument."""
    if expression == _ARGUMENT:
        return argument
    if expression.is_number:
        return expression if expression.is_Rational else exact(float(expression))
    parts = [_adopt(part, argument) for part in expression.args]
    if expression.is_Function:
        return call(name_of(expression), *parts)
    return raised(*parts) if expression.is_Pow else expression.func(*parts)


@dataclass(frozen=True)
class Callee:
    """A function as users write it."""

    build: Callable[..., Expr]
    fewest: int = 1
    most: int = 1


def _unary(name: str) -> Callee:
    return Callee(lambda u: call(name, u))


def _chained(name: str) -> Callee:
    def build(first: Expr, *others: Expr) -> Expr:
        return call(name, first, build(*others)) if others else first

    return Callee(build, 2, 10)


def _quotient(numerator: Expr, denominator: Expr) -> Expr:
    return numerator * raised(denominator, sympy.S.NegativeOne)


CALLEES = {
    **{name: _unary(name) for name in PRIMITIVES if name not in ("power", "max", "min")},
    "max": _chained("max"),
    "min": _chained("min"),
    "pow": Callee(raised, 2, 2),
    "cot": Callee(lambda u: _quotient(call("cos", u), call("sin", u))),
    "sec": Callee(lambda u: _quotient(1, call("cos", u))),
    "csc": Callee(lambda u: _quotient(1, call("sin", u))),
    "log10": Callee(lambda u: call("log", u) / exact(math.log(10))),
    "log2": Callee(lambda u: call("log", u) / exact(math.log(2))),
    "heaviside": Callee(lambda u: (1 + call("sign", u)) / 2),
}
_SPELLINGS = {
    **{name: name for name in CALLEES},
    **{"arc" + name: "a" + name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ln": "log",
    "sgn": "sign",
    "tg": "tan",
    "arctg": "atan",
}


def function_named(spelling: str) -> str | None:
    return _SPELLINGS.get(spelling.lower())
