"""The long jobs that the application starts. Each takes its input now, and is run in a thread."""

from collections.abc import Callable
from functools import partial

from sde_math.accuracy.advice import Advice, advise
from sde_math.accuracy.convergence import convergence
from sde_math.accuracy.study import Study
from sde_math.common.progress import note, part_of
from sde_math.common.wording import duration
from sde_math.gui.models.draft import Draft
from sde_math.gui.models.fields import STUDY_FIELDS
from sde_math.gui.models.translation import option_values, problems_of, sde_of
from sde_math.integrals.noise import read_seed
from sde_math.problem.declaring import written_options
from sde_math.problem.options import Truncating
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
            solution = solve_problem(problems[0], seed=seed)
            if solution.error:
                note(str(solution.error))
            return [solution]
        with part_of("Preparing the schemes"):
            costs = [estimate(problem.equation, **problem.run).seconds + 0.05 for problem in problems]
        solutions = []
        for index, problem in enumerate(problems):
            with part_of(
                "Comparing schemes", sum(costs[:index]) / sum(costs), sum(costs[: index + 1]) / sum(costs), SIMULATING
            ):
                solutions.append(solve_problem(problem, seed=seed))
                note(f"{solutions[-1].label} took {duration(solutions[-1].seconds)}. {solutions[-1].error or ''}")
        return solutions

    return solve_all


def advising(draft: Draft) -> Callable[[], Advice]:
    return partial(advise, sde_of(draft), **option_values(draft, ("t0", "t1", "tolerance", "paths")))


def studying(draft: Draft) -> Callable[[], Study]:
    """A fixed q belongs to one step size, so a study follows C."""
    shared = [name for name in written_options(Truncating) if name != "q"]
    settings = option_values(draft, [*shared, *STUDY_FIELDS])
    return partial(convergence, sde_of(draft), draft.schemes("study_schemes"), **settings)
