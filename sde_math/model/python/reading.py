"""Read a function that is an argument of `SDE`, and collect the warnings about it."""

from collections.abc import Iterable
from typing import Any

from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError
from sde_math.common.progress import holding
from sde_math.model.declarations import Declarations
from sde_math.model.python.confirming import FormulasDiffer, Traced
from sde_math.model.python.function import ONE_THREAD, PythonFunction
from sde_math.model.python.tracing import traced

Arguments = tuple[Any, ...] | None

_SHARED_NOISE = (
    "diffusion: the function returns a flat array, which is read as one column, so all variables share one noise. "
    "Return the shape (n, 1) if that is meant, or give sm.diagonal(g) for independent noises."
)
_RANDOM = (
    "The result then depends on how often it is called, and so on the scheme and on dt. The seed does not reproduce "
    "it, and the error estimate does not include this randomness. White noise belongs in the diffusion."
)


def read_args(value: object) -> Arguments:
    return None if value is None else tuple(value) if isinstance(value, tuple | list) else (value,)


def used_args(args: Arguments, functions: Iterable[PythonFunction]) -> tuple[Any, ...]:
    taken = [function.args for function in functions if any(one.takes_args for one in function.conventions)]
    if args and not taken:
        raise SDEMathError(
            "args: neither the drift nor the diffusion is a Python function that takes them, as f(x, t, k) does. "
            "The values of a formula's names go in parameters."
        )
    return taken[0] if taken else ()


def read_function(
    given: Any,
    field: str,
    x0: Floats,
    args: Arguments,
    names: Declarations,
    *,
    takes_scalar: bool,
    most_operations: float | None,
) -> tuple[Traced | PythonFunction, list[str]]:
    """Return the function, traced if possible, and the warnings about it."""
    is_new = not isinstance(given, PythonFunction)
    is_settled = not is_new and (given.is_final or (given.is_deferred and given.most_operations is None))
    if is_settled and args is None and given.shape[0] == len(x0):
        return given, []
    doubts = []
    with holding(ONE_THREAD):
        function = PythonFunction.read(given, field, x0, args, takes_scalar=takes_scalar)
        found = traced(function, names, most_operations)
        name = function.guessed_time() if is_new else ""
    if function.is_flat and is_new and not isinstance(given, list | tuple):
        doubts.append(_SHARED_NOISE)
    if isinstance(found, PythonFunction) and not found.is_repeatable:
        doubts.append(f"{field}: the function is called at every step, because {found.obstacle}. {_RANDOM}")
    elif name:
        doubts.append(
            f"{field}: the function's parameter {name} is given the time. Rename the parameter that is meant for "
            f"the time to t. If {name} is a constant, give its value in args."
        )
    for name in (name for one in function.conventions for name in one.left_alone if is_new):
        if names.scope.role_of(name) == "parameter":
            doubts.append(
                f"{field}: the function's parameter {name} keeps its default, because a function does not see "
                "the equation's parameters. Give its value in args."
            )
    return found, doubts


def difference_doubt(differ: FormulasDiffer, *, is_traced: bool) -> str:
    if is_traced:
        return (
            f"{differ.field}: the function has changed since the equation was made: {differ.difference}. This run "
            "uses the function as it is now. To fix a value when the equation is made, give it in args."
        )
    return (
        f"{differ.field}: the function differs from the formulas to which it was traced: {differ.difference}. This "
        "run calls the function itself at every step."
    )
