"""A graph of arithmetic in which equal values are one node and zeros vanish.

Every node carries a fingerprint: its exact value at one random point of a large prime field, with
each function's result taken as a further random number. Two polynomial expressions are equal just
when their fingerprints are, but for a chance of about 1e-25, and no rounding is involved. That is how
zero coefficients and commuting noise are found without simplifying anything.
"""

import hashlib
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache

from sde_math.formulas.functions import Expr, name_of
from sde_math.schemes.program import Call, Operation, Program, Sum, linearise

Node = int
Weight = int | Fraction
ZERO: Node = -1
ONE: Node = 0

_PRIME = 0x9E3779B97F4A7C15F39CC0AB


def _random_residue(*label: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(label).encode(), digest_size=16).digest()) % _PRIME


@lru_cache(maxsize=4096)
def _residue_and_float(weight: Fraction) -> tuple[int, float]:
    residue = weight.numerator * pow(weight.denominator, -1, _PRIME) % _PRIME
    return residue, float(weight) if abs(weight) < 1.7e308 else math.inf if weight > 0 else -math.inf


class Graph:
    def __init__(self) -> None:
        self._operations: list[Operation | None] = [None]
        self._fingerprints = [1]
        self._by_fingerprint = {0: ZERO, 1: ONE}
        self._multiples: dict[Node, tuple[float, Node]] = {}
        self._lowered: dict[tuple[Expr, bool], Node] = {}
        self.dependencies = [0]
        """For each node, a bit for every variable that it may depend on."""

    def input(self, label: object) -> Node:
        return self._node(_random_residue("input", label), None, 0)

    def variable(self, symbol: Expr, number: int) -> Node:
        node = self._node(_random_residue("variable", number), None, 1 << number)
        self._lowered[symbol, False] = self._lowered[symbol, True] = node
        return node

    def sum(self, terms: Iterable[tuple[Weight, Node, Node]]) -> Node:
        """Σ weight · left · right."""
        fingerprints, multiples = self._fingerprints, self._multiples
        fingerprint = dependencies = 0
        merged: dict[tuple[Node, Node], float] = {}
        for weight, left, right in terms:
            if left == ZERO or right == ZERO:
                continue
            residue, factor = (weight, weight) if isinstance(weight, int) else _residue_and_float(weight)
            fingerprint += residue * fingerprints[left] * fingerprints[right]
            if left in multiples:
                scale, left = multiples[left]
                factor *= scale
            if right in multiples:
                scale, right = multiples[right]
                factor *= scale
            pair = (left, right) if left >= right else (right, left)
            merged[pair] = merged.get(pair, 0.0) + factor
        fingerprint %= _PRIME
        if fingerprint in self._by_fingerprint:
            return self._by_fingerprint[fingerprint]
        products = tuple((factor, left, right) for (left, right), factor in merged.items() if factor)
        for left, right in merged:
            dependencies |= self.dependencies[left] | self.dependencies[right]
        node = self._node(fingerprint, Sum(products or ((0.0, ONE, ONE),)), dependencies)
        if len(products) == 1 and products[0][2] == ONE:
            multiples[node] = products[0][:2]
        return node

    def product(self, left: Node, right: Node) -> Node:
        return self.sum([(1, left, right)])

    def call(self, function: str, *arguments: Node) -> Node:
        operands = tuple(self._stored(argument) for argument in arguments)
        prints = [0 if argument == ZERO else self._fingerprints[argument] for argument in arguments]
        invertible = function == "reciprocal" and prints[0]
        fingerprint = pow(prints[0], -1, _PRIME) if invertible else _random_residue(function, prints)
        return self._node(
            fingerprint,
            Call(function, operands),
            self.dependencies[operands[0]] | self.dependencies[operands[-1]],
        )

    def lower(self, expression: Expr, *, clamped: bool = False) -> Node:
        """The node of a SymPy expression. In a `clamped` one, zero times anything is zero."""
        if (expression, clamped) not in self._lowered:
            self._lowered[expression, clamped] = self._lower(expression, clamped)
        return self._lowered[expression, clamped]

    def _lower(self, expression: Expr, clamped: bool) -> Node:
        if expression.is_Function:
            return self.call(name_of(expression), *(self.lower(part, clamped=clamped) for part in expression.args))
        if expression.is_Pow:
            return self._power(self.lower(expression.base, clamped=clamped), int(expression.exp))
        terms = []
        for term in expression.args if expression.is_Add else [expression]:
            coefficient, factors = term.as_coeff_mul()
            *others, last = [self.lower(factor, clamped=clamped) for factor in factors] or [ONE]
            left = ONE
            for other in others:
                if clamped:
                    last = self.call("clamped_product", other, last)
                else:
                    left = self.product(left, other)
            terms.append(
                (
                    coefficient.p
                    if coefficient.q == 1 and abs(coefficient.p) < 2**53
                    else Fraction(coefficient.p, coefficient.q),
                    left,
                    last,
                )
            )
        return self.sum(terms)

    def _power(self, base: Node, exponent: int) -> Node:
        if exponent < 0:
            return self._power(self.call("reciprocal", base), -exponent)
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        return self.product(self.product(half, half), base if exponent % 2 else ONE)

    def _node(self, fingerprint: int, operation: Operation | None, dependencies: int) -> Node:
        if fingerprint not in self._by_fingerprint:
            self._operations.append(operation)
            self._fingerprints.append(fingerprint)
            self.dependencies.append(dependencies)
            self._by_fingerprint[fingerprint] = len(self._operations) - 1
        return self._by_fingerprint[fingerprint]

    def _stored(self, node: Node) -> Node:
        """ZERO has no place in the graph, so where it must be an operand it gets a stand-in."""
        return self._node(_random_residue("zero"), Sum(((0.0, ONE, ONE),)), 0) if node == ZERO else node

    def program(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> Program:
        return linearise(self._operations, inputs, [self._stored(node) for node in outputs])
