"""From checked options to a run that is known to be feasible."""

from dataclasses import dataclass, replace
from functools import lru_cache

from sde_math.common.errors import SDEMathError, warn
from sde_math.common.progress import report
from sde_math.common.wording import round_up
from sde_math.costs.resources import (
    Resources,
    TooCostly,
    allot,
    choose_backend,
    refuse_if_hopeless,
)
from sde_math.costs.workload import linear_workload, taylor_workload
from sde_math.equations.linear import LinearSDE
from sde_math.equations.nonlinear import SDE
from sde_math.error_analysis.error_model import last_q
from sde_math.error_analysis.truncating import choose_truncation, limitation
from sde_math.integrals.arithmetic import IntegralPlan
from sde_math.integrals.families import LEVY, Family, Truncation
from sde_math.integrals.rule import OutOfReach, least_constant
from sde_math.legendre.database import Database, current_database
from sde_math.linear.dynamics import LinearDynamics
from sde_math.problem.options import Options
from sde_math.schemes.expansion import Step, step_of
from sde_math.schemes.structure import families_needing_q
from sde_math.stepping.job import Dynamics, Job, TaylorDynamics

_SECONDS_TO_COMPILE_A_PRODUCT = {"numpy": 8e-6, "numba": 1e-6}
_SECONDS_TO_COMPUTE_A_COEFFICIENT, _SECONDS_TO_READ_A_COEFFICIENT = 14e-6, 0.6e-6
_BYTES_FOR_A_COEFFICIENT, _BYTES_FOR_A_PRODUCT = 120, 500
_SECONDS_FOR_A_LINEAR_STEP, _SECONDS_FOR_A_LINEAR_PRODUCT = 5e-6, 0.1e-9
_COMFORTABLE_LEVY_Q = 2_000
_SMALL_TABLE = 5_000


@dataclass(frozen=True, eq=False)
class Plan:
    equation: SDE | LinearSDE
    options: Options
    truncation: Truncation
    resources: Resources
    limitation: str | None = None
    """Says so if truncation limits the accuracy."""

    def job(self) -> Job:
        """Fetch the coefficients, or the propagators, that the run needs."""
        equation, options = self.equation, self.options
        dynamics: Dynamics
        if isinstance(equation, LinearSDE):
            dynamics = LinearDynamics.of(equation, options.grid, options.hold)
        else:
            report("Preparing the integrals")
            step = step_of(equation.system(), options.scheme)
            integrals = _integral_plan(step, tuple(self.truncation.items()), equation.m, current_database())
            dynamics = TaylorDynamics(step.program, integrals, self.resources.backend)
        layout, paths = self.resources.layout, range(options.paths)
        return Job(
            dynamics,
            equation.x0,
            options.grid,
            options.noise,
            layout,
            paths,
            options.keep,
            options.save_every,
        )


@lru_cache(maxsize=8)
def _integral_plan(step: Step, truncation: tuple[tuple[Family, int], ...], m: int, _: Database) -> IntegralPlan:
    return IntegralPlan(step.integrals, dict(truncation), step.scheme.calculus, m)


def make_plan(equation: SDE | LinearSDE, options: Options) -> Plan:
    if isinstance(equation, LinearSDE):
        return _linear_plan(equation, options)
    report("Deriving the scheme")
    step = step_of(equation.system(), options.scheme)
    try:
        plan = _taylor_plan(equation, step, options)
    except (OutOfReach, TooCostly) as refusal:
        raise _with_workable_c(refusal, equation, step, options) from None
    if not equation.smooth:
        warn(
            "The equation is not smooth (abs, sign, min, max or Heaviside). Derivatives are taken where they "
            "exist, and the scheme's order is not guaranteed."
        )
    return replace(plan, limitation=limitation(equation, step, options, plan.truncation))


def _linear_plan(system: LinearSDE, options: Options) -> Plan:
    steps = options.grid.steps
    moments = steps * (_SECONDS_FOR_A_LINEAR_STEP + system.n**3 * _SECONDS_FOR_A_LINEAR_PRODUCT)
    resources = allot(linear_workload(system.n), options, "numpy", moments, 8.0 * steps * system.n)
    refuse_if_hopeless(resources, options)
    return Plan(system, options, {}, resources)


def _taylor_plan(sde: SDE, step: Step, options: Options) -> Plan:
    truncation = choose_truncation(sde, step, options)
    workload = taylor_workload(step, truncation, sde.n, sde.m)
    compiling = {name: step.program.product_count * each for name, each in _SECONDS_TO_COMPILE_A_PRODUCT.items()}
    seconds = (workload.seconds(name, options.grid.steps, options.paths) + compiling[name] for name in compiling)
    backend = choose_backend(options.backend, *seconds)
    tables = {family: (q + 1) ** len(family) for family, q in truncation.items() if family != LEVY}
    missing = sum(
        size - current_database().count(family, truncation[family])
        for family, size in tables.items()
        if size > _SMALL_TABLE
    )
    fetching = missing * _SECONDS_TO_COMPUTE_A_COEFFICIENT + sum(tables.values()) * _SECONDS_TO_READ_A_COEFFICIENT
    held = (
        max(tables.values(), default=0) * _BYTES_FOR_A_COEFFICIENT + step.program.product_count * _BYTES_FOR_A_PRODUCT
    )
    resources = allot(workload, options, backend, compiling[backend] + fetching, held)
    refuse_if_hopeless(resources, options)
    return Plan(sde, options, truncation, resources)


def _with_workable_c(refusal: SDEMathError, sde: SDE, step: Step, options: Options) -> SDEMathError:
    """Add to a refusal a C that has been tried and found feasible, if there is one."""
    free = [family for family in families_needing_q(step) if family not in options.q]
    if options.c is None or not free:
        return refusal
    comfortable = {family: _COMFORTABLE_LEVY_Q if family == LEVY else last_q(family) // 2 for family in free}
    for qs in (comfortable, dict.fromkeys(free, 0)):
        c = round_up(least_constant(qs, step.scheme.r, options.grid.dt))
        try:
            if c > options.c and _taylor_plan(sde, step, replace(options, c=c)):
                return SDEMathError(f'{refusal} C = {c:g} would work with this dt, and so would c="auto".')
        except SDEMathError:
            continue
    return refusal
