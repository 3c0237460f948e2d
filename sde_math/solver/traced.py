"""Makes sure that formulas which were traced from Python functions give the same results as those functions."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar

from sde_math.model.python.confirming import FormulasDiffer
from sde_math.model.python.function import as_rows

Options = TypeVar("Options")
Result = TypeVar("Result")

_POINTS_BEFOREHAND = 9


def true_to_functions(task: Callable[[Options], Result]) -> Callable[[Options], Result]:
    """Begin the task again if a function differs from its formulas. A function is traced again at most once."""

    @wraps(task)
    def confirmed(options: Any) -> Result:
        name = "equation" if hasattr(options, "equation") else "sde"
        retraced: set[str] = set()
        if not (given := getattr(options, name)).is_traced and options.operations_to_trace:
            options = replace(options, **{name: given.with_formulas(options.operations_to_trace)})
        while True:
            equation = getattr(options, name)
            try:
                for traced in equation.traced:  # most changes show here, before any work is lost
                    traced.confirm(as_rows(traced.function.points(_POINTS_BEFOREHAND)))
                return task(options)
            except FormulasDiffer as differ:
                equation = equation.true_to_function(differ, may_trace=differ.field not in retraced)
                options, retraced = replace(options, **{name: equation}), retraced | {differ.field}

    return confirmed
