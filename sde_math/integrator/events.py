"""What happens after each step: bounds, stopping and observables, as two programs that any back end can run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy

from sde_math.codegen.lowering import ROOT, FormulaGraph
from sde_math.codegen.program import Assembly, Program
from sde_math.common.arrays import Floats, Integers
from sde_math.integrator.first_passage import FirstPassage, either, gate
from sde_math.integrator.state import Rows
from sde_math.model.bounds import Bound
from sde_math.model.declarations import TIME
from sde_math.model.formulas.comparisons import Condition, indicator
from sde_math.model.formulas.primitives import Expr, call, exact
from sde_math.model.system import System

_ZERO, _ONE = sympy.S.Zero, sympy.S.One


@dataclass(frozen=True)
class Subset:
    """The few of a large system's variables that the rules concern. The rules' own system has only these."""

    n: int
    variables: tuple[int, ...]
    of_stop: tuple[int, ...]
    """Those in the stop condition."""
    factor: tuple[Expr, ...]
    """Symbols for a square matrix L, row by row, such that L Lᵀ is their part of B Bᵀ."""

    @cached_property
    def rows(self) -> Integers:
        return np.array(self.variables, np.int64)

    def joined(self, x: Floats, own_state: Floats) -> Floats:
        """The whole state, from all variables and from the state that the rules' programs have computed."""
        state = np.concatenate([x, own_state[len(self.rows) :]])
        state[self.rows] = own_state[: len(self.rows)]
        return state


@dataclass(frozen=True)
class Rules:
    system: System
    bounds: tuple[Bound, ...] = ()
    stop: Condition | None = None
    observed: tuple[Expr, ...] = ()
    watched: tuple[Expr, ...] = ()
    """Indicators. Each has a row that records whether it has ever been 1."""
    memory: tuple[tuple[str, int], ...] = ()
    """The names and sizes of the rows that the scheme needs for itself."""
    subset: Subset | None = None


@dataclass(frozen=True)
class Events:
    rows: Rows
    begin: Program | None = None
    """Computes all rows from x0, given as `x`, and one `normal` number."""
    after: Program | None = None
    """Computes x and the carried rows after a step, from the old `x`, the `carried` rows and the scheme's `proposed` x.

    If the diffusion is a Python function, the program also takes its values at the old x, as `diffusion`.
    """
    subset: Subset | None = None
    """If it is given, the x of both programs has only these variables, and `diffusion` is their factor."""

    def following(self, step: Program) -> Program:
        """One program for a scheme's step and the events after it."""
        return step if self.after is None else _followed(step, self.after)


@lru_cache(maxsize=16)
def _followed(step: Program, after: Program) -> Program:
    state = {name: after.inputs.size(name) for name in ("x", "carried")}  # the back ends pass the state first
    assembly = Assembly(**state | dict(step.inputs.sizes))
    outputs, n = assembly.add(step), state["x"]
    return assembly.program(assembly.add(after, proposed=outputs[:n], diffusion=outputs[n:]))


@lru_cache(maxsize=16)
def events_of(rules: Rules) -> Events:
    clamped = tuple(bound.variable for bound in rules.bounds if bound.rule == "clamp")
    sizes = {"x": rules.system.n, "observed": len(rules.observed), "unclamped": len(clamped)}
    sizes |= dict.fromkeys(("stopped", "stop_time", "uniform"), int(bool(rules.stop))) | {"watched": len(rules.watched)}
    rows = Rows((*sizes.items(), *rules.memory), clamped)
    has_events = bool(rules.bounds or rules.stop or rules.observed or rules.watched)
    begin = _begin(rules, rows) if has_events or rules.memory else None
    after = _after(rules, rows) if has_events else None
    if subset := rules.subset:
        rows = Rows(tuple((sizes | {"x": subset.n}).items()), tuple(subset.variables[k] for k in clamped))
    return Events(rows, begin, after, subset)


def _begin(rules: Rules, rows: Rows) -> Program:
    system, normal = rules.system, sympy.Symbol("a normal")
    graph = FormulaGraph(system.symbols, system.free, system.table_data, normal=[normal])
    x, carried = _within_bounds(graph, rules.bounds, system.symbols)
    at_start = dict(zip(system.symbols, x))
    new = {name: [_ZERO] * size for name, size in rows.sizes}
    new["x"] = x
    new["observed"] = [formula.xreplace(at_start) for formula in rules.observed]
    new["unclamped"] = [carried[variable] for variable in rows.clamped]
    if rules.stop:
        uniform = (1 + call("erf", normal * exact(0.5**0.5))) / 2
        new |= {"stopped": [indicator(rules.stop).xreplace(at_start)], "stop_time": [TIME], "uniform": [uniform]}
    return graph.program_of(map(graph.node_of, rows.joined(new)))


def _after(rules: Rules, rows: Rows) -> Program:
    system = rules.system
    old = [*system.symbols, *(sympy.Symbol(f"row {row}") for row in range(rows.count)[rows.carried])]
    proposed = [sympy.Symbol(f"proposed {variable}") for variable in range(rows.n)]
    noise = rules.subset.factor if rules.subset else system.values_of("diffusion")
    further: dict[str, Sequence[Expr]] = {"carried": old[rows.carried], "proposed": proposed, "diffusion": noise}
    graph = FormulaGraph(system.symbols, system.free, system.table_data, **further)
    for variable, unclamped in zip(rows.clamped, old[rows["unclamped"]]):  # the scheme saw the clamped value
        proposed[variable] = graph.define(proposed[variable] + graph.define(unclamped - old[variable]))
    x, carried = _within_bounds(graph, rules.bounds, proposed)
    time = TIME + ROOT**2
    new: dict[str, list[Expr]] = {name: [] for name, _ in rules.memory}
    if rules.stop:
        if any(bound.rule == "reflect" for bound in rules.bounds):  # a path that was reflected has touched the bound
            at_wall = _within_bounds(graph, [replace(bound, rule="clamp") for bound in rules.bounds], proposed)[0]
            holds = graph.define(indicator(rules.stop).xreplace(dict(zip(system.symbols, at_wall)) | {TIME: time}))
            x = [graph.define(either(holds, *pair)) for pair in zip(at_wall, x)]
        passage, uniform = FirstPassage(graph, system, x).of(rules.stop), old[rows.row("uniform")]
        stops = graph.define(call("positive", passage.chance) * (1 - call("positive", uniform - passage.chance)))
        at_barrier = _within_bounds(graph, rules.bounds, passage.state)[0]
        time = graph.define(TIME + either(stops, passage.fraction, _ONE) * ROOT**2)
        # One uniform number serves a whole path: if the path does not stop, the rescaled rest of it is uniform again.
        rest = gate(1 - stops, (uniform - passage.chance) * call("reciprocal", 1 - passage.chance))
        x = [graph.define(either(stops, *pair)) for pair in zip(at_barrier, x)]
        new |= {"stopped": [stops], "stop_time": [time], "uniform": [rest]}
    at_end = dict(zip(system.symbols, x)) | {TIME: time}
    new["x"] = x
    new["observed"] = [formula.xreplace(at_end) for formula in rules.observed]
    new["unclamped"] = [carried[variable] for variable in rows.clamped]
    new["watched"] = [call("max", graph.define(now), was) for now, was in zip(rules.watched, old[rows["watched"]])]
    outputs = rows.joined(new)
    if rules.stop:
        outputs = [either(old[rows.row("stopped")], before, graph.define(now)) for before, now in zip(old, outputs)]
    return graph.program_of(map(graph.node_of, outputs))


def _within_bounds(graph: FormulaGraph, bounds: Sequence[Bound], x: Sequence[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The state that formulas and results use, and the state that the scheme continues from."""
    seen, carried = list(x), list(x)
    for bound in bounds:
        if bound.rule == "reflect":
            carried[bound.variable] = graph.define(_mirrored(graph, x[bound.variable], bound.lower, bound.upper))
        seen[bound.variable] = graph.define(_clamped(carried[bound.variable], bound))  # a mirror image is rounded
    return seen, carried


def _clamped(value: Expr, bound: Bound) -> Expr:
    value = value if bound.lower is None else call("max", value, bound.lower)
    return value if bound.upper is None else call("min", value, bound.upper)


def within(bounds: Sequence[Bound], x: Sequence[Expr]) -> list[Expr]:
    """The state with every bounded variable clamped."""
    entries = list(x)
    for bound in bounds:
        entries[bound.variable] = _clamped(entries[bound.variable], bound)
    return entries


def _mirrored(graph: FormulaGraph, value: Expr, lower: Expr | None, upper: Expr | None) -> Expr:
    if lower is not None and upper is not None:  # repeated reflections have a period of twice the width
        period = graph.define(2 * (upper - lower))
        turns = call("floor", graph.define(value - lower) / period + _ONE / 2)
        value, upper = graph.define(value - turns * period), None
    beyond = lower - value if upper is None else value - upper
    return value + (2 if upper is None else -2) * call("max", beyond, _ZERO)
