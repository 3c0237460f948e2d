"""The functions that users may write, in terms of the primitives."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy

from sde_math.formulas.primitives import Expr, call, exact, raised

_AS_THEY_ARE = "sin cos tan sinh cosh tanh exp log sqrt asin acos atan asinh acosh atanh erf abs sign expm1 log1p"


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
    **{name: _unary(name) for name in _AS_THEY_ARE.split()},
    "exprel": Callee(lambda u: call("exprel", u, sympy.S.Zero)),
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
