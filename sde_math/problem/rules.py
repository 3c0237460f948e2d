"""Collects what must happen between the steps of a run: bounds, the stop condition, observables and table checks."""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import sympy

from sde_math.common.errors import SDEMathError, quoted
from sde_math.integrator.events import Rules, Subset
from sde_math.model.array_system import ArraySystem
from sde_math.model.declarations import TIME, Declarations, Lookup
from sde_math.model.formulas.comparisons import indicator
from sde_math.model.formulas.conditions import read_condition
from sde_math.model.formulas.formula import read_formula
from sde_math.model.formulas.primitives import Expr, call, exact
from sde_math.model.linear_sde import LinearSDE
from sde_math.model.system import System
from sde_math.problem.run import Run

_LONGEST_NAME = 200


class Asked(NamedTuple):
    rules: Rules
    texts: dict[str, str]
    """The observables as they were written, by name. A linear system's sampled outputs follow them in the rules."""
    stop_text: str | None
    lookups: list[Lookup]
    """Every use of a table. Those that depend on the state come last, one for each of the rules' `watched`."""


def asked_of(run: Run) -> Asked:
    equation, options = run.equation, run.options
    scope = equation.declarations.scope_with(run.free)
    formulas = {}
    for name, written in (options.observe or {}).items():
        if not (isinstance(name, str) and 0 < len(name.strip()) <= _LONGEST_NAME and name.isprintable()):
            raise SDEMathError(f"observe: {quoted(name)} cannot be a name. Use one short line of text.")
        if name == "t" or (scope.role_of(name) == "variable" and name in equation.variables):
            raise SDEMathError(f"observe: {quoted(name)} is the name of a variable or of the time. Choose another.")
        formulas[name] = read_formula(written, scope, f"observe, {name}")
    observed = [formula.expression for formula in formulas.values()]
    stop = None if options.stop is None else read_condition(options.stop, scope, "stop")
    if equation.kind == "linear":
        system, inputs = _system_of(equation, with_noise=bool(stop)), equation.u
        if equation.H is not None and (observed or not run.has_exact_moments):
            for row in np.atleast_2d(equation.H):
                observed.append(sympy.Add(*(exact(weight) * x for weight, x in zip(row, system.symbols))))
    else:
        system = equation.system(run.free)
        inputs = tuple(system.formulas)
    lookups = equation.declarations.lookups([*inputs, *observed, *([indicator(stop)] if stop else [])])
    lookups.sort(key=lambda lookup: (not is_of_time(lookup), lookup.name, str(lookup.argument)))
    watched = tuple(outside(lookup) for lookup in lookups if not is_of_time(lookup))
    texts = {name: formula.text for name, formula in formulas.items()}
    rules = Rules(system, equation.bounds_with(run.free), stop, tuple(observed), watched)
    if isinstance(system, ArraySystem):
        rules = _on_subset(rules, equation.declarations)
    return Asked(rules, texts, None if stop is None else str(options.stop), lookups)


def _on_subset(rules: Rules, names: Declarations) -> Rules:
    """The same rules for a small system, which has only the variables that they concern."""
    of_stop = names.indices_in([indicator(rules.stop)] if rules.stop else [])
    others = [*names.indices_in([*rules.observed, *rules.watched]), *(bound.variable for bound in rules.bounds)]
    places = {variable: place for place, variable in enumerate(sorted({*of_stop, *others} or {0}))}
    factor = {row: tuple(sympy.Symbol(f"noise {row} {column}") for column in of_stop) for row in of_stop}
    zero, whole = sympy.S.Zero, rules.system
    diffusion = tuple(factor.get(variable, (zero,) * max(len(of_stop), 1)) for variable in places)
    return replace(
        rules,
        system=System(tuple(map(names.symbol, places)), whole.free, (zero,) * len(places), diffusion, whole.table_data),
        bounds=tuple(replace(bound, variable=places[bound.variable]) for bound in rules.bounds),
        subset=Subset(whole.n, tuple(places), tuple(of_stop), tuple(chain.from_iterable(factor.values()))),
    )


def is_of_time(lookup: Lookup) -> bool:
    return bool(lookup.argument.free_symbols <= {TIME})


def outside(lookup: Lookup) -> Expr:
    """1 where the argument is beyond the table's range by more than rounding."""
    slack = 1e-9 * (lookup.last - lookup.first) + 1e-14 * max(abs(lookup.first), abs(lookup.last))
    beyond = call("max", lookup.argument - exact(lookup.last + slack), exact(lookup.first - slack) - lookup.argument)
    return call("positive", beyond)


def _system_of(linear: LinearSDE, *, with_noise: bool) -> System:
    """The part of a linear system that the events need."""
    symbols, zero = linear.declarations.symbols, sympy.S.Zero
    diffusion = tuple(tuple(map(exact, row)) if with_noise else (zero,) for row in linear.F)
    return System(symbols, (), (zero,) * linear.n, diffusion, linear.declarations.table_data)
