"""The public functions `solve` and `estimate`. The latter plans a run, but does not start it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from sde_math.common.diagnostics import Diagnostic, collecting_warnings, issue
from sde_math.common.progress import monitoring
from sde_math.common.wording import cost, counted
from sde_math.errors.reruns import PairedPaths
from sde_math.integrator.prices import machine_slowness
from sde_math.noise.integrals.families import by_name
from sde_math.noise.stream import read_seed
from sde_math.problem.declaring import taking
from sde_math.problem.options import Options
from sde_math.problem.problem import Problem
from sde_math.problem.run import read_run
from sde_math.schemes.structure import noise_kind_of
from sde_math.solver.choosing.automatic import first_choice, run_until_right
from sde_math.solver.choosing.remedies import untried
from sde_math.solver.choosing.task import Task
from sde_math.solver.execution import carry_out, reproducing_settings
from sde_math.solver.plan import make_plan
from sde_math.solver.record import Checkpoint
from sde_math.solver.replay import remember_end, warn_if_replayed
from sde_math.solver.resources import announce_if_slow
from sde_math.solver.solution import Solution
from sde_math.solver.storage import with_fitting_storage
from sde_math.solver.traced import true_to_functions


@taking(Options)
@true_to_functions
def solve(options: Options) -> Solution:
    """Solve an equation from t0 to t1. Any number may also be text, such as "1/64".

    Without dt, settings are tried on a few paths, and the cheapest whose errors cannot be seen are used. With dt but no
    scheme, Taylor–Itô 1.5 is used, unless its own check fails. `solution.settings` says what was used.

    {parameters}

    Returns
    -------
    Solution
        Trajectories, means and variances, with an estimate of their error and any warnings.

    Raises
    ------
    SDEMathError
        For a wrong argument, or a run that would not fit the time limit or the memory.

    Examples
    --------
    >>> import sde_math as sm
    >>> sde = sm.SDE(drift="-k*x", diffusion=1, x0=1, parameters={"k": 2})
    >>> solution = sm.solve(sde, t1=1, paths=10_000, seed=1)
    >>> print(f"{solution.mean[-1, 0]:.2f} ± {solution.error.sampling[0]:.2f}")  # exp(-2) is 0.135
    0.14 ± 0.01
    """
    return solve_options(options)


def solve_options(options: Options, earlier: Checkpoint | None = None, known: Sequence[Diagnostic] = ()) -> Solution:
    """To continue a run, give its checkpoint, and those of its warnings that are `known` to still apply."""
    began = time.perf_counter()
    with monitoring(options.progress), collecting_warnings() as warnings:
        issue(*known)
        solution = run_until_right(_task_of(options), partial(_solve_once, given=options, earlier=earlier))
        remember_end(solution)
        return replace(solution, seconds=time.perf_counter() - began, warnings=list(warnings))


def _task_of(options: Options) -> Task:
    """A missing seed is drawn here, so that all trials and runs share it."""
    return Task(options if options.noise is not None else replace(options, seed=read_seed(options.seed)))


def _solve_once(options: Options, tried: PairedPaths | None, given: Options, earlier: Checkpoint | None) -> Solution:
    warn_if_replayed(run := with_fitting_storage(read_run(options), given))
    announce_if_slow((plan := make_plan(run)).resources)
    return carry_out(plan, earlier, tried)


def solve_problem(problem: Problem, **overrides: Any) -> Solution:
    return with_problem(solve(problem.equation, **problem.run | overrides), problem)


def with_problem(solution: Solution, problem: Problem) -> Solution:
    """Give a result the title, the description and the chart of a problem."""
    return replace(solution, problem=replace(problem, equation=solution.problem.equation, run=solution.problem.run))


@dataclass(frozen=True, repr=False)
class Estimate:
    """What `estimate` returns.

    Attributes
    ----------
    truncation : dict
        q by family, as the run would use it.
    steps : int
    seconds : float
        The time on this machine, once the scheme has been derived.
    bytes : float
        The peak memory of a process that does this run.
    backend, noise_kind : str
    warnings : list of Diagnostic
        The warnings that are known before the run.
    area_terms : int or None
        K, if the run would sample its Lévy areas.
    settings : dict
        Those that the run would start with, including any that were chosen.

    Examples
    --------
    >>> import sde_math as sm
    >>> sm.estimate(sm.SDE("-x", "x", 1), t1=1, dt=0.01).noise_kind
    'scalar'
    """

    truncation: dict[str, int]
    steps: int
    seconds: float
    bytes: float
    backend: str
    noise_kind: str
    warnings: list[Diagnostic]
    area_terms: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return cost(self.seconds, self.bytes)

    def __repr__(self) -> str:
        return f"<Estimate: {counted(self.steps, 'step')} on {self.backend}, {self}>"


@taking(Options)
@true_to_functions
def estimate(options: Options) -> Estimate:
    """Predict the truncation, time and memory of `solve` with the same arguments. It refuses what `solve` would refuse.

    {parameters}

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import sde_math as sm
    >>> sm.estimate(sm.SDE("-x", 1, 0), t1=10, dt=0.01, paths=1000).steps
    1000
    """
    with monitoring(options.progress), collecting_warnings(pass_on=False) as warnings:
        choice = first_choice(_task_of(options))
        plan = make_plan(with_fitting_storage(read_run(choice.options), options))
        return Estimate(
            by_name(plan.method.truncation.q),
            plan.run.grid.steps,
            plan.resources.seconds * machine_slowness(),
            plan.resources.process_bytes,
            plan.resources.backend,
            "additive" if plan.run.equation.kind == "linear" else noise_kind_of(plan.run.system),
            [*warnings, *filter(None, [choice.notice, plan.limitation and untried(plan.limitation)])],
            plan.method.truncation.area_terms,
            reproducing_settings(plan),
        )
