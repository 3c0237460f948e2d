"""The drift and the diffusion as they were given. This decides whether they become formulas, or stay arrays."""

import math
from typing import Any, NamedTuple

from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError
from sde_math.common.wording import worded
from sde_math.model.declarations import Declarations
from sde_math.model.equation import is_flat
from sde_math.model.formulas import limits
from sde_math.model.formulas.shapes import is_list, jitcsde_diagonal, length_of_start, listed, read_matrix, read_vector
from sde_math.model.matrices import ConstantMatrix, Diagonal, count_nonzero, written_out
from sde_math.model.python.confirming import Traced
from sde_math.model.python.function import PythonFunction, is_function
from sde_math.model.python.reading import Arguments, read_function
from sde_math.model.python.tracing import FEW_VARIABLES, deferred

_SHARED_NOISE = (
    "diffusion: a flat list is read as one column, so all variables share one noise. Give the shape (n, 1) if that is "
    "meant, or sm.diagonal(…) for independent noises."
)


class Functions(NamedTuple):
    """Those among the coefficients, by their field."""

    traced: dict[str, Traced]
    called: dict[str, PythonFunction]
    doubts: list[tuple[str, str]]


class GivenCoefficients:
    def __init__(self, drift: Any, diffusion: Any, x0: object, *, has_correlation: bool) -> None:
        self.drift, diffusion = listed(drift), listed(diffusion)
        self.is_jitcsde = bool(diagonal := jitcsde_diagonal(self.drift, diffusion))
        self.diffusion: Any = diagonal or diffusion
        self.n = length_of_start(x0) if is_function(self.drift) else len(read_vector(self.drift, "drift"))
        if has_correlation and self.n > limits.DIMENSION:
            raise SDEMathError(
                f"correlation: is for at most {limits.DIMENSION} variables. Leave it out, and multiply the diffusion "
                "by its Cholesky factor."
            )
        self._takes_scalar = not is_list(x0)
        is_wide = is_function(self.drift) and self.n > FEW_VARIABLES and not has_correlation
        self.constant = ConstantMatrix.read(self.diffusion, self.n) if is_wide else None
        has_compact_noise = self.constant or is_function(self.diffusion) or isinstance(self.diffusion, Diagonal)
        self.may_stay_arrays = is_wide and bool(has_compact_noise)
        """They do if a function is not traced. Then neither is."""
        if not (self.may_stay_arrays or is_function(self.diffusion)):
            self.rows()  # a wrong shape is reported before anything else

    def rows(self) -> list[list[object]]:
        if self.n > 1 and isinstance(self.diffusion, str | int | float):
            hint = " To give each variable its own noise of this size, use sm.diagonal(…)."
            raise SDEMathError(
                f"diffusion: has 1 row, but needs {self.n}: one for each variable."
                + worded(library=hint, command="", window="")
            )
        return read_matrix(written_out(self.diffusion, self.n), "diffusion", self.n)

    def functions(self, x0: Floats, args: Arguments, names: Declarations) -> Functions:
        read = Functions({}, {}, [])
        most = None if is_function(self.drift) else math.inf  # beside a drift of formulas, calls would save nothing
        if self.constant and max(self.constant.shape) > limits.DIMENSION:
            most = 0
        for field, given in (("drift", self.drift), ("diffusion", self.diffusion)):
            if not is_function(given):
                continue
            found, doubts = read_function(
                given, field, x0, args, names, takes_scalar=self._takes_scalar, most_operations=most
            )
            read.doubts.extend((field, doubt) for doubt in doubts)
            if isinstance(found, Traced):
                read.traced[field] = found
            else:
                read.called[field], most = found, 0 if self.may_stay_arrays else most
        if not (self.may_stay_arrays and read.called):
            return read
        if self.constant and is_flat(self.diffusion) and count_nonzero(self.constant.values) > 1:
            read.doubts.append(("diffusion", _SHARED_NOISE))
        untraced = {field: deferred(one.function) for field, one in read.traced.items()}
        return Functions({}, untraced | read.called, read.doubts)
