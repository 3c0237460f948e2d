"""The statements of a text, as cells, starts and declarations."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

from sde_math.common.errors import SDEMathError, quoted, suggestion
from sde_math.equations.text.differentials import REST, coefficients, divided
from sde_math.equations.text.notation import Notation, words
from sde_math.equations.text.outline import Outline
from sde_math.equations.text.statements import EQUATION_NUMBER, Statement
from sde_math.formulas.formula import check_names
from sde_math.formulas.names import Role, Scope, canonical, checked_name
from sde_math.formulas.syntax import parse
from sde_math.formulas.tokens import FormulaError
from sde_math.formulas.tree import LOGICAL, Node
from sde_math.formulas.writing import to_text

_ZERO = Node("number", "0")


class Model:
    def __init__(self, outline: Outline, given: Mapping[str, Role]) -> None:
        """`given` has the roles of the names that were declared beside the text."""
        self._outline = outline
        self._variables = [checked_name(name, one.field) for name, one in outline.equations.items()]
        self._roles: dict[str, Role] = {}
        for name, statement in outline.named.items():
            if (key := checked_name(name, statement.field)) in self._variables:
                raise FormulaError(f"{statement.field}: {name} is a variable. For its start, write {name}(0) = ….")
            self._roles[key] = "definition" if name in outline.arguments else "parameter"
        self._roles |= given
        self._scope = self._scope_with([])
        self._notation = Notation(self._scope, self._checked_arguments())
        self._circled: list[Statement] = []
        self._uncircled: list[tuple[Statement, Node]] = []
        self.named = {name: self._formula(one) for name, one in outline.named.items() if canonical(name) not in given}
        self._find_definitions()
        self._rows = {name: self._row(name, statement) for name, statement in outline.equations.items()}
        self.noises = _in_order([key for row in self._rows.values() for key in row if key != "dt"])

    def _scope_with(self, differentials: Sequence[str]) -> Scope:
        return Scope(dict.fromkeys([*self._variables, "t", *self._roles, *differentials]), roles=self._roles)

    def _checked_arguments(self) -> dict[str, list[str]]:
        for name, arguments in self._outline.arguments.items():
            for argument in arguments:
                if not self._scope.declares(argument):
                    raise FormulaError(
                        f"{self._outline.named[name].field}: {quoted(argument)} is not a variable or t, and a named "
                        "formula has no arguments of its own. Write it with the variable that it is used for."
                    )
        declared = self._scope.declared_as
        return {canonical(name): [str(declared(one)) for one in own] for name, own in self._outline.arguments.items()}

    def _formula(self, statement: Statement) -> str:
        with statement.blamed():
            text = self._notation.formula(statement.right)
            check_names(parse(text, self._scope), self._scope)
        return text

    def _find_definitions(self) -> None:
        """What depends on a variable, on t or on a definition is a definition, as is a condition."""
        trees = {canonical(name): parse(text, self._scope) for name, text in self.named.items()}
        uses = {name: [self._scope.declared_as(used) for used in tree.names()] for name, tree in trees.items()}
        with suppress(CycleError):  # SDE refuses it by name
            for name in TopologicalSorter(uses).static_order():
                if name in trees and (trees[name].kind in LOGICAL or self._varies(trees[name])):
                    self._roles[name] = "definition"

    def _varies(self, tree: Node) -> bool:
        names = filter(None, map(self._scope.declared_as, tree.names()))
        return any(self._roles.get(name, "variable") in ("variable", "definition") for name in names)

    def is_parameter(self, name: str) -> bool:
        return self._roles[canonical(name)] == "parameter"

    def _terms(self, formula: str, further: Sequence[str] = ()) -> tuple[dict[str, Node], dict[str, set[bool]]]:
        text, circled = self._notation.with_factors_marked(formula)
        differentials = ["dt", *circled, *further]
        for word in words(text):
            is_of_variable = word[0] == "d" and self._scope.role_of(word[1:]) == "variable"
            if is_of_variable and not self._scope.declares(word) and canonical(word) not in further:
                raise FormulaError(f"has {word}, the differential of a variable. Write out its terms in dt and dW.")
        scope = self._scope_with(differentials)
        check_names(tree := parse(text, scope), scope)
        terms = coefficients(tree, differentials)
        return {key: term for key, term in terms.items() if key != REST or term != _ZERO}, circled

    def _row(self, variable: str, statement: Statement) -> dict[str, Node]:
        """The coefficient of each differential."""
        own, is_rate = canonical(f"d{variable}"), "/dt" in statement.left
        with statement.blamed():
            left, _ = self._terms(self._notation.formula(statement.left.replace("/dt", "")), [own])
            if list(left) != [own]:
                raise FormulaError(
                    f"the left side must be d{variable} or a multiple of it. Move the rest to the right."
                )
            right = self._notation.formula(statement.right, is_rate=is_rate)
            terms, circled = self._terms(re.sub(rf"(\bd(?:t|[WwBZ]\w*))\s+{EQUATION_NUMBER}$", r"\1", right))
            if is_rate and "dt" in terms:
                raise FormulaError("has dt on both sides. Write dx = … dt + … dW, or dx/dt = … + … dW/dt.")
            if not is_rate and REST in terms:
                raise FormulaError(
                    f"the term {quoted(to_text(terms[REST], self._scope))} has no dt or dW. Put brackets round a "
                    "sum, as in (a - x) dt."
                )
        self._circled += [statement for marks in circled.values() if True in marks]
        self._uncircled += [(statement, terms[noise]) for noise, marks in circled.items() if False in marks]
        return {key or "dt": divided(term, left[own]) for key, term in terms.items()}

    def cells(self, variable: str, differentials: Sequence[str]) -> list[str]:
        return [to_text(self._rows[variable].get(key, _ZERO), self._scope) for key in differentials]

    def is_stratonovich(self) -> bool:
        for statement, coefficient in self._uncircled if self._circled else ():
            if self._varies(coefficient):  # else the two senses agree
                raise FormulaError(
                    f"{statement.field}: has a noise without ∘, but line {self._circled[0].line} has one with it. "
                    "Write all the noises in one sense, Itô's or Stratonovich's."
                )
        return bool(self._circled)

    def starts(self) -> dict[str, str]:
        """By the canonical name of the variable."""
        starts = {}
        for name, statement in self._outline.starts.items():
            if self._scope.role_of(name) != "variable":
                raise FormulaError(
                    f"{statement.field}: there is no equation for {quoted(name)}. "
                    f"{suggestion(name, self._outline.equations)}"
                )
            if (variable := str(self._scope.declared_as(name))) in starts:
                raise FormulaError(f"{statement.field}: the start of {variable} is given twice. Remove one.")
            starts[variable] = self._formula(statement)
        return starts

    def correlation(self) -> list[list[str]] | None:
        matrix = [["1" if row == column else "0" for column in self.noises] for row in self.noises]
        for pair, statement in self._outline.correlations.items():
            with statement.blamed():
                if pair[0] == pair[1] or not set(pair) <= set(self.noises):
                    raise FormulaError(f"needs two different noises of the equations: {', '.join(self.noises)}.")
                terms, _ = self._terms(self._notation.formula(statement.right))
                wanted = REST if statement.left.lower().startswith("cor") else "dt"
                if terms.keys() - {wanted}:
                    raise FormulaError("must be written dW1 dW2 = rho dt, or corr(W1, W2) = rho.")
            i, j = map(self.noises.index, pair)
            matrix[i][j] = matrix[j][i] = to_text(terms.get(wanted, _ZERO), self._scope)
        return matrix if self._outline.correlations else None


def _in_order(mentions: list[str]) -> list[str]:
    """By number if all are one letter with a number; otherwise as they first appear."""
    noises = list(dict.fromkeys(mentions))
    folded: dict[str, str] = {}
    for noise in noises:
        if (other := folded.setdefault(noise.lower().replace("_", ""), noise)) != noise:
            raise SDEMathError(f"text: {other} and {noise} may be one noise or two. Spell them alike, or less alike.")
    numbered = [match for noise in noises if (match := re.fullmatch(r"(\D+)([0-9]{1,9})", noise))]
    if len(numbered) == len(noises) and len({match[1].lower() for match in numbered}) == 1:
        return [match[0] for match in sorted(numbered, key=lambda match: int(match[2]))]
    return noises
