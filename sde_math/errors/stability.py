"""Judges whether a step is short enough for the drift, and whether the equation is stiff.

A step is measured by dt × rate, where the rate is the size of the drift's Jacobian. For dx = −rate·x dt, one Euler step
multiplies x by 1 − dt × rate. The constants below are values of that product. Results depend on them.
"""

from collections.abc import Callable

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.diagnostics import Diagnostic
from sde_math.model.python.tracing import MANY_VARIABLES
from sde_math.model.system import System
from sde_math.problem.run import Run
from sde_math.schemes.calling import drift_at

STABILITY_LIMIT = 2.0
"""Beyond this, an explicit scheme is unstable."""
STABLE = 1.5
"""The limit with a margin, because the rate is only known roughly."""
MONOTONE = 1.0
"""Beyond this, a step overshoots, and the numerical solution oscillates."""
SAFE = 0.7
"""The longest step of a convergence study, or of multilevel Monte Carlo."""
SAFE_FOR_PILOT = 0.6
RESOLVED = 0.25
"""Within such a step, the drift hardly changes."""
ACCURATE = 0.1
"""Even Euler's error is a few percent."""

_NUDGE = 1e-6
_MANY_STEPS = 5_000
_STIFF = 900  # the fast rate over the slow one
_PATHS, _TIMES = 3, 64
_POWER_ITERATIONS = 4


def with_jacobian(function: Callable[[Floats], Floats], state: Floats) -> tuple[Floats, Floats]:
    """A map's value (n, paths) at `state` (n, paths), and its Jacobian (paths, n, n) by finite differences."""
    n = len(state)
    size = np.abs(state) + 1e-3 * np.abs(state).max(axis=0)
    nudges = _NUDGE * np.where(size > 0, size, 1.0)
    values = function(state[:, None, :] + np.eye(n, n + 1)[:, :, None] * nudges[:, None, :])
    return values[:, n], ((values[:, :n] - values[:, n:]) / nudges).transpose(2, 0, 1)


def size_of(matrices: Floats) -> Floats:
    """About the largest eigenvalue of each of (…, n, n). Unlike a norm, it does not depend on the variables' units."""
    sizes: Floats = np.sqrt(np.abs(matrices * matrices.swapaxes(-1, -2)).sum(axis=-1).max(axis=-1))
    return sizes


def _drift_jacobians(system: System, state: Floats, time: float, parameters: Floats) -> Floats:
    return with_jacobian(lambda x: drift_at(system, x, time, parameters), state)[1]


def drift_rates(system: System, state: Floats, time: float, parameters: Floats) -> Floats:
    """The size of the drift's Jacobian on each path, in 1/time."""
    with np.errstate(all="ignore"):
        if len(state) > MANY_VARIABLES and system.functions:
            return _rates_by_power_iteration(lambda x: drift_at(system, x, time, parameters), state)
        return size_of(_drift_jacobians(system, state, time, parameters))


def _rates_by_power_iteration(drift: Callable[[Floats], Floats], state: Floats) -> Floats:
    """The Jacobian would take n calls and n² numbers. This takes a few calls."""
    way = np.random.default_rng(0).standard_normal(state.shape)
    nudge = _NUDGE * np.where(state.any(axis=0), np.linalg.norm(state, axis=0), 1.0)
    here, factors = drift(state), []
    for _ in range(_POWER_ITERATIONS):
        way = (drift(state + way * (nudge / np.linalg.norm(way, axis=0).clip(min=1e-300))) - here) / nudge
        factors.append(np.linalg.norm(way, axis=0))
    rates: Floats = np.sqrt(factors[-1] * factors[-2])  # for an oscillation, the factors alternate
    return rates


def undamped_rate(system: System, state: Floats, time: float, parameters: Floats) -> float:
    """The fastest rate of a mode that oscillates or grows. An implicit step that is too long for it wipes it out."""
    with np.errstate(all="ignore"):
        jacobians = np.nan_to_num(_drift_jacobians(system, state, time, parameters), posinf=0.0, neginf=0.0)
    rates = np.linalg.eigvals(jacobians)
    return float(np.median(np.max(np.abs(rates) * (-rates.real < np.abs(rates.imag)), axis=1)))


def find_stiffness(run: Run, final: Floats, steps: float) -> Diagnostic | None:
    """A warning if many steps only keep a fast part stable. The paths end in `final` (paths, n), after `steps`."""
    if steps < _MANY_STEPS or not (run.scheme.is_explicit and run.equation.is_traced):
        return None
    system, span = run.system, run.grid.span
    paths = np.arange(min(len(final), _PATHS))
    state, parameters = final[paths].T, run.starts().parameters_of(paths)
    jacobians = _drift_jacobians(system, state, run.grid.t1, parameters)
    rates = np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0.0, neginf=0.0))
    fast = float(np.max(-rates.real - np.abs(rates.imag), axis=1).min())
    if fast * span / steps < 0.9 * ACCURATE:  # then the steps are short for accuracy, and not for stability
        return None
    sizes = np.abs(rates)
    slow = float(np.where(sizes > 1e-8 * fast, sizes, np.inf).min(axis=1).max())  # what is conserved has no time scale
    # The rate of a forcing is the ratio of its second differences to its first.
    times = np.linspace(run.grid.t0, run.grid.t1, _TIMES)[:, None] + np.arange(3) / fast
    forcing = drift_at(system, state[:, 0], times, parameters[:, 0])
    first, second = (np.nansum(np.abs(np.diff(forcing, order))[..., 0]) for order in (1, 2))
    slow = max(min(slow, fast * second / first) if first else slow, 1 / span)
    if fast < _STIFF * slow:
        return None
    return Diagnostic(
        f"The equation is stiff: one part of it decays at the rate {fast:.3g}, while another changes at the rate "
        f"{slow:.3g}. Only the fast part needs these {steps:,.0f} steps.",
        "stiff",
        fast_rate=fast,
        slow_rate=float(slow),
        steps=steps,
    )
