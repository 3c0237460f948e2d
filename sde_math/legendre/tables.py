"""Coefficients for the rest of the program: one exact value, or a family's table."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.errors import warn
from sde_math.common.progress import checkpoint, note
from sde_math.common.wording import counted
from sde_math.legendre.csv_format import rows_of
from sde_math.legendre.database import Database, current_database
from sde_math.legendre.exact import compute
from sde_math.legendre.generator import extend
from sde_math.legendre.indices import Task, Weights, family_name
from sde_math.legendre.quadrature import table_by_quadrature
from sde_math.legendre.reading import read_degrees, read_weights

_AGREEMENT = 1e-12
_PAGE = 50_000


def coefficient(degrees: object, weights: object) -> Fraction:
    """The exact Fourier–Legendre coefficient C̄. Degrees go outermost first, weights innermost first."""
    family = read_weights(weights)
    index = read_degrees(degrees, family)
    database = current_database()
    if (stored := database.value(family, index)) is not None:
        return Fraction(stored)
    values = compute(family, [index])
    database.add(rows_of(family, values).__iter__)
    return Fraction(*values[index])


def table(weights: Weights, q: int) -> Floats:
    """C for a unit step and all degrees up to q, rounded from the exact values; axes innermost first."""
    return _checked_table(current_database(), weights, q)


@lru_cache(maxsize=64)
def _checked_table(database: Database, weights: Weights, q: int) -> Floats:
    try:
        values = _stored_table(database, weights, q)
        sound = np.abs(values - table_by_quadrature(weights, q)).max() <= _AGREEMENT
    except _Unreadable:
        sound = False
    if not sound:
        warn(
            f"The database held coefficients of family {family_name(weights)} that disagree with "
            "the definition. They were computed again."
        )
        database.discard(weights, q)
        values = _stored_table(database, weights, q)
    values.flags.writeable = False
    return values


class _Unreadable(Exception):
    """A stored row is not a coefficient."""


def _stored_table(database: Database, weights: Weights, q: int) -> Floats:
    k = len(weights)
    # Twice at most: a write that fails moves the work to an empty database in memory.
    for _ in range(2):
        if database.count(weights, q) < (q + 1) ** k:
            computed = extend([Task.up_to(weights, q)]).computed
            note(f"Computed and stored {counted(computed, 'coefficient')} of family {family_name(weights)}")
    rows = database.nonzero(weights, q)
    values = np.zeros((q + 1,) * k)
    for start in range(0, len(rows), _PAGE):
        checkpoint()
        try:
            texts, rounded = zip(*rows[start : start + _PAGE])
            degrees = np.loadtxt(texts, dtype=np.int64, delimiter=":", ndmin=2).T
            values[tuple(degrees[::-1])] = rounded * np.sqrt(np.prod(2.0 * degrees + 1, axis=0))
        except (ValueError, TypeError, IndexError):
            raise _Unreadable from None
    return values / 2.0 ** (k + sum(weights))
