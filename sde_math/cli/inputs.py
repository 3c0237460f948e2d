"""The problem that a command works on: the file, overridden by flags."""

from argparse import Namespace
from dataclasses import replace

from sde_math.cli.outputs import check_outputs
from sde_math.common.errors import SDEMathError, quoted, suggestion
from sde_math.legendre.exchange import prepare
from sde_math.problem.options import q_from_text
from sde_math.problem.problem_file import RUN_KEYS, Problem
from sde_math.results.opening import open_problem


def problem_of(given: Namespace) -> Problem:
    problem = open_problem(given.problem)
    flags = {key: value for key in RUN_KEYS if (value := getattr(given, key, None)) is not None}
    if "q" in flags or "c" in flags:  # a q in the file would silence --c
        flags["q"] = q_from_text(flags.get("q", ""))
    if given.set:
        arguments = problem.equation.arguments()
        parameters = arguments.setdefault("parameters", {})
        for assignment in given.set:
            name, equals, value = (part.strip() for part in assignment.partition("="))
            if not equals or name not in parameters:
                known = suggestion(name, parameters) if parameters else "This problem has no parameters."
                raise SDEMathError(f"--set: {quoted(assignment)} is not NAME=VALUE for a parameter. {known}")
            parameters[name] = value
        problem = replace(problem, equation=type(problem.equation)(**arguments))
    return replace(problem, run=problem.run | flags)


def get_ready(given: Namespace, data_suffixes: tuple[str, ...]) -> None:
    """Refuse outputs that cannot be written before any time is spent, and pick up new coefficient files."""
    check_outputs(given, data_suffixes)
    prepare(base_pack=False)
