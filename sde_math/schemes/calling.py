"""The drift and the diffusion as numbers, where one or both come from a Python function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sde_math.codegen.lambdified import lambdified, lambdify_formulas
from sde_math.codegen.lowering import FormulaGraph
from sde_math.codegen.program import Program
from sde_math.common.arrays import Floats
from sde_math.model.array_system import ArraySystem
from sde_math.model.formulas.primitives import Expr
from sde_math.model.python.batching import Batching, Caller
from sde_math.model.python.function import PythonFunction
from sde_math.model.system import System, value_symbols

_NUDGE = 1e-5  # about the cube root of the machine epsilon, which suits a central difference


def evaluated(program: Program, x: Floats, t: Any, root: Any, **groups: Any) -> Floats:
    """The outputs as rows. They have an axis for the paths if x has one."""
    if x.ndim > 1:
        return lambdified(program)(x, t, root, **groups)
    return np.array(lambdified(program).on_arrays(program.ordered(x, t, root, **groups)))


def as_rows_like(values: Floats | None, x: Floats) -> Any:
    return () if values is None else values.reshape(-1, *x.shape[1:])


@dataclass(frozen=True)
class Part:
    """The drift or the diffusion: a function, formulas, or formulas of the function's values."""

    shape: tuple[int, ...]
    function: PythonFunction | None
    batching: Batching
    program: Program | None
    """Computes the formulas. It takes the function's `values` as a further input."""

    @classmethod
    def of(cls, system: System, field: str, batchings: Mapping[str, Batching]) -> "Part":
        formulas = np.array(getattr(system, field), object)
        function = next((one for one in system.functions if one.field == field), None)
        values: tuple[Expr, ...] = tuple(value_symbols(function).flat) if function else ()
        program = None
        if tuple(formulas.flat) != values:
            graph = FormulaGraph(system.symbols, system.free, system.table_data, values=values)
            program = graph.program_of(map(graph.node_of, formulas.flat))
        return cls(formulas.shape, function, batchings.get(field, Batching()), program)


@dataclass(frozen=True)
class Parts:
    """All that a worker needs to evaluate an equation."""

    drift: Part
    diffusion: Part
    lacks_correction: bool
    clamp: Program | None = None
    """Moves x to within its bounds."""

    @classmethod
    def of(cls, system: System, batchings: Mapping[str, Batching], clamp: Program | None = None) -> "Parts":
        drift, diffusion = (Part.of(system, field, batchings) for field in ("drift", "diffusion"))
        return cls(drift, diffusion, system.lacks_correction, clamp)

    def coefficients(self, *, is_forgiving: bool) -> "CalledCoefficients":
        return CalledCoefficients(self, is_forgiving=is_forgiving)


class CalledCoefficients:
    """The drift and the diffusion for one thread, which sets `root` and `parameters` before each step."""

    def __init__(self, parts: Parts, *, is_forgiving: bool) -> None:
        self._parts = parts
        self.root: Any = 1.0
        self.parameters: Any = ()
        self.written_diffusion: Any = None
        """The latest values of the diffusion's function, before the noises were correlated."""
        self._drift, self._diffusion = (
            part.function and Caller(part.function, part.batching, is_forgiving=is_forgiving)
            for part in (parts.drift, parts.diffusion)
        )

    def _with_formulas(self, part: Part, values: Any, x: Floats, t: Any) -> Any:
        if part.program is None:
            return values
        rows = evaluated(part.program, x, t, self.root, parameters=self.parameters, values=as_rows_like(values, x))
        return rows.reshape(part.shape + x.shape[1:])

    def drift(self, x: Floats, t: Any) -> Any:
        drift = self._with_formulas(self._parts.drift, self._drift and self._drift(x, t), x, t)
        return drift + self._correction(x, t) if self._parts.lacks_correction else drift

    def diffusion(self, x: Floats, t: Any) -> Any:
        self.written_diffusion = values = self._diffusion and self._diffusion(x, t)
        return self._with_formulas(self._parts.diffusion, values, x, t)

    def support(self, x: Floats) -> Floats:
        clamp = self._parts.clamp
        return x if clamp is None else evaluated(clamp, x, 0.0, self.root, parameters=self.parameters)

    def _correction(self, x: Floats, t: Any) -> Any:
        """½ Σ (Bⱼ·∇)Bⱼ, by central differences along each column."""
        columns, total = self.diffusion(x, t), 0.0
        for j in range(columns.shape[1]):
            column = columns[:, j]
            nudge = nudge_along(column, x, self.root)
            up, down = (self.diffusion(self.support(x + way * column), t)[:, j] for way in (nudge, -nudge))
            total = total + (up - down) / (4 * nudge)
        return total


def nudge_along(way: Floats, x: Floats, root: Any) -> Any:
    """Each variable's change must be small against its own size, and against its noise in one step."""
    sizes = np.abs(x) + 1e-2 * root * np.abs(way) + 1e-300
    return _NUDGE / np.maximum((np.abs(way) / sizes).max(axis=0), 1e-100)


def drift_at(system: System, x: Floats, time: float | Floats, parameters: Floats) -> Floats:
    """The drift of any equation at the states (n, …). It is NaN where it has no value.

    For an `ArraySystem` it is the drift as it was written, without a Stratonovich correction.
    """
    if not system.functions:
        formulas = lambdify_formulas(system.symbols, system.drift, system.free, system.table_data)
        return formulas(x, time, parameters=parameters)
    if isinstance(system, ArraySystem):
        drift: Callable[[Floats, Any], Floats] = Caller(system.functions[0], Batching(), is_forgiving=True)
    else:
        coefficients = CalledCoefficients(Parts.of(system, {}), is_forgiving=True)
        coefficients.parameters = [np.broadcast_to(row, x.shape[1:]).ravel() for row in parameters]
        drift = coefficients.drift
    with np.errstate(all="ignore"):
        return np.reshape(drift(x.reshape(len(x), -1), np.float64(time)), x.shape)
