"""The operations that the iterated integrals of one step take."""

from functools import lru_cache

import numpy as np

from sde_math.common.arrays import Floats, Integers
from sde_math.integrator.cost import Workload
from sde_math.integrator.prices import PRICES
from sde_math.noise.integrals.families import Family, NeededIntegrals, Truncation
from sde_math.noise.integrals.operation_counts import FamilyShape, family_shapes


@lru_cache(maxsize=64)
def _shapes(needed: NeededIntegrals) -> dict[Family, FamilyShape]:
    return family_shapes(needed.integrals, needed.calculus)


def family_seconds(needed: NeededIntegrals, family: Family, qs: Integers, backend: str) -> Floats:
    """A family's time per sample at each q, including its normals. This decides what c="auto" chooses."""
    prices = PRICES[backend]
    with_table, others = _shapes(needed)[family].contracted(qs)
    return with_table * prices.table_product + others * prices.product + needed.m * qs * prices.normal


def tail_work(m: int, terms: Floats | float) -> tuple[Floats | float, Floats | float]:
    """The numbers of normals and products for sampled areas. A root or a reciprocal counts as ten products."""
    return m * (terms + m), terms * m * (m + 5) / 2 + 0.7 * m**3 + 2 * m * m + 20 * m


def tail_seconds(m: int, terms: Integers, backend: str) -> Floats:
    normals, products = tail_work(m, terms.astype(float))
    return np.asarray(normals * PRICES[backend].normal + products * PRICES[backend].product)


def integral_workload(
    needed: NeededIntegrals, truncation: Truncation, area_terms: int | None, rows: int, substeps: int = 1
) -> Workload:
    """The workload of a step on a state with this many rows, without the scheme's own program."""
    return _integral_workload(needed, tuple(truncation.items()), area_terms, rows, substeps)


@lru_cache(maxsize=64)
def _integral_workload(
    needed: NeededIntegrals, given: tuple[tuple[Family, int], ...], area_terms: int | None, rows: int, substeps: int
) -> Workload:
    m, truncation = needed.m, dict(given)
    qs = {family: truncation.get(family, family[0]) for family in _shapes(needed)}
    normals, products = (0.0, 0.0) if area_terms is None else map(float, tail_work(m, area_terms))
    with_tables = 0.0
    for family, q in qs.items():
        shape = _shapes(needed)[family]
        with_table, others = (0.0, expanded) if (expanded := shape.expanded(q)) else shape.contracted(np.array(q))
        joining = (substeps > 1) * shape.prefixes[-1] * (len(family) + 6)
        with_tables += float(with_table)
        products = products + float(others) + joining
    normals += m * (1 + max(qs.values(), default=0))
    values = len(needed.integrals) * (1 if substeps == 1 else 3) + rows
    return Workload(rows, normals, products, with_tables, values=values).times(substeps)
