"""The operations of one step of a Taylor scheme."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sde_math.common.arrays import Floats, Integers
from sde_math.costs.prices import PRICES
from sde_math.costs.workload import Workload
from sde_math.integrals.families import LEVY, Family, Truncation, matchings
from sde_math.schemes.expansion import Step
from sde_math.schemes.program import Program


@dataclass(frozen=True)
class _FamilyShape:
    prefixes: tuple[int, ...]
    """How many different beginnings of each length the index tuples have."""
    wick_terms: float
    areas: int


@lru_cache(maxsize=64)
def _shapes(step: Step) -> dict[Family, _FamilyShape]:
    shapes = {}
    for family in {family for family, _ in step.integrals}:
        tuples = [indices for owner, indices in step.integrals if owner == family]
        sample = tuples[:: max(len(tuples) // 50, 1)] if step.scheme.calculus == "ito" else []
        terms = sum(len(list(matchings(tuple(range(len(family))), indices))) for indices in sample)
        shapes[family] = _FamilyShape(
            tuple(len({indices[:length] for indices in tuples}) for length in range(1, len(family) + 1)),
            len(tuples) * terms / len(sample) if sample else len(tuples),
            len({frozenset(indices) for indices in tuples if len(set(indices)) == 2}) if family == LEVY else 0,
        )
    return shapes


def _family_products(step: Step, family: Family, qs: Integers) -> tuple[Floats, Floats]:
    """Products with the table, and all others."""
    shape, degrees = _shapes(step)[family], qs + 1.0
    if family == LEVY:
        return 0 * degrees, 2.0 * shape.areas * qs + 2 * shape.wick_terms
    first, *later = (count * degrees ** (len(family) - level) for level, count in enumerate(shape.prefixes))
    return first * (qs > 0), sum(later, 0 * degrees) * (qs > 0) + np.where(qs > 0, 3, 1) * shape.wick_terms


def family_seconds(step: Step, family: Family, qs: Integers, m: int, backend: str = "numpy") -> Floats:
    """What a family adds to one sample at each q, its normals included."""
    prices = PRICES[backend]
    with_table, others = _family_products(step, family, qs)
    return with_table * prices.table_product + others * prices.product + m * qs * prices.normal


def taylor_workload(step: Step, truncation: Truncation, program: Program | None = None) -> Workload:
    """`program` is the step's own with whatever follows it."""
    qs = {family: truncation.get(family, family[0]) for family in _shapes(step)}
    products = [_family_products(step, family, np.array([q])) for family, q in qs.items()]
    program = program or step.program
    n, m = len(program.outputs), step.expansion.system.m
    return Workload(
        n,
        normals=m * (1 + max(qs.values(), default=0)),
        integral_products=sum(float(others[0]) for _, others in products),
        table_products=sum(float(with_table[0]) for with_table, _ in products),
        step_products=0,
        functions=0,
        values=len(step.integrals) + n,
        slots=0,
        calls=0,
    ).plus(program)
