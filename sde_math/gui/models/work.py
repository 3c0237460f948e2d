"""The long jobs that the application starts. Each takes its input now, and is run in a thread."""

from collections.abc import Callable
from functools import partial

from sde_math.accuracy.advice import Advice, advise
from sde_math.accuracy.convergence import convergence
from sde_math.accuracy.study import Study
from sde_math.common.progress import note, part_of
from sde_math.common.wording import duration
from sde_math.gui.models.draft import Draft
from sde_math.gui.models.translation import exact_solution, problems_of, sde_of, step_sizes
from sde_math.integrals.noise import read_seed
from sde_math.results.solution import Solution
from sde_math.solving.solver import Estimate, estimate, solve_problem
from sde_math.stepping.sharing import SIMULATING


def estimating(draft: Draft) -> Callable[[], dict[str, Estimate]]:
    problems = problems_of(draft)
    return lambda: {problem.run.get("scheme", ""): estimate(problem.equation, **problem.run) for problem in problems}


def solving(draft: Draft) -> Callable[[], list[Solution]]:
    problems = problems_of(draft)
    seed = read_seed(problems[0].run.get("seed"))  # drawn once, so that all schemes share the Wiener path

    def solve_all() -> list[Solution]:
        if len(problems) == 1:
            return [solve_problem(problems[0], seed=seed)]
        with part_of("Preparing the schemes"):
            costs = [estimate(problem.equation, **problem.run).seconds + 0.05 for problem in problems]
        solutions = []
        for index, problem in enumerate(problems):
            with part_of(
                "Comparing schemes", sum(costs[:index]) / sum(costs), sum(costs[: index + 1]) / sum(costs), SIMULATING
            ):
                solutions.append(solve_problem(problem, seed=seed))
                note(f"{solutions[-1].label} took {duration(solutions[-1].seconds)}")
        return solutions

    return solve_all


def advising(draft: Draft) -> Callable[[], Advice]:
    settings = {name: draft[name] for name in ("t0", "t1", "tolerance", "paths")}
    return partial(advise, sde_of(draft), **settings, progress=None)


def studying(draft: Draft) -> Callable[[], Study]:
    """A fixed q belongs to one step size, so a study follows C."""
    return partial(
        convergence,
        sde_of(draft),
        draft.schemes("study_schemes"),
        t0=draft["t0"],
        t1=draft["t1"],
        c=draft["c"].strip() or "auto",
        seed=draft["seed"].strip() or None,
        dts=step_sizes(draft),
        paths=draft["study_paths"],
        exact=exact_solution(draft),
        refinement=draft["refinement"],
    )
