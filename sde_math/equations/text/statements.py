"""A text cut into statements of the form left = right."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sde_math.common.errors import SDEMathError, quoted
from sde_math.formulas import limits
from sde_math.formulas.formula import naming
from sde_math.formulas.latex import plain_spelling
from sde_math.formulas.tokens import FormulaError

EQUATION_NUMBER = r"\([0-9]{1,3}(?:\.[0-9]{1,3})?[a-z]?\)"

_COMMENT = re.compile(r"#.*|(?:^|(?<=;))[ \t]*+(?:%|//).*", re.MULTILINE)  # elsewhere % and // may be operators
_BREAK_OR_BRACKET = re.compile(r"[\n;()\[\]{}]|(?<![0-9]),|,(?![0-9])")
_COVARIATION = re.compile(r"\bd *[<⟨\[] *([\w^{}()]{1,70}) *, *([\w^{}()]{1,70}) *[>⟩\]](?:_t|\(t\))?")
_EQUALS = re.compile(r"(?<![<>=!~])=(?!=)|~(?!=)")
_OPERATORS = tuple("+-*/^·×⋅∘=")
_MOST_STATEMENTS = 3 * limits.DECLARATIONS


class Statement(NamedTuple):
    line: int
    left: str
    right: str

    @property
    def field(self) -> str:
        return _field(self.line, f"{self.left} = {self.right}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        with naming(self.field):
            yield


def _field(line: int, text: str) -> str:
    return f"text, line {line}, {quoted(' '.join(text[:200].split()), 60)}"


def read_statements(text: object) -> list[Statement]:
    if not isinstance(text, str):
        raise SDEMathError("text: must be equations as text, such as 'dx = -x dt + dW; x(0) = 1'.")
    if len(text) > limits.EQUATION_TEXT_LENGTH:
        raise SDEMathError(f"text: is longer than the limit of {limits.EQUATION_TEXT_LENGTH:,} characters.")
    plain = plain_spelling(_COMMENT.sub("", "\n".join(text.splitlines())))
    statements = []
    for line, piece in _continued(_pieces(_COVARIATION.sub(r"d\1 d\2", plain))):
        piece = re.sub(rf"(?:(?<!\s)(?:\s\s|\t)\s*+{EQUATION_NUMBER})$|^(?:where|with|and)\s+(?=\w)", "", piece)
        *lefts, right = (side.strip() for side in _EQUALS.split(piece.rstrip(". ")))
        if not lefts or not all(lefts) or not right:
            bound = " A bound goes into the argument `bounds`." if re.search("[<>≤≥]", piece) else ""
            raise FormulaError(
                f"{_field(line, piece)}: is not of the form dx = … dt + … dW, x(0) = … or name = ….{bound} "
                "A comment begins with #."
            )
        statements += [Statement(line, left, right) for left in lefts]  # x(0) = y(0) = 1
        if len(statements) > _MOST_STATEMENTS:
            raise SDEMathError(f"text: has more statements than the limit of {_MOST_STATEMENTS:,}. Use fewer.")
    return statements


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    """What lies between line ends, semicolons and commas outside brackets, with the line on which it begins."""
    depth, start, line = 0, 0, 1
    for match in _BREAK_OR_BRACKET.finditer(text + "\n"):
        depth = max(depth + (match[0] in "([{") - (match[0] in ")]}"), 0)
        if match[0] in "\n;," and not depth:
            piece = text[start : match.start()]
            if piece.strip(". \t") and not re.fullmatch(EQUATION_NUMBER, piece.strip()):
                yield line, piece.strip().replace("\n", " ")
            line += text.count("\n", start, match.end())
            start = match.end()
    if depth:
        raise FormulaError(f"{_field(line, text[start:])}: has a bracket that is never closed. Close it.")


def _continued(pieces: Iterator[tuple[int, str]]) -> list[tuple[int, str]]:
    """A statement goes on if it ends with an operator, or if the next piece begins with one."""
    joined: list[tuple[int, str]] = []
    for line, piece in pieces:
        if joined and (joined[-1][1].endswith(_OPERATORS) or piece.startswith(_OPERATORS)):
            line, before = joined.pop()
            piece = f"{before} {piece}"
        if len(piece) > limits.FORMULA_LENGTH:
            raise FormulaError(f"{_field(line, piece)}: is longer than {limits.FORMULA_LENGTH:,} characters.")
        joined.append((line, piece))
    return joined
