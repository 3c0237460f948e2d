"""Tokens to a syntax tree. Whatever could be meant in two ways is refused, not guessed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from sde_math.common.errors import quoted
from sde_math.formulas import limits
from sde_math.formulas.functions import CALLEES, function_named
from sde_math.formulas.tokens import FormulaError, Token, tokenize

_DIGITS = "0123456789"
_CLOSING = {"(": ")", "[": "]", "{": "}"}
# Elsewhere these take a second argument, so a comma in them may have been meant to bring one.
_SOMETIMES_BINARY = ("log", "heaviside", "atan")


@dataclass(frozen=True)
class Node:
    kind: Literal["number", "name", "sum", "negative", "product", "divisor", "power", "call"]
    text: str = ""
    parts: tuple["Node", ...] = ()


def parse(text: str, is_declared: Callable[[str], bool]) -> Node:
    """The tree of a formula. A name that the user declared is never a function."""
    return _Parser(tokenize(text), is_declared).formula()


class _Parser:
    def __init__(self, tokens: list[Token], is_declared: Callable[[str], bool]) -> None:
        self._tokens = tokens
        self._is_declared = is_declared
        self._position = 0
        self._depth = 0
        self._commas_separate = False
        self._doubtful_comma: Token | None = None

    def _peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._position + ahead, len(self._tokens) - 1)]

    def _take(self) -> Token:
        token = self._peek()
        self._position += 1
        return token

    def formula(self) -> Node:
        if self._peek().kind == "end":
            raise FormulaError("is empty. Type a value; 0 if there is none.")
        tree = self._sum()
        if self._peek().kind != "end":
            raise self._unexpected(self._peek())
        return tree

    def _sum(self) -> Node:
        terms = [self._product()]
        while self._peek().is_sign("+-"):
            negative = self._take().text == "-"
            term = self._product()
            terms.append(Node("negative", parts=(term,)) if negative else term)
        return terms[0] if len(terms) == 1 else Node("sum", parts=tuple(terms))

    def _product(self) -> Node:
        factors = [self._signed()]
        while True:
            token = self._peek()
            if token.is_sign("*/"):
                self._take()
                factor = self._signed()
                factors.append(Node("divisor", parts=(factor,)) if token.text == "/" else factor)
            elif token.kind == "name" or token.is_sign("(√"):
                if factors[-1].kind == "divisor":
                    raise FormulaError(
                        f"it is ambiguous whether {token.described} is above or below the fraction bar. "
                        "Use brackets: (1/2)*x or 1/(2*x)."
                    )
                factors.append(self._signed())
            else:
                return factors[0] if len(factors) == 1 else Node("product", parts=tuple(factors))

    def _signed(self) -> Node:
        # Every recursion passes through here.
        self._depth += 1
        if self._depth > limits.NESTING_DEPTH:
            raise FormulaError(f"is nested deeper than the limit of {limits.NESTING_DEPTH} levels. Simplify it.")
        if self._peek().is_sign("+-"):
            negative = self._take().text == "-"
            tree = Node("negative", parts=(self._signed(),)) if negative else self._signed()
        elif self._peek().is_sign("√"):
            self._take()
            tree = Node("call", "sqrt", (self._operand_of("root", "sqrt(2*x) or sqrt(2)*x"),))
        else:
            tree = self._power()
        self._depth -= 1
        return tree

    def _power(self) -> Node:
        base = self._atom()
        if self._peek().kind == "superscript":
            return Node("power", parts=(base, Node("number", self._take().text)))
        if self._peek().is_sign("^"):
            self._take()
            return Node("power", parts=(base, self._operand_of("exponent", "e^(2*t) or (e^2)*t")))
        return base

    def _operand_of(self, operation: str, mend: str) -> Node:
        operand = self._signed()
        following = self._peek()
        bracketed = self._tokens[self._position - 1].is_sign(")")
        if following.kind == "name" and not following.after_space and not bracketed:
            raise FormulaError(
                f"it is ambiguous whether {following.described} is part of the {operation}. Use brackets: {mend}."
            )
        return operand

    def _atom(self) -> Node:
        token = self._take()
        if token.kind == "number":
            return self._number(token)
        if token.is_sign("("):
            inner = self._sum()
            self._close(token)
            return inner
        if token.kind != "name":
            raise self._unexpected(token)
        function = None if self._is_declared(token.text) else function_named(token.text)
        if function and self._peek().is_sign("("):
            return self._call(function)
        if function:
            raise FormulaError(
                f"{token.described} is a function and needs brackets, as in {token.text}(x1) or {token.text}(x1)^2."
            )
        if self._peek().is_sign("(") and not self._peek().after_space:
            if self._is_declared(token.text) and self._peek(1).text == "t" and self._peek(2).is_sign(")"):
                name = token.text
                raise FormulaError(f"{quoted(name + '(t)')} is ambiguous. Write {name} alone, or {name}*t.")
            return Node("name", token.text, (Node("call"),))  # marked, in case it is a misspelt function
        return Node("name", token.text)

    def _number(self, whole: Token) -> Node:
        comma, decimals = self._peek(), self._peek(1)
        tight = comma.typed == "," and not comma.after_space and not decimals.after_space
        if not (tight and whole.text.isdigit() and decimals.kind == "number" and decimals.typed[0] in _DIGITS):
            return Node("number", whole.text)
        if self._commas_separate:
            if decimals.text == "0":
                self._doubtful_comma = comma  # plain in max(x - 1,0), but not in max(x,1,0)
            elif "." not in decimals.text:
                raise self._ambiguous_comma(comma)
            return Node("number", whole.text)
        grouped = len(whole.text) <= 3 and whole.text[0] != "0" and len(decimals.text) == 3
        if "." in decimals.text or (grouped and decimals.text.isdigit()):
            raise FormulaError(
                f"the comma in {quoted(whole.text + ',' + decimals.text)} is ambiguous: it may group "
                "thousands or mark decimals. Leave it out, or write a decimal point."
            )
        self._position += 2
        return Node("number", f"{whole.text}.{decimals.text}")

    def _call(self, function: str) -> Node:
        callee = CALLEES[function]
        opening = self._take()
        outside = self._commas_separate, self._doubtful_comma
        self._commas_separate, self._doubtful_comma = callee.most > 1 or function in _SOMETIMES_BINARY, None
        arguments = [self._sum()]
        while self._peek().is_sign(","):
            self._take()
            arguments.append(self._sum())
        self._close(opening)
        if self._doubtful_comma and len(arguments) > callee.fewest:
            raise self._ambiguous_comma(self._doubtful_comma)
        self._commas_separate, self._doubtful_comma = outside
        if not callee.fewest <= len(arguments) <= callee.most:
            wanted = f"{callee.fewest} to {callee.most}" if callee.most > callee.fewest else callee.fewest
            noun = "argument" if callee.most == 1 else "arguments"
            raise FormulaError(f"{function} takes {wanted} {noun}, not {len(arguments)}. Check the commas.")
        return Node("call", function, tuple(arguments))

    def _close(self, opening: Token) -> None:
        token = self._take()
        closing = _CLOSING.get(opening.typed)
        if token.kind == "end" or (token.is_sign(")") and closing and token.typed != closing):
            raise FormulaError(f"the bracket {opening.described} is never closed. Add '{closing or ')'}'.")
        if not token.is_sign(")"):
            raise self._unexpected(token)

    @staticmethod
    def _ambiguous_comma(comma: Token) -> FormulaError:
        return FormulaError(
            f"the comma at character {comma.column} is ambiguous: it may separate arguments or mark decimals. "
            "Put a space after it, or write a decimal point."
        )

    @staticmethod
    def _unexpected(token: Token) -> FormulaError:
        if token.kind == "end":
            return FormulaError("ends too early. Add the missing number, name or bracket.")
        if token.kind == "number":
            return FormulaError(f"{token.described} has no operator before it. Add one, such as *.")
        return FormulaError(f"{token.described} is not expected there. Remove it, or add what is missing.")
