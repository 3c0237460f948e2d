"""The structure of the noise, and the iterated integrals that a scheme needs because of it."""

import math
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from itertools import product

from sde_math.common.errors import SDEMathError
from sde_math.model.array_system import ArraySystem
from sde_math.model.formulas import limits
from sde_math.model.linear_sde import LinearSDE
from sde_math.model.python.function import PythonFunction
from sde_math.model.python.noise import sampled_noise_kind
from sde_math.model.sde import SDE
from sde_math.model.system import System
from sde_math.noise.integrals.families import Family, Indices, NeededIntegrals, families_up_to, truncated_families
from sde_math.schemes.catalogue import Scheme
from sde_math.schemes.expansion import Expansion, Step, Vector, expansion_of
from sde_math.schemes.operators import TooLarge

_MOST_INTEGRALS = 10**6


def noise_kind(equation: SDE | LinearSDE) -> str:
    """The structure of an equation's noise, which decides the cost of a high order.

    Parameters
    ----------
    equation : SDE or LinearSDE

    Returns
    -------
    str
        The first that applies of "additive" (B does not depend on x), "scalar" (m = 1), "commutative" and "general".
        A Python function that was not traced is judged by its values at some points.

    Examples
    --------
    >>> import sde_math as sm
    >>> sm.noise_kind(sm.SDE([0, 0], [[1, 0], [0, "x1"]], [0, 0]))
    'general'
    """
    if not isinstance(equation, SDE | LinearSDE):
        raise SDEMathError("equation: must be an SDE or a LinearSDE.")
    return "additive" if equation.kind == "linear" else noise_kind_of(equation.system())


def noise_kind_of(system: System) -> str:
    if isinstance(system, ArraySystem):
        return _kind_of_arrays(system)
    for function in system.functions:
        if function.field == "diffusion":
            return sampled_noise_kind(function)
        system = replace(system, drift=system.symbols, functions=())  # the drift does not matter here
    if has_additive_noise(system):
        return "additive"
    if system.m == 1:
        return "scalar"
    expansion = expansion_of(system, "ito")
    try:
        return "commutative" if _is_symmetric(expansion, expansion.words(2).get((0, 0, 0), {})) else "general"
    except TooLarge:  # no scheme that could make use of the answer can be derived
        return "general"


def _kind_of_arrays(system: ArraySystem) -> str:
    if system.structure != "general":
        return "additive" if system.structure == "additive" else "commutative"
    if isinstance(system.noise, PythonFunction) and system.has_few_noises and system.n <= limits.DIMENSION:
        return sampled_noise_kind(system.noise)
    return "scalar" if system.m == 1 else "general"


def has_additive_noise(system: System) -> bool:
    """False also if the diffusion is a Python function that was not traced."""
    variables = {*system.symbols, *system.values_of("diffusion")}
    return not any(entry.free_symbols & variables for row in system.diffusion for entry in set(row))


@lru_cache(maxsize=64)
def integrals_of(step: Step) -> NeededIntegrals:
    """A family needs no truncation if it has no coefficient, or no weights and a symmetric coefficient.

    Summed over all orders of their indices, such integrals are polynomials in Δw, and exact at q = 0.
    """

    def needs_truncation(family: Family) -> bool:
        brackets = [members for (owner, _), members in step.brackets.items() if owner == family and members]
        return bool(brackets) and (any(family) or not all(_is_symmetric(step.expansion, each) for each in brackets))

    truncated = tuple(filter(needs_truncation, truncated_families(step.scheme.r)))
    return NeededIntegrals(step.scheme.r, step.expansion.system.m, step.scheme.calculus, step.integrals, truncated)


@lru_cache(maxsize=8)
def integrals_for_noise(scheme: Scheme, m: int, kind: str) -> NeededIntegrals:
    """All integrals that any equation with this kind of noise may need, for a scheme up to order 1.5."""
    families = [family for family in families_up_to(scheme.r) if len(family) == 1 or kind != "additive"]
    if sum(m ** len(family) for family in families) > _MOST_INTEGRALS:
        raise SDEMathError(
            f'scheme: {scheme.label} has too many terms for {m} noises. Use a lower order, such as "euler".'
        )
    integrals = sorted((family, indices) for family in families for indices in product(range(m), repeat=len(family)))
    truncated = tuple(truncated_families(scheme.r)) if kind == "general" and m > 1 else ()
    return NeededIntegrals(scheme.r, m, "ito", tuple(integrals), truncated)


def _is_symmetric(expansion: Expansion, vectors: dict[Indices, Vector]) -> bool:
    members = {indices: expansion.value_of(vector) for indices, vector in vectors.items()}
    if any(vector != members.get(tuple(sorted(indices))) for indices, vector in members.items()):
        return False
    return all(  # every permutation of the indices must be present
        count * math.prod(map(math.factorial, Counter(indices).values())) == math.factorial(len(indices))
        for indices, count in Counter(tuple(sorted(indices)) for indices in members).items()
    )
