"""What the noise's structure spares."""

import math
from collections import Counter
from functools import lru_cache

from sde_math.common.errors import SDEMathError
from sde_math.equations.linear import LinearSDE
from sde_math.equations.nonlinear import SDE
from sde_math.integrals.families import Family, Indices, truncated_families
from sde_math.schemes.expansion import Step, Vector, expansion_of


def noise_kind(equation: SDE | LinearSDE) -> str:
    """The first that holds of "additive", "scalar", "commutative" and "general"."""
    if isinstance(equation, LinearSDE):
        return "additive"
    if not isinstance(equation, SDE):
        raise SDEMathError("equation: must be an SDE or a LinearSDE.")
    variables = set(equation.declarations.symbols)
    if not any(entry.free_symbols & variables for row in equation.diffusion for entry in set(row)):
        return "additive"
    if equation.m == 1:
        return "scalar"
    return "commutative" if _is_symmetric(expansion_of(equation, "ito").words(2).get((0, 0, 0), {})) else "general"


@lru_cache(maxsize=64)
def families_needing_q(step: Step) -> tuple[Family, ...]:
    """The families whose truncation changes the step.

    The others have no coefficient, or no weights and a coefficient symmetric in its indices: summed
    over all orders of the indices, such integrals are polynomials in Δw, and exact at q = 0.
    """

    def matters(family: Family) -> bool:
        brackets = [members for (owner, _), members in step.brackets.items() if owner == family and members]
        return bool(brackets) and (any(family) or not all(map(_is_symmetric, brackets)))

    return tuple(filter(matters, truncated_families(step.scheme.r)))


def _is_symmetric(members: dict[Indices, Vector]) -> bool:
    orders_present = Counter(tuple(sorted(indices)) for indices in members)
    return all(vector == members.get(tuple(sorted(indices))) for indices, vector in members.items()) and all(
        count * math.prod(map(math.factorial, Counter(indices).values())) == math.factorial(len(indices))
        for indices, count in orders_present.items()
    )
