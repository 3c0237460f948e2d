"""The ways in which papers write variables and differentials, brought to one: X, dt and dW1."""

import re
from collections.abc import Callable, Mapping

from sde_math.common.errors import quoted
from sde_math.formulas import unsupported
from sde_math.formulas.functions import function_named
from sde_math.formulas.names import GREEK, Scope, canonical, is_constant
from sde_math.formulas.tokens import PLAIN_EXPONENT, SUPERSCRIPTS, FormulaError

LETTER = rf"[^\W\d_{SUPERSCRIPTS}¼-¾⅐-⅞]"
NAME = rf"{LETTER}[^\W{SUPERSCRIPTS}]*+"
# A number comes first, so that the e of 1e3 begins no name.
_WORD = re.compile(rf"[0-9.]++(?:[eE][-+]?[0-9]+)?|(?P<name>{NAME})(?P<of_time> ?\( *t *\))?")
_RAISED = re.compile(
    rf"(?<!{LETTER})({NAME})(?:\^(?:\{{ *\(?(\w+)\)? *\}}|\((\w+)\)|([0-9]+|{LETTER}))|([{SUPERSCRIPTS}]+))(_t\b)?"
)
_WHITE_NOISE = r"(?:xi|eta|zeta)(?:\d*|_\w+)"
_NOISE = re.compile(rf"d(?:[WwBZ](?!\w*d[WwBZ])\w*|(?:b|z|beta|omega)(?:\d*|_\w+)|{_WHITE_NOISE})")
_JUMP = re.compile(r"d(?:N|Ñ|Ntilde|J|L|P|q|Q)(?:\d*|_\w+|t)")
_GLUED_DIFFERENTIAL = re.compile(r"(.+?)(dt|d[WwBZ]\w*)")
_LETTER_WITH_INDEX = re.compile(rf"{LETTER}(?:_?[0-9]+)?(?:_t)?")
_CIRCLE = "∘◦○°"


def words(text: str) -> list[str]:
    return [match["name"] for match in _WORD.finditer(text) if match["name"]]


def untimed(name: str) -> str:
    return name.removesuffix("_t")


def is_noise(differential: str) -> bool:
    return bool(_NOISE.fullmatch(canonical(untimed(differential))))


def ends_in_differential(word: str) -> bool:
    return word == "dt" or is_noise(word) or bool(_GLUED_DIFFERENTIAL.fullmatch(word))


def _apart(name: str, match: re.Match[str]) -> str:
    """A name in place of a match, kept from running into what follows."""
    return name + " " if re.match(r"\w|\((?!t\)|t?_?0\))", match.string[match.end() : match.end() + 5]) else name


def with_plain_rates(text: str) -> str:
    """x′, ẋ and ((dx)/(dt)) as dx/dt."""
    text = re.sub(rf"(?<!\w)({NAME})(?:\u0307((?:_?\w+)?)|')", r"d\1\2/dt", text)
    text = re.sub(r"\(\( *(d[^()]{1,80}(?:\(t\))?) *\)/\( *d *t *\)\)", r"\1/dt", text)
    return re.sub(r"/ *d *t(?:\(t\))?(?!\w)", "/dt", text)


def with_lowered_indices(text: str, is_meant: Callable[[str, str], bool]) -> str:
    """X^1_t, X_t^{(1)} and W^S as X1 and W_S, if `is_meant` says so of the stem and that name. Else it is a power."""

    def lowered(match: re.Match[str]) -> str:
        stem, index = untimed(match[1]), "".join(filter(None, match.groups()[1:5])).translate(PLAIN_EXPONENT)
        name = stem + index if index.isdigit() else f"{stem}_{index}"
        return _apart(name, match) if is_meant(stem, name) else match[0]

    return _RAISED.sub(lowered, text)


class Notation:
    """Rewrites the sides of statements as formulas in which differentials are names."""

    def __init__(self, scope: Scope, arguments: Mapping[str, list[str]]) -> None:
        """`arguments` are those with which a definition was written, as in alpha(v) = …."""
        self._scope = scope
        self._arguments = arguments
        self._raised_noises: set[str] = set()

    def formula(self, text: str, *, is_rate: bool = False) -> str:
        """In a rate, the right side of dx/dt, white noise becomes the differential of its Wiener process."""
        if not self._scope.declares("d"):
            text = re.sub(rf"(?<!\w)d +(?={LETTER})", "d", text)
        text = _WORD.sub(self._parted, with_plain_rates(text))
        text = with_lowered_indices(text, self._is_index)
        text = _WORD.sub(lambda match: self._plain_word(match, is_rate), text)
        if is_rate:
            text = re.sub(rf"(?<!\w)({NAME}) */dt", lambda m: m[1] if self.is_noise(m[1]) else m[0], text)
        return re.sub(rf"(?<!{LETTER})({NAME})\(([\w, ]*)\)", self._without_own_arguments, text).strip()

    def is_noise(self, word: str) -> bool:
        return is_noise(word) and not self._scope.declares(word) and self._scope.role_of(word[1:]) != "variable"

    def with_factors_marked(self, formula: str) -> tuple[str, dict[str, set[bool]]]:
        """With * before each differential, so that x/2 dt is plain; and for each noise, whether it had a ∘."""
        circled: dict[str, set[bool]] = {}
        circle = f"[{_CIRCLE}]" if self._scope.declares("o") else rf"[{_CIRCLE}]|(?<!\w)o "

        def marked(match: re.Match[str]) -> str:
            if not (word := match["name"]) or not (word == "dt" or self.is_noise(word)):
                return match[0]
            if word != "dt":
                circled.setdefault(canonical(word), set()).add(bool(match["circle"]))
            before = formula[: match.start()].rstrip()[-1:]
            return word if not before or before in "+-*/^([{,·×⋅∙√" else f"*{word}"

        return re.sub(
            rf"[0-9.]++(?:[eE][-+]?[0-9]+)?|(?P<circle>(?:{circle}) *)?(?P<name>{NAME})", marked, formula
        ), circled

    def _is_known(self, word: str) -> bool:
        role = self._scope.role_of(untimed(word))
        return self._scope.declares(word) or role in ("variable", "definition") or is_constant(word)

    def _parted(self, match: re.Match[str]) -> str:
        """μS_tdt as μ S_t dt. Plain letters, as in kx, stay together: they may be a name that was forgotten."""
        word = match["name"]
        if not word or self._is_known(word) or word == "dt" or is_noise(word) or function_named(word):
            return match[0]
        head, differential = glued.groups() if (glued := _GLUED_DIFFERENTIAL.fullmatch(word)) else (word, "")
        parts = [head] if self._is_known(head) else self._letters(head, bool(differential))
        in_exponent = match.string[: match.start()].rstrip("- ").endswith(("^", "√", "**"))
        if not parts or (len(parts) > 1 and in_exponent):
            return match[0]
        return " ".join([*parts, differential]).strip() + (match["of_time"] or "")

    def _letters(self, word: str, is_from_a_paper: bool) -> list[str]:
        if word[0] in GREEK and self._is_known(word[1:]):  # σSt, as a PDF file gives it
            parts = [word[0], word[1:]]
        else:
            parts = _LETTER_WITH_INDEX.findall(word)
        is_from_a_paper = is_from_a_paper or "_t" in word or any(letter in GREEK for letter in word)
        if not is_from_a_paper or "".join(parts) != word or word in GREEK.values():
            return []
        # Xt may be X_t as well as X·t.
        doubtful = any(self._scope.role_of(one) == "variable" and other == "t" for one, other in zip(parts, parts[1:]))
        return parts if all(map(self._is_known, parts)) and not doubtful else []

    def _is_index(self, stem: str, name: str) -> bool:
        if self.is_noise(stem):
            self._raised_noises.add(stem)
            return True
        return not self._scope.declares(stem) and "variable" in map(self._scope.role_of, (name, name[1:]))

    def _plain_word(self, match: re.Match[str], is_rate: bool) -> str:
        word, scope = match["name"], self._scope
        if not word:
            return match[0]
        name = word if scope.declares(word) else untimed(word)
        if scope.role_of(name) == "variable":
            return _apart(name, match) if match["of_time"] else name
        if scope.role_of(name) == "definition":
            return name + (match["of_time"] or "")
        if scope.declares(name):
            return match[0]
        if self.is_noise(name) and name in self._raised_noises:
            raise FormulaError(f"has {name} both with and without a superscript. Number all the noises: dW1, dW2.")
        if name[0] == "d" and (self.is_noise(name) or scope.role_of(name[1:]) == "variable"):
            return _apart(name, match) if match["of_time"] else name
        if is_rate and match[0] != name and re.fullmatch(_WHITE_NOISE, canonical(name)):
            return _apart(f"d{name}", match)
        if _JUMP.fullmatch(name):
            raise FormulaError(f"{quoted(word)} reads as a jump process. {unsupported.JUMPS}")
        if re.fullmatch(r"[WB]\d*", name) and match[0] != name:
            raise FormulaError(f"has the Wiener process {name} itself. Make it a variable: dY = d{name}; Y(0) = 0.")
        return match[0]

    def _without_own_arguments(self, match: re.Match[str]) -> str:
        given = [self._scope.declared_as(argument.strip()) for argument in match[2].split(",")]
        return _apart(match[1], match) if self._arguments.get(canonical(match[1])) == given else match[0]
