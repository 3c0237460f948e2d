"""SDE-MATH: strong schemes of order 0.5 to 3.0 for Itô SDEs with non-commutative noise."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "1.0.0"

if TYPE_CHECKING:
    from sde_math.accuracy.advice import Advice as Advice
    from sde_math.accuracy.advice import advise as advise
    from sde_math.accuracy.convergence import convergence as convergence
    from sde_math.accuracy.study import Study as Study
    from sde_math.checking.estimate import ErrorEstimate as ErrorEstimate
    from sde_math.common.errors import Cancelled as Cancelled
    from sde_math.common.errors import SDEMathError as SDEMathError
    from sde_math.common.errors import SDEMathWarning as SDEMathWarning
    from sde_math.common.progress import Progress as Progress
    from sde_math.common.settings import configure as configure
    from sde_math.equations.linear import LinearSDE as LinearSDE
    from sde_math.equations.nonlinear import SDE as SDE
    from sde_math.equations.text.parse import parse as parse
    from sde_math.integrals.approximation import iterated_integrals as iterated_integrals
    from sde_math.integrals.mean_squares import integral_error as integral_error
    from sde_math.integrals.noise import wiener_noise as wiener_noise
    from sde_math.legendre.tables import coefficient as coefficient
    from sde_math.linear.analysis import LinearAnalysis as LinearAnalysis
    from sde_math.problem.examples import example as example
    from sde_math.problem.problem_file import Problem as Problem
    from sde_math.problem.problem_file import load_problem as load_problem
    from sde_math.questions.expecting import Expectation as Expectation
    from sde_math.questions.expecting import expectation as expectation
    from sde_math.questions.sweeping import sweep as sweep
    from sde_math.questions.swept import Sweep as Sweep
    from sde_math.results.loading import load_solution as load_solution
    from sde_math.results.solution import Observed as Observed
    from sde_math.results.solution import Solution as Solution
    from sde_math.schemes.catalogue import ALL_SCHEMES as ALL_SCHEMES
    from sde_math.schemes.catalogue import SCHEMES as SCHEMES
    from sde_math.schemes.catalogue import truncation as truncation
    from sde_math.schemes.structure import noise_kind as noise_kind
    from sde_math.showing.pages import scheme_latex as scheme_latex
    from sde_math.solving.solver import Estimate as Estimate
    from sde_math.solving.solver import estimate as estimate
    from sde_math.solving.solver import solve as solve

# Loaded on first use, so that a command or a worker process imports only what it needs.
_NAMES_BY_MODULE = {
    "accuracy.advice": ("Advice", "advise"),
    "accuracy.convergence": ("convergence",),
    "accuracy.study": ("Study",),
    "checking.estimate": ("ErrorEstimate",),
    "common.errors": ("Cancelled", "SDEMathError", "SDEMathWarning"),
    "common.progress": ("Progress",),
    "common.settings": ("configure",),
    "integrals.approximation": ("iterated_integrals",),
    "integrals.mean_squares": ("integral_error",),
    "integrals.noise": ("wiener_noise",),
    "legendre.tables": ("coefficient",),
    "equations.linear": ("LinearSDE",),
    "equations.nonlinear": ("SDE",),
    "equations.text.parse": ("parse",),
    "problem.examples": ("example",),
    "problem.problem_file": ("Problem", "load_problem"),
    "schemes.catalogue": ("ALL_SCHEMES", "SCHEMES", "truncation"),
    "schemes.structure": ("noise_kind",),
    "questions.expecting": ("Expectation", "expectation"),
    "questions.sweeping": ("sweep",),
    "questions.swept": ("Sweep",),
    "linear.analysis": ("LinearAnalysis",),
    "results.loading": ("load_solution",),
    "results.solution": ("Observed", "Solution"),
    "showing.pages": ("scheme_latex",),
    "solving.solver": ("Estimate", "estimate", "solve"),
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'sde_math' has no attribute {name!r}")
        return getattr(import_module(f"sde_math.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
