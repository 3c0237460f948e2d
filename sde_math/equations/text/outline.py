"""What each statement of a text is, as its left side tells."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from sde_math.common.errors import SDEMathError, quoted
from sde_math.equations.text.notation import (
    NAME,
    ends_in_differential,
    is_noise,
    untimed,
    with_lowered_indices,
    with_plain_rates,
    words,
)
from sde_math.equations.text.statements import Statement
from sde_math.formulas import unsupported
from sde_math.formulas.functions import function_named
from sde_math.formulas.names import canonical
from sde_math.formulas.tokens import FormulaError

_START = re.compile(rf"({NAME}) *[(\[] *(?:0|0\.0|t_?0) *[)\]]")
_NAMED = re.compile(rf"({NAME})(?: *\(( *{NAME} *(?:, *{NAME} *)*)\))?")
_NOISE = r"(\w+?)(?:\(t\))?"
_COVARIATION = re.compile(rf"(?:E *)?[\[(<⟨]? *d{_NOISE} *[ *·⋅]? *d{_NOISE} *[\])>⟩]?")
_CORRELATION = re.compile(rf"corr? *[(\[] *d?{_NOISE} *, *d?{_NOISE} *[)\]]", re.IGNORECASE)
_HIGHER_ORDER = re.compile(r"/dt['^²]|d[\^²]|ddot|''|\u0308|ẍ|ÿ")


@dataclass
class Outline:
    """The statements by the name that they are about, as it was typed."""

    equations: dict[str, Statement] = field(default_factory=dict)
    starts: dict[str, Statement] = field(default_factory=dict)
    named: dict[str, Statement] = field(default_factory=dict)
    arguments: dict[str, list[str]] = field(default_factory=dict)
    """Of the names that were written as functions."""
    correlations: dict[tuple[str, str], Statement] = field(default_factory=dict)


def outline_of(statements: Iterable[Statement], declared: Collection[str], variables: Collection[str]) -> Outline:
    """`declared` and `variables` are canonical names that were given beside the text."""
    statements = [one._replace(left=_plain_left(one.left)) for one in statements]
    started = {canonical(untimed(match[1])) for one in statements if (match := _START.fullmatch(one.left))}
    constants = {
        canonical(one.left)
        for one in statements
        if re.fullmatch(NAME, one.left) and not _has_differential(one.right, ())
        if not (one.left[0] == "d" and canonical(untimed(one.left[1:])) in (*started, *variables))  # dx = 0
    } | set(declared)
    outline = Outline()
    for statement in statements:
        with statement.blamed():
            _add(statement, outline, constants)
    if not outline.equations:
        raise SDEMathError("text: has no equation. Write one for each variable, as in dx = -x dt + dW.")
    _move_subscripted_starts(outline, {canonical(word) for one in statements for word in words(one.right)})
    return outline


def _plain_left(left: str) -> str:
    left = re.sub(rf"(?<![\w'])d +(?={NAME})(?!d\w)", "d", left)
    left = re.sub(r"(?<!\w)(d\w+?)_?dt$", r"\1/dt", with_plain_rates(left))
    is_start_or_correlation = left.endswith("0)") or left.lower().startswith("cor")
    return with_lowered_indices(left, lambda stem, _: stem[0] == "d" or is_start_or_correlation)


def _has_differential(text: str, constants: Collection[str]) -> bool:
    text = re.sub(r"(?<!\w)d +(?=[tWwB])", "d", text)
    return any(ends_in_differential(word) and canonical(word) not in constants for word in words(text))


def _add(statement: Statement, outline: Outline, constants: Collection[str]) -> None:
    left = statement.left
    if left in ("dt", "t"):
        raise FormulaError("the time and its step belong to the run: give t1 and dt to solve, or under [run].")
    if _HIGHER_ORDER.search(left):
        raise FormulaError("is of second order. Write two equations of first order: dx = v dt and dv = ….")
    pair = _CORRELATION.fullmatch(left) or _COVARIATION.fullmatch(left)
    if pair and all(is_noise(f"d{noise}") for noise in pair.groups()):
        first, second = sorted(canonical(f"d{untimed(noise)}") for noise in pair.groups())
        if outline.correlations.setdefault((first, second), statement) is not statement:
            raise FormulaError("this correlation is given twice. Remove one.")
    elif match := _START.fullmatch(left):
        _put(outline.starts, untimed(match[1]), statement)
    elif variable := _variable_of(statement, constants):
        _put(outline.equations, variable, statement)
    elif match := _NAMED.fullmatch(left):
        _put(outline.named, match[1], statement)
        if match[2]:
            outline.arguments[match[1]] = [untimed(argument.strip()) for argument in match[2].split(",")]
    elif re.fullmatch(rf"{NAME} *\( *[-0-9.]+ *\)", left):
        raise FormulaError("a start is written x(0) = …, whatever t0 is. No value can be fixed at another time.")
    elif re.fullmatch(rf"{NAME}[(\[{{] *t *[-+].*", left):
        raise FormulaError(f"is about another time than t. Write dx = … dt + … dW. {unsupported.DELAYS}")
    else:
        raise FormulaError(
            f"the left side {quoted(left)} is not dx, x(0) or a name. Put each statement on a line of its own, or "
            "part them by semicolons."
        )


def _variable_of(statement: Statement, constants: Collection[str]) -> str | None:
    """The x of dx, dx/dt, dx/x or tau dx on the left, if the statement is an equation: delta = 2 is none."""
    left = statement.left
    found = [word for word in words(left) if word[0] == "d" and word != "dt" and canonical(word) not in constants]
    is_equation = "/dt" in left or _has_differential(statement.right, constants)
    if not found or not (is_equation or (found == [left] and not _has_differential(statement.right, ()))):
        return None
    if found[0] == "d" or (function_named(found[0][1:]) and not re.match(rf"{found[0]}(\(t\))?($|/)", left)):
        raise FormulaError("has the differential of a formula. Give that a name of its own: dY = … for Y = log(S).")
    if len(found) > 1:
        raise FormulaError(f"has {found[0]} and {found[1]} on the left. Solve for the differential of one variable.")
    return untimed(found[0][1:])


def _put(statements: dict[str, Statement], name: str, statement: Statement) -> None:
    for other, earlier in statements.items():
        if canonical(other) == canonical(name):
            raise FormulaError(f"{quoted(name)} is given twice, first on line {earlier.line}. Remove one.")
    statements[name] = statement


def _move_subscripted_starts(outline: Outline, used: Collection[str]) -> None:
    """S_0 = 100 and S0 = 100 are starts, unless a formula uses the name: V0 may be a resting potential."""
    variables, started = (set(map(canonical, names)) for names in (outline.equations, outline.starts))
    for name in list(outline.named):
        match = re.fullmatch(r"(\w+)_0|(\w*[^\d_])0", name)
        if not match or canonical(variable := match[1] or match[2]) not in variables - started:
            continue
        if canonical(name) not in used or canonical(name) in variables:  # x1_0 is spelt as x10 is
            with outline.named[name].blamed():
                _put(outline.starts, variable, outline.named.pop(name))
