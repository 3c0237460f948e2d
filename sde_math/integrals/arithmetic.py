"""The arithmetic that turns ζ into a list of integrals, as data that every back end can run.

Each integral is a weighted sum of *partial results*: the constant 1, the ζ_0 of each component,
Lévy areas, and tables contracted with ζ. The Itô integrals' Wick products are the traced tables.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from uuid import uuid4

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.progress import checkpoint
from sde_math.integrals.families import (
    LEVY,
    Family,
    Indices,
    Integral,
    Pairs,
    Truncation,
    matchings,
    unpaired,
)
from sde_math.integrals.mean_squares import trace
from sde_math.legendre.exact import compute
from sde_math.legendre.tables import table

CONSTANT = 0
"""The number of the partial result 1. ζ_0 of component i is number 1 + i."""


@dataclass
class Contraction:
    """Σ table[j₁ … j_k] · Π ζ_{j_s}^(i_s), for each of several tuples of indices."""

    table: Floats
    partials: dict[Indices, int] = field(default_factory=dict)

    def walk(self) -> list[tuple[Indices, int, int]]:
        """Indices, how many leading ones they share with those before, and the partial result's number."""
        order = sorted(self.partials)
        return [
            (
                indices,
                next(s for s, (a, b) in enumerate(zip(indices, before)) if a != b),
                self.partials[indices],
            )
            for indices, before in zip(order, [(-1,), *order])
        ]


class IntegralPlan:
    """How to compute the given integrals for a unit step."""

    def __init__(self, integrals: Sequence[Integral], truncation: Truncation, calculus: str, m: int) -> None:
        self._identity = uuid4()  # survives pickling, so that a worker prepares a plan once
        self.m = m
        self.degrees = degrees_needed(integrals, truncation)
        self.partial_count = 1 + m
        self.area_q = truncation.get(LEVY, 0)
        self.areas: dict[Indices, int] = {}
        self.contractions: dict[object, Contraction] = {}
        self._traces: dict[tuple[Family, Pairs], Floats] = {}
        self.sums = [self._sum(family, indices, truncation, calculus == "ito") for family, indices in integrals]
        self._traces.clear()

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, IntegralPlan) and self._identity == other._identity

    def _sum(self, family: Family, indices: Indices, truncation: Truncation, wick: bool) -> dict[int, float]:
        checkpoint()
        weights: dict[int, float] = defaultdict(float)
        for pairs in matchings(tuple(range(len(family))), indices) if wick else [()]:
            if (family, pairs) not in self._traces:
                self._traces[family, pairs] = trace(_dense_part(family, truncation), pairs)
            traced = self._traces[family, pairs]
            free = tuple(indices[position] for position in unpaired(len(family), pairs))
            sign = (-1) ** len(pairs)
            if traced.size == 1:
                weights[self._monomial(tuple(sorted(free)))] += sign * traced.item()
            else:
                weights[self._contraction((family, pairs), traced, free)] += sign
        if family == LEVY and self.area_q and indices[0] != indices[1]:
            weights[self._number(self.areas, tuple(sorted(indices)))] = 1.0 if indices[0] < indices[1] else -1.0
        return dict(weights)

    def _monomial(self, indices: Indices) -> int:
        """A product of ζ_0, which all families at q = 0 and all orders of the indices share."""
        if len(indices) < 2:
            return 1 + indices[0] if indices else CONSTANT
        return self._contraction(len(indices), np.ones((1,) * len(indices)), indices)

    def _contraction(self, key: object, traced: Floats, indices: Indices) -> int:
        return self._number(self.contractions.setdefault(key, Contraction(traced)).partials, indices)

    def _number(self, numbers: dict[Indices, int], indices: Indices) -> int:
        if indices not in numbers:
            numbers[indices] = self.partial_count
            self.partial_count += 1
        return numbers[indices]

    def area_weights(self) -> Floats:
        """The weight of ζ_{j−1}^(a) ζ_j^(b) − ζ_j^(a) ζ_{j−1}^(b) in an area, for j = 1 … q."""
        weights: Floats = 0.5 / np.sqrt(4 * np.arange(1.0, self.area_q + 1) ** 2 - 1)
        return weights

    def add_area_tails(self, integrals: Floats, tails: Floats) -> None:
        """Add to the rows of `integrals` what each of `areas` lacks, which `tails` gives in that order."""
        places = {number: place for place, number in enumerate(self.areas.values())}
        for row, weights in zip(integrals, self.sums):
            for number in weights.keys() & places.keys():
                row += weights[number] * tails[places[number]]

    @property
    def scratch_size(self) -> int:
        """The most values that one sample needs between contractions."""
        return max((c.table.size // len(c.table) for c in self.contractions.values()), default=1)


def _q_of(family: Family, truncation: Truncation) -> int:
    return min(truncation.get(family, family[0]), family[0]) if len(family) == 1 else truncation[family]


def degrees_needed(integrals: Sequence[Integral], truncation: Truncation) -> int:
    return 1 + max((_q_of(family, truncation) for family in {family for family, _ in integrals}), default=0)


def _dense_part(family: Family, truncation: Truncation) -> Floats:
    if family == LEVY:
        return np.full((1, 1), 0.5)  # the rest is the Lévy area
    q = _q_of(family, truncation)
    return _single(family[0])[: q + 1] if len(family) == 1 else table(family, q)


@cache
def _single(weight: int) -> Floats:
    """The few coefficients of a single integral, which are not worth a visit to the database."""
    values = compute((weight,), [(degree,) for degree in range(weight + 1)])
    return np.array([a / b * (2 * j + 1) ** 0.5 / 2 ** (1 + weight) for (j,), (a, b) in values.items()])
