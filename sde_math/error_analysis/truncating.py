"""The q of every family for a run: given, by the published rule, or chosen for the equation."""

import math
from collections.abc import Mapping

import numpy as np

from sde_math.common.errors import SDEMathError, warn
from sde_math.common.progress import report
from sde_math.common.wording import worded
from sde_math.error_analysis.error_model import ErrorModel, error_model
from sde_math.error_analysis.frontier import frontier
from sde_math.error_analysis.pilot import pilot_of
from sde_math.error_analysis.scenario import Scenario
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
from sde_math.integrals.rule import out_of_reach, rule
from sde_math.legendre.reading import read_weights
from sde_math.problem.grid import Grid
from sde_math.problem.options import Truncating, setting
from sde_math.problem.run import Run
from sde_math.schemes.expansion import Step
from sde_math.schemes.structure import families_needing_q

# Mean squares, as shares of the scheme's own. The RMS error is 1.22 and 1.5 times the untruncated one.
_AIM, _LIMITING = 0.5, 1.25
# What "auto" may spend on truncation, in reference seconds: by path, but within bounds for a step.
_CAP_PER_PATH, _LEAST_CAP, _MOST_CAP = 5e-3, 1e-6, 25e-6
_Q_WITHOUT_PILOT = 2


def fixed_q(options: Truncating) -> Truncation:
    if isinstance(options.q, Mapping):
        return {read_weights(name): q for name, q in options.q.items()}
    return {} if options.q is None else dict.fromkeys(truncated_families(6), options.q)


def choose_truncation(scenario: Scenario, step: Step, run: Run) -> Truncation:
    """Families that the noise's structure makes exact, or that have no coefficient, get q = 0."""
    needing_q, given, c = families_needing_q(step), fixed_q(run.options), run.options.c
    chosen = {family: read_q(given[family], family) for family in needing_q if family in given}
    free = [family for family in needing_q if family not in chosen]
    most = None if run.options.noise is None else np.shape(run.options.noise)[2] - 1
    if free and c == "auto":
        chosen = _automatic(scenario, step, run.grid, chosen, most)
    elif free and c != "auto":
        chosen |= _by_rule(free, step, run.grid.dt, c)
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


def _model(scenario: Scenario, step: Step) -> ErrorModel | None:
    report("Judging the truncation")
    return error_model(scenario, step.scheme)


def _automatic(scenario: Scenario, step: Step, grid: Grid, fixed: Truncation, most: int | None) -> Truncation:
    model, pilot = _model(scenario, step), pilot_of(scenario)
    if model is None or pilot is None:
        q = _Q_WITHOUT_PILOT if most is None else min(_Q_WITHOUT_PILOT, most)
        if scenario.system.smooth:  # otherwise the user is told already that no order is guaranteed
            warn(
                f"The truncation could not be chosen for this equation, because its pilot run failed; q = {q} is used."
            )
        return dict.fromkeys(families_needing_q(step), q) | fixed
    choices = frontier(model, step, scenario.system.m, grid.dt, fixed, most)
    steps_that_matter = max(min(grid.steps, pilot.memory / grid.dt), 1)
    cap = min(max(_CAP_PER_PATH / steps_that_matter, _LEAST_CAP), _MOST_CAP)
    affordable = np.flatnonzero(choices.seconds <= cap)
    # Where the cap or a given q leaves a floor, the other families need not go far below it.
    floor = float(choices.errors[affordable].min())
    index = choices.first_within(max(_AIM * model.own_error(grid.dt), 1.02 * floor))
    return choices.truncation(index or 0)


def limitation(scenario: Scenario, step: Step, run: Run, truncation: Truncation) -> str | None:
    """A sentence if truncation limits the accuracy.

    None is looked for in a q that the user gave outright, nor where the expansion itself does not hold.
    """
    if not scenario.smooth or fixed_q(run.options).keys() >= set(families_needing_q(step)):
        return None
    model, dt, c = _model(scenario, step), run.grid.dt, run.options.c
    if model is None:
        return None
    own, added = model.own_error(dt), model.truncation_error(dt, truncation)
    if added <= _LIMITING * own:
        return None
    choices = frontier(model, step, scenario.system.m, dt, {})
    enough = choices.first_within(_AIM * own)
    adviser = worded(library="advise", command="--tolerance", window="Choose for me")
    mends = [f"a smaller dt with a lower order ({adviser} finds the cheapest)"]
    if enough is not None:
        larger = {family: q for family, q in choices.truncation(enough).items() if q > truncation[family]}
        mends.append(setting("q", by_name(larger)))
    if c != "auto":
        mends.insert(0, f"a smaller C, {setting('c', 'auto')}")
    reason = "at the most that an automatic C can spend" if c == "auto" else f"with C = {c:g}"
    scheme_alone = f"about {math.sqrt(own):.1e}" if own > model.rounding else "rounding only"
    return (
        f"Truncation limits the accuracy of {step.scheme.label} {reason}: the RMS error at t1 is about "
        f"{math.sqrt(own + added):.1e}, where the scheme alone would leave {scheme_alone}. "
        f"To do better, use {', or '.join(mends)}."
    )
