"""The kind of scheme that a run asks for."""

from collections.abc import Callable

from sde_math.equations.linear import LinearSDE
from sde_math.methods.adaptive import Adaptive
from sde_math.methods.exact_linear import ExactLinear
from sde_math.methods.functions import Functions
from sde_math.methods.implicit import Implicit
from sde_math.methods.method import Method
from sde_math.methods.runge_kutta import RungeKutta
from sde_math.methods.taylor import Taylor
from sde_math.problem.run import Run
from sde_math.schemes.catalogue import FUNCTION_SCHEMES
from sde_math.stepping.events import Rules

_KINDS: dict[str, Callable[[Run, Rules], Method]] = {
    "taylor": Taylor,
    "implicit": Implicit,
    "bdf2": Implicit,
    "derivative-free": RungeKutta,
}


def method_of(run: Run, rules: Rules) -> Method:
    if isinstance(run.equation, LinearSDE):
        return ExactLinear(run, rules, run.equation)
    if run.is_adaptive:
        rules.system.require_formulas("rtol: a step that adapts", "Use fixed steps.")
    if rules.system.functions and run.scheme.name in FUNCTION_SCHEMES:
        return Functions(run, rules)
    rules.system.require_formulas(f"scheme: {run.scheme.label}", f"Use one of {', '.join(FUNCTION_SCHEMES)}.")
    kind = _KINDS[run.scheme.kind]
    return Adaptive(run, rules, kind) if run.is_adaptive else kind(run, rules)
