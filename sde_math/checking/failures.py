"""Saying why paths stopped being finite, or are about to."""

import numpy as np
import sympy

from sde_math.common.arrays import Floats
from sde_math.common.wording import counted
from sde_math.equations.declarations import TIME
from sde_math.equations.linear import LinearSDE
from sde_math.equations.nonlinear import SDE
from sde_math.formulas.primitives import Expr, name_of
from sde_math.formulas.shapes import entry_field
from sde_math.problem.grid import Grid
from sde_math.schemes.lambdified import lambdify_formulas
from sde_math.stepping.statistics import Failure

_RUNAWAY, _HUGE = 1e2, 1e8  # times the size of x0
_CLAMP = "If the exact solution stays in range, use a smaller dt or clamp the argument, as in sqrt(max(x1, 0))."
_OUT_OF_RANGE = {
    "sqrt": "takes the square root (sqrt) of a negative number",
    "log": "takes the logarithm (log) of a number that is not positive",
    "power": "takes a fractional power of a negative number",
}
_BLOW_UP = "the solution blew up (overflow). Either it explodes, or dt is too large for this drift: try a smaller dt."


def describe_failures(equation: SDE | LinearSDE, grid: Grid, first: Failure, failed: int, paths: int) -> str:
    before, after = grid.times(np.array([first.step, first.step + 1]))
    if isinstance(equation, LinearSDE):
        cause = "the system is unstable, and grows beyond the range of numbers (overflow). Use a smaller t1."
    else:
        cause = _likely_cause(equation, first, float(before))
    return (
        f"{failed:,} of {counted(paths, 'path')} failed (stopped being finite), the first at t = {after:g}. "
        f"Likely cause: {cause} Failed paths are NaN from there on, and the statistics leave them out."
    )


def describe_instability(sde: SDE, grid: Grid, final: Floats) -> str | None:
    """A sentence if a path has run far away, although there the drift would throw it back past its start."""
    farthest = final[np.abs(final).max(axis=1).argmax()]
    size = np.abs(farthest).max()
    if size < _RUNAWAY * max(np.abs(sde.x0).max(), 1.0):
        return None
    drift = lambdify_formulas(sde.declarations.symbols, sde.ito_drift, (), sde.declarations.table_data).rows(
        *farthest, grid.t1, 0.0
    )
    with np.errstate(all="ignore"):
        direction = farthest / size
        overshoots = grid.dt * (drift / size) @ direction < -2 * direction @ direction
    if not overshoots:
        return None
    return (
        f"A path has reached {size:.1e} against a drift that pulls it back: dt = {grid.dt:g} is too large for "
        "the scheme to be stable, and the result is not to be trusted. Use a smaller dt."
    )


def _likely_cause(sde: SDE, first: Failure, time: float) -> str:
    if np.abs(first.state).max() > _HUGE * max(np.abs(sde.x0).max(), 1.0):
        return _BLOW_UP
    entries = [(entry_field("drift", i), entry) for i, entry in enumerate(sde.drift)]
    for i, row in enumerate(sde.diffusion):
        entries += [(entry_field("diffusion", i, j), entry) for j, entry in enumerate(row) if not entry.is_Atom]
    # Innermost first, so that the first part that is not finite is the cause and not a consequence.
    parts = [(field, part) for field, entry in entries for part in sympy.postorder_traversal(entry)]
    symbols = (*sde.declarations.symbols, TIME)
    values = lambdify_formulas(symbols[:-1], tuple(part for _, part in parts), (), sde.declarations.table_data).rows(
        *first.state, time, 0.0
    )
    value_of = dict(zip((part for _, part in parts), values))
    names = dict(zip(symbols, (*sde.variables, "t")))
    point = dict(zip(symbols, (*first.state, time)))

    def place(field: str, part: Expr) -> str:
        at = ", ".join(f"{names[s]} = {point[s]:.4g}" for s in symbols if s in part.free_symbols)
        return f"at {at[:120]}, the {field},"

    for field, part in parts:
        if np.isfinite(value_of[part]):
            continue
        if part.is_Pow and part.exp < 0:
            return f"{place(field, part)} divides by zero."
        if part.is_Function and (np.isnan(value_of[part]) or name_of(part) == "log"):
            what = _OUT_OF_RANGE.get(name_of(part), f"takes {name_of(part)} of a number outside its domain")
            return f"{place(field, part)} {what}. {_CLAMP}"
        return _BLOW_UP
    for field, part in parts:
        if part.is_Function and name_of(part) in _OUT_OF_RANGE and value_of[part.args[0]] == 0:
            return (
                f"{place(field, part)} has an infinite derivative, which this scheme needs. "
                "Use Euler, or clamp the argument, as in sqrt(max(x1, 0))."
            )
    return _BLOW_UP
