"""The q of every family for a run: given, by the published rule, or chosen for the equation."""

import math

import numpy as np

from sde_math.common.errors import SDEMathError, warn
from sde_math.common.progress import report
from sde_math.equations.nonlinear import SDE
from sde_math.error_analysis.error_model import ErrorModel, error_model
from sde_math.error_analysis.frontier import frontier
from sde_math.integrals.arithmetic import degrees_needed
from sde_math.integrals.families import (
    LEVY,
    Family,
    Truncation,
    by_name,
    highest_q,
    read_q,
    truncated_families,
)
from sde_math.integrals.noise import GivenNoise
from sde_math.integrals.rule import out_of_reach, rule
from sde_math.problem.options import Options
from sde_math.schemes.expansion import Step
from sde_math.schemes.structure import families_needing_q

# Mean squares, as shares of the scheme's own. The RMS error is 1.22 and 1.5 times the untruncated one.
_AIM, _LIMITING = 0.5, 1.25
# What "auto" may spend on truncation, in reference seconds: by path, but within bounds for a step.
_CAP_PER_PATH, _LEAST_CAP, _MOST_CAP = 5e-3, 1e-6, 25e-6
_Q_WITHOUT_PILOT = 2


def choose_truncation(sde: SDE, step: Step, options: Options) -> Truncation:
    """Families that the noise's structure makes exact, or that have no coefficient, get q = 0."""
    needing_q = families_needing_q(step)
    chosen = {family: read_q(options.q[family], family) for family in needing_q if family in options.q}
    free = [family for family in needing_q if family not in chosen]
    most = options.noise.values.shape[2] - 1 if isinstance(options.noise, GivenNoise) else None
    if free and options.c is None:
        chosen = _automatic(sde, step, options, chosen, most)
    elif free and options.c is not None:
        chosen |= _by_rule(free, step, options.grid.dt, options.c)
    truncation = {family: chosen.get(family, 0) for family in truncated_families(step.scheme.r)}
    needed = degrees_needed(step.integrals, truncation) - 1
    if most is not None and needed > most:
        raise SDEMathError(
            f"noise: has {most + 1} degrees, but this scheme and truncation need {needed + 1}. Give more, or lower q."
        )
    return truncation


def _by_rule(families: list[Family], step: Step, dt: float, c: float) -> Truncation:
    if LEVY in families and (q := rule([LEVY], step.scheme.r, dt, c)[LEVY]) > highest_q(LEVY):
        raise out_of_reach(LEVY, q)
    return rule(families, step.scheme.r, dt, c)


def _model(sde: SDE, step: Step, options: Options) -> ErrorModel | None:
    report("Judging the truncation")
    return error_model(sde, step.scheme, options.grid.t0, options.grid.t1)


def _automatic(sde: SDE, step: Step, options: Options, fixed: Truncation, most: int | None) -> Truncation:
    model, dt = _model(sde, step, options), options.grid.dt
    if model is None:
        q = _Q_WITHOUT_PILOT if most is None else min(_Q_WITHOUT_PILOT, most)
        if sde.smooth:  # otherwise the user is told already that no order is guaranteed
            warn(f'c="auto" could not judge this equation, because its pilot run failed; q = {q} is used.')
        return dict.fromkeys(families_needing_q(step), q) | fixed
    choices = frontier(model, step, sde.m, dt, fixed, most)
    cap = min(max(_CAP_PER_PATH / options.grid.steps, _LEAST_CAP), _MOST_CAP)
    affordable = np.flatnonzero(choices.seconds <= cap)
    # Where the cap or a given q leaves a floor, the other families need not go far below it.
    floor = float(choices.errors[affordable].min())
    index = choices.first_within(max(_AIM * model.own_error(dt), 1.02 * floor))
    return choices.truncation(index or 0)


def limitation(sde: SDE, step: Step, options: Options, truncation: Truncation) -> str | None:
    """A sentence if truncation limits the accuracy.

    None is looked for in a q that the user gave outright, nor where the expansion itself does not hold.
    """
    if not sde.smooth or all(family in options.q for family in families_needing_q(step)):
        return None
    model, dt = _model(sde, step, options), options.grid.dt
    if model is None:
        return None
    own, added = model.own_error(dt), model.truncation_error(dt, truncation)
    if added <= _LIMITING * own:
        return None
    choices = frontier(model, step, sde.m, dt, {})
    enough = choices.first_within(_AIM * own)
    mends = ["a smaller dt with a lower order (advise, --tolerance and Choose for me find the cheapest)"]
    if enough is not None:
        larger = {family: q for family, q in choices.truncation(enough).items() if q > truncation[family]}
        mends.append(f"q={by_name(larger)}")
    if options.c is not None:
        mends.insert(0, 'a smaller C, c="auto"')
    reason = f"with C = {options.c:g}" if options.c is not None else 'at the most that c="auto" can spend'
    scheme_alone = f"about {math.sqrt(own):.1e}" if own > model.rounding else "rounding only"
    return (
        f"Truncation limits the accuracy of {step.scheme.label} {reason}: the RMS error at t1 is about "
        f"{math.sqrt(own + added):.1e}, where the scheme alone would leave {scheme_alone}. "
        f"To do better, use {', or '.join(mends)}."
    )
