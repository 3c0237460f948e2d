"""What the names in a formula stand for."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping

from sde_math.common.errors import SDEMathError, quoted, suggestion
from sde_math.formulas import limits
from sde_math.formulas.functions import CALLEES
from sde_math.formulas.primitives import Expr, exact
from sde_math.formulas.tokens import FormulaError, tokenize

GREEK = {
    letter: name.capitalize() if letter.isupper() else name
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΣΦΨΩ"
    for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
}
_SPELT_OUT = str.maketrans(GREEK)
_CONSTANTS = {"pi": math.pi, "Pi": math.pi, "PI": math.pi, "e": math.e}
_NOT_NUMBERS = ("nan", "inf", "infinity", "oo", "zoo")


def canonical(name: str) -> str:
    """One spelling for σ and sigma, and for x1, x_1 and x₁."""
    return re.sub(r"_(?=\d+$)", "", name.translate(_SPELT_OUT))


def checked_name(value: object, field: str) -> str:
    """The canonical form of a name that the user declares."""
    try:
        tokens = tokenize(value) if isinstance(value, str) and len(value) <= limits.NAME_LENGTH else []
    except FormulaError:
        tokens = []
    if [token.kind for token in tokens] != ["name", "end"]:
        raise SDEMathError(
            f"{field}: {quoted(value)} is not a name. A name is a letter followed by letters, digits or _, "
            f"{limits.NAME_LENGTH} at most."
        )
    if tokens[0].text == "t":
        raise SDEMathError(f"{field}: 't' is the time. Choose another name.")
    return canonical(tokens[0].text)


def numbered(letter: str, symbols: Iterable[Expr]) -> dict[str, Expr]:
    return {f"{letter}{index}": symbol for index, symbol in enumerate(symbols, 1)}


class Scope:
    """The names that a formula may use."""

    def __init__(self, meanings: Mapping[str, Expr] | None = None, series: str = "x") -> None:
        """Names of the form `series` + number may be typed in upper case, and without number if alone."""
        self._meanings = dict(meanings or {})
        self._numbered = re.compile(rf"{series}\d*", re.IGNORECASE)
        self._series = [
            name for name, meaning in self._meanings.items() if self._numbered.fullmatch(name) and meaning.is_Symbol
        ]
        self._lone_member = {series: f"{series}1"} if self._series == [f"{series}1"] else {}

    def declared_as(self, typed: str) -> str | None:
        name = canonical(typed)
        if name in self._meanings:
            return name
        folded = self._lone_member.get(name.lower(), name.lower())
        return folded if folded in self._series else None

    def declares(self, typed: str) -> bool:
        return self.declared_as(typed) is not None

    def meaning(self, typed: str, *, before_bracket: bool) -> Expr:
        if declared := self.declared_as(typed):
            return self._meanings[declared]
        if canonical(typed) in _CONSTANTS:
            return exact(_CONSTANTS[canonical(typed)])
        raise self._unknown(typed, before_bracket)

    def _unknown(self, typed: str, before_bracket: bool) -> FormulaError:
        name, shown = canonical(typed), quoted(typed)
        if name.lower() in _NOT_NUMBERS:
            return FormulaError(f"{shown} is not a finite number. Give a real, finite value.")
        if not self._meanings:
            return FormulaError(f"{shown} is not a number. Give a value such as 0.5, 1e-3 or 1/3.")
        if self._series and self._numbered.fullmatch(name):
            first, last = self._series[0], self._series[-1]
            known = f"there is only {first}" if first == last else f"they are {first} to {last}"
            return FormulaError(f"{shown} is not a variable: {known}. Did you mean '{last}'?")
        for split in range(1, min(len(name), limits.NAME_LENGTH + 1)):
            if self.declares(name[:split]) and self.declares(name[split:]):
                return FormulaError(f"unknown name {shown}. Did you mean '{name[:split]}*{name[split:]}'?", typed)
        if name in ("i", "j", "I"):
            return FormulaError(
                f"unknown name {shown}. Complex values are not supported; if it is a parameter, define it.",
                typed,
            )
        candidates = [*self._meanings, *(CALLEES if before_bracket else ("pi", "e"))]
        what = "function or name" if before_bracket else "name"
        return FormulaError(
            f"unknown {what} {shown}. {suggestion(name, candidates)} If it is a parameter, define it.", typed
        )
