"""Symbols that replace numbers and arrays during tracing. They record each operation as the text of a formula."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NoReturn

import numpy as np

from sde_math.common.errors import SDEMathError
from sde_math.model.formulas import limits
from sde_math.model.formulas.formula import plain
from sde_math.model.formulas.functions import function_named
from sde_math.model.formulas.names import Scope

_CONDITION, _SUM, _PRODUCT, _POWER, _ATOM = range(5)  # the levels of operator precedence


class Untraceable(Exception):
    """The function does something that no formula can express."""


class TooLarge(Untraceable):
    """The function takes more operations than it may be traced for."""


@dataclass
class Trace:
    """One call of a function on terms."""

    scope: Scope
    name: str
    operations_left: float = math.inf
    is_over: bool = False
    obstacles: list[str] = field(default_factory=list)
    """The reasons for failure. They are recorded because the function may catch the exception and continue."""

    def fail(self, obstacle: str) -> NoReturn:
        if self.is_over:
            raise SDEMathError(
                f"{self.name}: the function has kept a symbol that it was given while it was traced. Let it store "
                "np.array(x, float) in place of x, and make the equation again."
            )
        self.obstacles.append(obstacle)
        raise Untraceable(obstacle)


class Term:
    """Python's operators and NumPy's ufuncs are added below, from `_RULES`."""

    shape, ndim, size = (), 0, 1
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, trace: Trace, text: str, binding: int = _ATOM) -> None:
        if len(text) > limits.FORMULA_LENGTH:
            trace.fail(f"its formula would be longer than {limits.FORMULA_LENGTH:,} characters")
        trace.operations_left -= binding != _ATOM or text.endswith(")")
        if trace.operations_left < 0:
            raise TooLarge
        self.trace, self.text, self.binding = trace, text, binding

    def __bool__(self) -> bool:
        self.trace.fail("it branches on x or t, as if, min and max do (np.where, np.minimum and np.maximum do not)")

    def __float__(self) -> float:
        self.trace.fail("it needs x or t as a plain number, as math.sin, float and interpolants do")

    __int__ = __index__ = __complex__ = __round__ = __float__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return _applied(ufunc, method, *inputs, **keywords)


class Terms(np.ndarray[Any, Any]):
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return _applied(ufunc, method, *inputs, **keywords)

    def astype(self, dtype: Any, *others: Any, **keywords: Any) -> Any:
        return self.copy() if dtype in (float, np.float64) else np.asarray(self).astype(dtype, *others, **keywords)


def as_terms(value: Any) -> Any:
    return value.view(Terms) if isinstance(value, np.ndarray) and value.dtype == object else value


def text_of(value: object, binding: int = _CONDITION) -> str:
    """Return the text of a value, in brackets if its precedence is lower than `binding`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Term):
        text, own = value.text, value.binding
    elif isinstance(value, numbers.Real | np.bool_) and math.isfinite(value):
        text, own = repr(plain(float(value))), _SUM if value < 0 else _ATOM
    else:
        raise Untraceable(f"it computes with {value!r:.40}, which is not a finite real number")
    return text if own >= binding else f"({text})"


def _trace_of(*values: Any) -> Trace:
    return next(value.trace for value in values if isinstance(value, Term))


def _is(value: Any, number: float) -> bool:
    return not isinstance(value, Term) and bool(value == number)


def _infix(sign: str, binding: int, left: int, right: int, a: Any, b: Any) -> Term:
    return Term(_trace_of(a, b), f"{text_of(a, left)}{sign}{text_of(b, right)}", binding)


def _call(name: str, *arguments: Any) -> Term:
    trace = _trace_of(*arguments)
    return Term(trace, f"{trace.scope.free_spelling(name)}({', '.join(map(text_of, arguments))})")


def _add(a: Any, b: Any) -> Any:
    return b if _is(a, 0) else a if _is(b, 0) else _infix(" + ", _SUM, _SUM, _PRODUCT, a, b)


def _multiply(a: Any, b: Any) -> Any:
    """Drop products with zero, so that sparse equations stay sparse."""
    if _is(a, 0) or _is(b, 0):
        return 0.0
    return b if _is(a, 1) else a if _is(b, 1) else _infix("*", _PRODUCT, _PRODUCT, _POWER, a, b)


def _extreme(name: str, idle: float, a: Any, b: Any) -> Any:
    return b if _is(a, idle) else a if _is(b, idle) else _call(name, a, b)


def _condition(value: Any) -> Any:
    return value if not isinstance(value, Term) or value.binding == _CONDITION else _RULES["not_equal"](value, 0)


def _joined(word: str, a: Any, b: Any) -> Any:
    if not (isinstance(a, Term) and isinstance(b, Term)):
        term, constant = (a, b) if isinstance(a, Term) else (b, a)
        return _condition(term) if bool(constant) == (word == "and") else bool(constant)
    return _infix(f" {a.trace.scope.free_spelling(word)} ", _CONDITION, _SUM, _SUM, _condition(a), _condition(b))


def _negated(a: Term) -> Term:
    return Term(a.trace, f"{a.trace.scope.free_spelling('not')} ({_condition(a).text})", _CONDITION)


def _chosen(condition: Any, then: Any, otherwise: Any) -> Any:
    if isinstance(condition, Term):
        return _call("if", _condition(condition), then, otherwise)
    return then if condition else otherwise


_COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_RULES: dict[str, Callable[..., Any]] = {
    **{
        name: partial(_call, known)
        for name, value in vars(np).items()
        if isinstance(value, np.ufunc) and (known := function_named(name))
    },
    **{name: partial(_infix, f" {sign} ", _CONDITION, _SUM, _SUM) for name, sign in _COMPARISONS.items()},
    **dict.fromkeys(("logical_and", "bitwise_and"), partial(_joined, "and")),
    **dict.fromkeys(("logical_or", "bitwise_or"), partial(_joined, "or")),
    **dict.fromkeys(("logical_not", "invert"), _negated),
    **dict.fromkeys(("power", "float_power"), partial(_infix, "^", _POWER, _ATOM, _ATOM)),
    **dict.fromkeys(("absolute", "fabs"), partial(_call, "abs")),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    "add": _add,
    "subtract": partial(_infix, " - ", _SUM, _SUM, _PRODUCT),
    "multiply": _multiply,
    "divide": partial(_infix, "/", _PRODUCT, _PRODUCT, _POWER),
    "negative": lambda a: Term(a.trace, f"-{text_of(a, _PRODUCT)}", _SUM),
    "maximum": partial(_extreme, "max", -math.inf),
    "minimum": partial(_extreme, "min", math.inf),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "remainder": partial(_call, "mod"),
    "floor_divide": lambda a, b: np.floor(a / b),
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: 2**a,
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    "heaviside": lambda a, at_zero: _chosen(a > 0, 1, _chosen(a < 0, 0, at_zero)),
    "deg2rad": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "erf": partial(_call, "erf"),
    "exprel": partial(_call, "exprel"),
    "expit": lambda a: (1 + np.tanh(a / 2)) / 2,
}


def _on_entries(ufunc: np.ufunc, *entries: Any) -> Any:
    if not any(isinstance(entry, Term) for entry in entries):
        return ufunc(*entries)
    if ufunc.__name__ not in _RULES:
        _trace_of(*entries).fail(f"it uses {ufunc.__name__}, which formulas do not have")
    return _RULES[ufunc.__name__](*entries)


def _applied(ufunc: np.ufunc, method: str, *inputs: Any, out: tuple[Any, ...] = (), **keywords: Any) -> Any:
    is_arithmetic = ufunc.signature or (method != "__call__" and ufunc in (np.add, np.multiply))
    on_objects = ufunc if is_arithmetic else np.frompyfunc(partial(_on_entries, ufunc), ufunc.nin, 1, identity=None)
    keywords.pop("dtype", None)
    result = as_terms(getattr(on_objects, method)(*(np.asarray(one, object) for one in inputs), **keywords))
    if not out:
        return result
    out[0][...] = result
    return out[0]


def where(*arguments: Any) -> Any:
    if len(arguments) != 3:
        return np.where(*arguments)
    return as_terms(np.frompyfunc(_chosen, 3, 1)(*(np.asarray(one, object) for one in arguments)))


def _method(ufunc: np.ufunc, *, is_reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        operands = operands[::-1] if is_reflected else operands
        are_scalars = all(isinstance(operand, Term | int | float) for operand in operands)
        return _on_entries(ufunc, *operands) if are_scalars else _applied(ufunc, "__call__", *operands)

    return method


def _add_methods() -> None:
    arithmetic = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "floordiv": "floor_divide"}
    arithmetic |= {"mod": "remainder", "pow": "power", "and": "bitwise_and", "or": "bitwise_or"}
    unary = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}
    comparisons = dict(zip(("lt", "le", "gt", "ge", "eq", "ne"), _COMPARISONS))
    for operator, name in (arithmetic | unary | comparisons).items():
        setattr(Term, f"__{operator}__", _method(getattr(np, name)))
    for operator, name in arithmetic.items():
        setattr(Term, f"__r{operator}__", _method(getattr(np, name), is_reflected=True))
    for name in _RULES:  # on a plain array of objects, np.sin calls each entry's method sin
        if isinstance(ufunc := getattr(np, name, None), np.ufunc):
            setattr(Term, name, _method(ufunc))


_add_methods()
