"""The eleven explicit Taylor schemes. The cost of a step grows with the order, and with q where the noise needs one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from sde_math.backends.availability import backend_named
from sde_math.backends.block import Block
from sde_math.backends.with_numpy import NumpyBackend
from sde_math.common.arrays import Floats
from sde_math.common.progress import report
from sde_math.common.wording import round_up, truncation_text
from sde_math.costs.counting import taylor_workload
from sde_math.costs.workload import Cost, Workload
from sde_math.error_analysis.error_model import error_model, last_q
from sde_math.error_analysis.scenario import Scenario
from sde_math.error_analysis.truncating import choose_truncation, fixed_q, limitation
from sde_math.integrals.arithmetic import IntegralPlan
from sde_math.integrals.families import LEVY, Family, Truncation, by_name
from sde_math.integrals.refining import DrawnNoise
from sde_math.integrals.rule import least_constant
from sde_math.legendre.database import Database, current_database
from sde_math.methods.finer_noise import FinerNoise
from sde_math.methods.method import PARTS, Finer, Method, Order
from sde_math.problem.options import Options, setting
from sde_math.problem.run import Run
from sde_math.schemes.expansion import Step, step_of
from sde_math.schemes.program import Program
from sde_math.schemes.structure import families_needing_q, noise_kind_of
from sde_math.stepping.events import Rules
from sde_math.stepping.job import Dynamics, Stepper

_SECONDS_TO_COMPILE_A_PRODUCT = {"numpy": 8e-6, "numba": 1e-6}
_SECONDS_TO_COMPUTE_A_COEFFICIENT, _SECONDS_TO_READ_A_COEFFICIENT = 14e-6, 1.2e-6
_BYTES_FOR_A_COEFFICIENT, _BYTES_FOR_A_PRODUCT = 120, 500
_COMFORTABLE_LEVY_Q = 2_000
_SMALL_TABLE = 5_000
_FINER_LEVY_Q = 4
_PASSES_TO_REFINE = 8


@dataclass(frozen=True)
class TaylorDynamics:
    program: Program
    plan: IntegralPlan
    backend: str

    def prepared(self) -> Stepper:
        backend = backend_named(self.backend)
        backend.prepare(self.program, self.plan)

        def advance(state: Floats, block: Block) -> Floats:
            return backend.advance(self.program, state, block, self.integrals(backend, block))

        return Stepper(advance, backend.summarise)

    def integrals(self, backend: NumpyBackend, block: Block) -> Floats:
        integrals = backend.integrals(self.plan, block.noise, block.steps, block.paths)
        if isinstance(block.noise, DrawnNoise) and block.noise.area_tails is not None:
            self.plan.add_area_tails(integrals, block.noise.area_tails)
        return integrals


class Taylor(Method):
    def __init__(self, run: Run, rules: Rules) -> None:
        super().__init__(run, rules)
        report("Deriving the scheme")
        self._step, self._scenario = step_of(rules.system, run.scheme.taylor), Scenario.of(run)
        program = self._step.expansion.variant(self._step.scheme, guarded=True) if rules.bounds else self._step.program
        self._program = self.events.following(program)

    @cached_property
    def truncation(self) -> Truncation:
        return choose_truncation(self._scenario, self._step, self.run)

    def step(self, backend: str) -> Dynamics:
        report("Preparing the integrals")
        return self._dynamics_of(self._dynamics(self.truncation, backend))

    def _dynamics_of(self, explicit: TaylorDynamics) -> Dynamics:
        return explicit

    def _workload(self, truncation: Truncation) -> Workload:
        return taylor_workload(self._step, truncation, self._program)

    def _dynamics(self, truncation: Truncation, backend: str) -> TaylorDynamics:
        plan = _integral_plan(self._step, tuple(truncation.items()), current_database())
        return TaylorDynamics(self._program, plan, backend)

    def cost(self) -> Cost:
        tables = {family: (q + 1) ** len(family) for family, q in self.truncation.items() if family != LEVY}
        missing = sum(
            size - current_database().count(family, self.truncation[family])
            for family, size in tables.items()
            if size > _SMALL_TABLE
        )
        fetching = missing * _SECONDS_TO_COMPUTE_A_COEFFICIENT + sum(tables.values()) * _SECONDS_TO_READ_A_COEFFICIENT
        products = self._program.product_count
        return Cost(
            self._workload(self.truncation),
            {name: fetching + products * each for name, each in _SECONDS_TO_COMPILE_A_PRODUCT.items()},
            max(tables.values(), default=0) * _BYTES_FOR_A_COEFFICIENT + products * _BYTES_FOR_A_PRODUCT,
        )

    def order(self) -> Order:
        scheme = self.run.scheme
        return Order(scheme.order, scheme.weak_order) if self._scenario.smooth else Order(0.5, 1)

    def error(self) -> float | None:
        model, dt = error_model(self._scenario, self._step.scheme), self.run.grid.dt
        return math.sqrt(model.own_error(dt) + model.truncation_error(dt, self.truncation)) if model else None

    def summary(self) -> list[str]:
        scheme, c = self.run.scheme, self.run.options.c
        if not self.truncation:
            return [f"{scheme.label}: "]
        is_fixed = self.run.options.q is not None and not self._free_families()
        constant = "fixed q" if is_fixed else f"C = {c}" if c == "auto" else f"C = {c:g}"
        truncation = truncation_text(by_name(self.truncation))
        return [
            f"{scheme.label}: {constant}, ",
            f"Truncation for {noise_kind_of(self._scenario.system)} noise: {truncation}",
        ]

    def cautions(self) -> list[str]:
        sentence = (
            "The equation is not smooth (it has a kink, a switch or a table). Derivatives are taken where they "
            "exist, and the scheme's order is not guaranteed."
        )
        return [] if self._scenario.system.smooth else [sentence]

    def limitation(self) -> str | None:
        return limitation(self._scenario, self._step, self.run, self.truncation)

    def _free_families(self) -> list[Family]:
        return [family for family in families_needing_q(self._step) if family not in fixed_q(self.run.options)]

    def cheaper(self) -> Iterator[tuple[Options, str]]:
        options, free = self.run.options, self._free_families()
        if options.c == "auto" or not free:
            return
        comfortable = {family: _COMFORTABLE_LEVY_Q if family == LEVY else last_q(family) // 2 for family in free}
        for qs in (comfortable, dict.fromkeys(free, 0)):
            if (c := round_up(least_constant(qs, self.run.scheme.r, self.run.grid.dt))) > options.c:
                yield replace(options, c=c), f"C = {c:g} would work with this dt, and so would {setting('c', 'auto')}."

    @cached_property
    def _finer_truncation(self) -> Truncation:
        """Refining q degrees costs q², so the long series of the Lévy areas is handed down whole instead."""
        others = (q for family, q in self.truncation.items() if family != LEVY)
        most = max(_FINER_LEVY_Q, *others, 0)
        return {family: min(q, most) for family, q in self.truncation.items()}

    def finer(self, backend: str) -> Finer:
        dynamics = self._dynamics(self._finer_truncation, backend)
        return Finer(self._dynamics_of(dynamics), FinerNoise(dynamics.plan, self.truncation.get(LEVY, 0), backend))

    def finer_workload(self) -> Workload:
        own = self._workload(self._finer_truncation)
        m, area_q = self._scenario.system.m, self.truncation.get(LEVY, 0)
        areas = area_q * (area_q > self._finer_truncation.get(LEVY, 0)) / PARTS
        return replace(
            own,
            normals=own.normals * (1 + 1 / PARTS) + m * areas,
            integral_products=own.integral_products + m * (m - 1) * areas,
            table_products=own.table_products + 2 * own.normals**2 / m,
            values=own.values + own.normals,
            passes=own.passes + _PASSES_TO_REFINE * own.normals + own.values + (m * m * own.normals if areas else 0),
        )


@lru_cache(maxsize=8)
def _integral_plan(step: Step, truncation: tuple[tuple[Family, int], ...], _: Database) -> IntegralPlan:
    return IntegralPlan(step.integrals, dict(truncation), step.scheme.calculus, step.expansion.system.m)
