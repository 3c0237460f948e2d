"""Bounds as one line of text: "x1 >= 0; 0 <= x2 <= 1 reflect"."""

import re
from collections.abc import Mapping
from typing import Any

from sde_math.common.errors import SDEMathError, quoted, suggestion
from sde_math.equations.declarations import Declarations

_RULE = re.compile(r"[\s,:]+\(?(reflect|clamp)(?:ed|ing|s)?\)?(?=\s*(?:[;,]|$))", re.IGNORECASE)


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """`separator` is a pattern; what its groups match is kept."""
    parts, start = [], 0
    for match in re.finditer(separator, text):
        before = text[: match.start()]
        if before.count("(") == before.count(")"):
            parts += [text[start : match.start()], *match.groups()]
            start = match.end()
    return [part.strip() for part in (*parts, text[start:])]


def bounds_from_text(text: str, names: Declarations) -> dict[str, dict[str, str]]:
    """A rule that is named at one end of a variable holds for both."""
    bounds: dict[str, dict[str, str]] = {}
    marked = _RULE.sub(lambda rule: f"\0{rule[1].lower()}", text)
    for statement in filter(None, split_outside_brackets(marked, r";|,\s|\sand\s")):
        inequality, _, rule = statement.partition("\0")
        variable, keys = _read_inequality(inequality, names)
        known = bounds.setdefault(variable, {})
        for key, value in (keys | ({"rule": rule} if rule else {})).items():
            if known.setdefault(key, value) != value:
                what = "rules" if key == "rule" else f"{key} bounds"
                raise SDEMathError(f"bounds: {quoted(variable)} has two {what}. Keep one.")
    return bounds


def _read_inequality(text: str, names: Declarations) -> tuple[str, dict[str, str]]:
    parts = split_outside_brackets(text, r"(<=|>=|[<>≤≥])")
    sides, rising = parts[::2], {sign[0] in "<≤" for sign in parts[1::2]}
    if len(rising) != 1 or len(sides) > 3 or not all(sides):
        raise SDEMathError(
            f"bounds: {quoted(text)} is not a bound. Write {names.variables[0]} >= 0, or "
            f"0 <= {names.variables[0]} <= 1 reflect, with ; between several."
        )
    places = [1] if len(sides) == 3 else [0, 1]
    place = next((place for place in places if names.scope.role_of(sides[place]) == "variable"), None)
    if place is None:
        typed = sides[places[0]]
        raise SDEMathError(f"bounds: {quoted(typed)} is not a variable. {suggestion(typed, names.variables)}")
    left, right = ("lower", "upper") if rising.pop() else ("upper", "lower")
    ends = {left if index < place else right: side for index, side in enumerate(sides) if index != place}
    return names.variables[names.symbols.index(names.scope.meaning(sides[place]))], ends


def bounds_to_text(bounds: Mapping[str, Mapping[str, Any]]) -> str:
    def statement(name: str, keys: Mapping[str, Any]) -> str:
        ends = {end: _as_one_side(str(keys[end])) for end in ("lower", "upper") if end in keys}
        rule = " reflect" if keys.get("rule") == "reflect" else ""
        if "upper" not in ends:
            return f"{name} >= {ends['lower']}{rule}"
        return " <= ".join(filter(None, [ends.get("lower"), name, ends["upper"]])) + rule

    return "; ".join(statement(*bound) for bound in bounds.items())


def _as_one_side(formula: str) -> str:
    return formula if len(split_outside_brackets(formula, r"[<>≤≥;]|,\s|\sand\s")) == 1 else f"({formula})"
