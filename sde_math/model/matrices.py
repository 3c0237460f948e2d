"""A diffusion that is stored by its entries that are not zero: a diagonal, or a matrix of numbers."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError
from sde_math.common.wording import counted
from sde_math.model.formulas import limits
from sde_math.model.formulas.formula import plain
from sde_math.model.formulas.shapes import as_numbers, is_list, read_vector, require_length, too_many

_SPARSE = 0.1  # below this share of entries, a sparse product is the faster one


@dataclass(frozen=True)
class Diagonal:
    """What `diagonal` returns."""

    entries: Any

    def listed(self, n: int) -> list[Any]:
        return read_vector(self.entries, "diffusion", n) if is_list(self.entries) else [self.entries] * n

    def __repr__(self) -> str:
        return f"diagonal({self.entries!r})"


def diagonal(entries: ArrayLike | Sequence[str | float] | Callable[..., Any]) -> Diagonal:
    """A diffusion that gives each variable its own noise. Its time and memory grow like n, and not like n².

    Parameters
    ----------
    entries : function, list of n entries, or one entry for all variables
        The diagonal of B. A function ``g(x, t)`` returns the shape (n,). An entry is a number or a formula.

    Returns
    -------
    object
        To be given as the `diffusion` of an `SDE`.

    Examples
    --------
    >>> import sde_math as sm
    >>> sm.SDE(["-x1", "-x2"], sm.diagonal([1, "x2/2"]), [1, 1]).arguments()["diffusion"]
    [['1', '0'], ['0', 'x2/2']]
    >>> sde = sm.SDE(lambda x, t: -x, sm.diagonal(lambda x, t: 0.1 * x), [1.0] * 10_000)
    >>> sm.solve(sde, t1=1, dt=0.01, seed=1).final.shape
    (1, 10000)
    """
    return entries if isinstance(entries, Diagonal) else Diagonal(entries)


def is_sparse(value: object) -> bool:
    """SciPy's module is slow to import, and it is loaded already if the value is one of its matrices."""
    return bool((module := sys.modules.get("scipy.sparse")) and module.issparse(value))


def count_nonzero(matrix: Any) -> int:
    return int(matrix.count_nonzero() if is_sparse(matrix) else np.count_nonzero(matrix))


def is_diagonal(matrix: Any) -> bool:
    return bool(matrix.shape[0] == matrix.shape[1] and count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()))


@dataclass(frozen=True, eq=False, repr=False)
class ConstantMatrix:
    values: Any
    """The diagonal alone, an array (n, m), or a sparse matrix. It is a copy of what the user gave."""
    shape: tuple[int, int]

    @classmethod
    def read(cls, given: Any, n: int) -> "ConstantMatrix | None":
        """None unless all entries are finite numbers. A flat list is one column."""
        if isinstance(given, Diagonal):
            if (numbers := as_numbers(given.entries)) is None:
                return None
            if numbers.size != max(numbers.shape, default=1):
                raise SDEMathError(
                    f"diffusion: the diagonal has the shape {numbers.shape}, but must be flat. For values on a grid, "
                    "use .ravel(). For a matrix, leave out sm.diagonal."
                )
            numbers = numbers.ravel() if numbers.ndim else numbers
            require_length(numbers.size if numbers.ndim else n, n, "diffusion")
            return cls(np.broadcast_to(numbers, n).copy(), (n, n))
        if not isinstance(given, cls) and not is_sparse(given):
            if (given := as_numbers(given)) is None or given.ndim not in (1, 2):
                return None
            given = given.reshape(len(given), -1) if given.size else given.reshape(len(given), 0)
        rows, columns = (*given.shape, 1)[:2]
        if rows != n:
            raise SDEMathError(f"diffusion: has {counted(rows, 'row')}, but needs {n}: one for each variable.")
        if not 1 <= columns <= limits.ARRAY_DIMENSION:
            raise too_many("diffusion", columns, "columns", limits.ARRAY_DIMENSION)
        return given if isinstance(given, cls) else cls(_compact(given.reshape(rows, columns)), (rows, columns))

    @property
    def entries(self) -> int:
        """How many numbers are stored."""
        return int(self.values.size)

    def rows(self) -> list[list[float]]:
        """All entries, for a matrix that is small enough to be written out."""
        for count, what in zip(self.shape, ("rows", "columns")):
            if count > limits.DIMENSION:
                raise too_many("diffusion", count, what)
        return [list(map(plain, row)) for row in dense(self.values).tolist()]

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, ConstantMatrix) and self.values.shape == other.values.shape):
            return False
        return not (self.values != other.values).sum()

    def __hash__(self) -> int:
        return hash(self.shape)

    def __repr__(self) -> str:
        if self.values.ndim == 1:
            return (
                f"diagonal({self.values[0]:g})" if not np.ptp(self.values) else f"diagonal(<{self.entries:,} numbers>)"
            )
        return f"<{self.shape[0]:,} × {self.shape[1]:,} matrix of numbers>"


def _compact(matrix: Any) -> Any:
    if is_sparse(matrix):
        matrix = matrix.tocsr()
        if as_numbers(matrix.data) is None:
            raise SDEMathError("diffusion: must hold real, finite numbers only. Look for NaN or complex values.")
    if is_diagonal(matrix):
        return np.array(matrix.diagonal(), float)
    if count_nonzero(matrix) > _SPARSE * matrix.shape[0] * matrix.shape[1]:
        return np.array(dense(matrix), float)
    from scipy.sparse import csr_array

    return csr_array(matrix, dtype=float, copy=True)


def dense(values: Any) -> Floats:
    """The array (n, m) of a diagonal (n,), of an array or of a sparse matrix."""
    matrix: Floats = values.toarray() if is_sparse(values) else np.diag(values) if values.ndim == 1 else values
    return matrix


def written_out(given: Any, n: int) -> Any:
    """A diagonal or a sparse matrix as rows of entries. Any other diffusion is returned as it is."""
    if isinstance(given, Diagonal):
        if n > limits.DIMENSION:
            raise too_many("diffusion", n, "rows")
        return [[entry if i == j else 0 for j in range(n)] for i, entry in enumerate(given.listed(n))]
    if (isinstance(given, ConstantMatrix) or is_sparse(given)) and (matrix := ConstantMatrix.read(given, n)):
        return matrix.rows()
    return given
