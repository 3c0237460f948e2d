"""sde-math converge"""

from argparse import Namespace

from sde_math.accuracy.convergence import convergence, require_nonlinear
from sde_math.cli.console import showing_progress
from sde_math.cli.inputs import get_ready, problem_of
from sde_math.cli.outputs import hand_over
from sde_math.schemes.catalogue import SCHEMES

# The file's paths, scheme and dt describe one run, not a study.
_FROM_THE_FILE = ("t0", "t1", "c", "q", "seed", "backend", "workers", "time_limit")


def _listed(words: list[str] | None) -> list[str] | None:
    """Items may be separated by commas as well as spaces, except by the decimal comma of 0,5."""
    if words is None:
        return None
    stripped = (word.strip(",") for word in words)
    return [item for word in stripped for item in ([word] if word.replace(",", "", 1).isdigit() else word.split(","))]


def run(given: Namespace) -> int:
    with showing_progress(quiet=given.quiet):
        problem = problem_of(given)
        get_ready(given, (".csv",))
        flags = {
            "schemes": SCHEMES if given.schemes == ["all"] else _listed(given.schemes),
            "dts": _listed(given.dts),
            "paths": given.paths,
            "exact": given.exact,
            "refinement": given.refinement,
        }
        settings = {key: problem.run.get(key) for key in _FROM_THE_FILE} | flags
        sde = require_nonlinear(problem.equation)
        study = convergence(sde, **{key: value for key, value in settings.items() if value is not None})
    return hand_over(given, [study], study.save, lambda: study.plot(problem.title))
