"""The kind of scheme that a run asks for."""

from sde_math.equations.linear import LinearSDE
from sde_math.methods.exact_linear import ExactLinear
from sde_math.methods.method import Method
from sde_math.methods.taylor import Taylor
from sde_math.problem.run import Run
from sde_math.stepping.events import Rules


def method_of(run: Run, rules: Rules) -> Method:
    return ExactLinear(run, rules, run.equation) if isinstance(run.equation, LinearSDE) else Taylor(run, rules)
