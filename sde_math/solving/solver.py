"""`solve`, and `estimate`, which stops before the first step."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sde_math.backends.availability import start_up_seconds
from sde_math.checking.failures import describe_failures, describe_instability
from sde_math.common.blas import one_blas_thread
from sde_math.common.errors import collecting_warnings, warn
from sde_math.common.progress import Callback, monitoring, note, report
from sde_math.common.wording import cost, counted, truncation_text
from sde_math.costs.workload import machine_slowness
from sde_math.equations.linear import LinearSDE
from sde_math.equations.nonlinear import SDE
from sde_math.integrals.families import by_name
from sde_math.linear.dynamics import LinearDynamics
from sde_math.problem.options import DEFAULTS, read_options
from sde_math.problem.problem_file import Problem
from sde_math.results.solution import Solution
from sde_math.schemes.structure import noise_kind
from sde_math.solving.plan import Plan, make_plan
from sde_math.stepping.sharing import simulate
from sde_math.stepping.statistics import joined


def solve(
    equation: SDE | LinearSDE,
    scheme: str | None = None,
    *,
    t0: object = 0,
    t1: object = None,
    dt: object = None,
    c: object = "auto",
    q: object = None,
    paths: object = 1,
    seed: object = None,
    noise: object = None,
    keep: object = 100,
    save_every: object = 1,
    hold: str = "step",
    backend: str = "auto",
    workers: object = None,
    executor: object = None,
    time_limit: object = None,
    progress: Callback | None = None,
    **misspelt: object,
) -> Solution:
    """Solve an equation from t0 to t1 in steps of dt.

    scheme: one of `SCHEMES`, by default "ito-1.5". A linear system takes none.
    c: "auto", or the accuracy constant C of the published truncation rule.
    q: one truncation for all families, or a dict by family name; the rest follow `c`.
    paths, seed: one seed is one Wiener path for every scheme. Without a seed one is drawn and reported.
    noise: your own ζ, shape (paths, steps, degrees, m).
    keep, save_every: how many trajectories are stored, and every how many steps.
    hold: for a linear system, "step" holds u(t) over each step and "smooth" integrates it.
    backend, workers, executor: "numpy" or "numba"; local cores; an executor or a Dask client.
    time_limit: seconds, by default four hours. A run that is expected to take longer is refused.
    progress: called with a `Progress`; it cancels the run by returning False.
    """
    settings = {name: value for name, value in locals().items() if name in DEFAULTS} | misspelt
    began = time.perf_counter()
    with monitoring(progress), collecting_warnings() as warnings:
        plan = make_plan(equation, read_options(equation, settings))
        _log(plan)
        if plan.limitation:
            warn(plan.limitation)
        solution = _carry_out(plan)
        return replace(solution, seconds=time.perf_counter() - began, warnings=list(warnings))


def solve_problem(problem: Problem, **overrides: Any) -> Solution:
    """As `solve`, but the result keeps the problem's title, description and chart."""
    solution = solve(problem.equation, **problem.run | overrides)
    return replace(solution, problem=replace(problem, run=solution.problem.run))


@dataclass(frozen=True)
class Estimate:
    """What a run would use."""

    truncation: dict[str, int]
    steps: int
    seconds: float
    bytes: float
    """The peak memory of a process that does this run."""
    backend: str
    noise_kind: str
    warnings: list[str]

    def __str__(self) -> str:
        return cost(self.seconds, self.bytes)


def estimate(equation: SDE | LinearSDE, scheme: str | None = None, **settings: Any) -> Estimate:
    """Truncation, time and memory of `solve` with the same arguments. It refuses what `solve` would."""
    with monitoring(settings.pop("progress", None)), collecting_warnings(pass_on=False) as warnings:
        plan = make_plan(equation, read_options(equation, {"scheme": scheme, **settings}))
        resources = plan.resources
        return Estimate(
            by_name(plan.truncation),
            plan.options.grid.steps,
            resources.seconds * machine_slowness(),
            resources.process_bytes,
            resources.backend,
            noise_kind(equation),
            [*warnings, *filter(None, [plan.limitation])],
        )


def _log(plan: Plan) -> None:
    options = plan.options
    size = f"dt = {options.grid.dt:g}, {counted(options.grid.steps, 'step')}, {counted(options.paths, 'path')}"
    seed = "given noise" if options.seed is None else f"seed {options.seed}"
    if isinstance(plan.equation, LinearSDE):
        note(f"Linear system: {size}, {seed}")
        return
    constant = "" if options.scheme.r == 1 else f"C = {'auto' if options.c is None else f'{options.c:g}'}, "
    note(f"{options.scheme.label}: {constant}{size}, {seed}")
    if plan.truncation:
        note(f"Truncation for {noise_kind(plan.equation)} noise: {truncation_text(by_name(plan.truncation))}")


@one_blas_thread()  # throughout, or a run in another thread would change the limit halfway
def _carry_out(plan: Plan) -> Solution:
    equation, options = plan.equation, plan.options
    job = plan.job()
    if plan.resources.backend == "numba" and start_up_seconds():
        report("Starting the compiler")
    statistics = simulate(job, plan.resources.workers)
    solution = Solution(
        options.grid.times(options.grid.saved_points(options.save_every)),
        joined([kept for kept in statistics.kept if len(kept)] or statistics.kept[:1]),
        joined(statistics.final),
        *statistics.moments(),
        alive=statistics.count,
        truncation=by_name(plan.truncation),
        seed=options.seed,
        problem=Problem(equation, _reproducing_settings(plan)),
        backend=plan.resources.backend,
        seconds=0.0,
    )
    if isinstance(equation, LinearSDE) and isinstance(job.dynamics, LinearDynamics):
        mean, variance, y_variance = job.dynamics.moments(equation, options.grid, options.save_every)
        solution = replace(solution, mean=mean, variance=variance)
        if equation.H is not None:
            with np.errstate(all="ignore"):
                y, y_mean, y_final = (states @ equation.H.T for states in (solution.x, mean, solution.final))
            solution = replace(
                solution, y=y, y_mean=y_mean, y_variance=y_variance.reshape(y_mean.shape), y_final=y_final
            )
    if statistics.first_failure:
        failed = int(solution.failed.sum())
        warn(describe_failures(equation, options.grid, statistics.first_failure, failed, options.paths))
    elif isinstance(equation, SDE) and (instability := describe_instability(equation, options.grid, solution.final)):
        warn(instability)
    elif not np.isfinite(solution.variance).all():
        warn("The solution grows so large that its variance overflows. If it should not, use a smaller dt.")
    return solution


def _reproducing_settings(plan: Plan) -> dict[str, Any]:
    """An automatic truncation is written out, so that a later release's choice cannot change the result."""
    options, grid = plan.options, plan.options.grid
    linear = isinstance(plan.equation, LinearSDE)
    settings = {
        "scheme": None if linear else options.scheme.name,
        "t0": grid.t0,
        "t1": grid.t1,
        "dt": grid.dt,
        "c": options.c if plan.truncation else None,
        "q": by_name(plan.truncation) if plan.truncation and (options.c is None or options.q) else None,
        "hold": options.hold if linear else None,
        "paths": options.paths,
        "seed": options.seed,
        "keep": options.keep if options.keep != min(options.paths, DEFAULTS["keep"]) else None,
        "save_every": options.save_every if options.save_every > 1 else None,
    }
    return {name: value for name, value in settings.items() if value is not None}
