"""Implicit steps beside explicit ones, and adaptive steps beside jitcsde."""

import contextlib
import tempfile
from functools import partial
from typing import Any

import numpy as np
from jitcsde import jitcsde, y
from timing import best_of, print_heading, print_machine, print_row, ratio, rms, seconds, warm_up

import sde_math as sm

POINTS, HEAT_PATHS = 100, 1_000
PATHS, PEER_PATHS, T1 = 8_192, 100, 20
PINNED_STEPS = 40_000


def heat() -> None:
    matrix = (POINTS + 1) ** 2 * (np.eye(POINTS, k=1) + np.eye(POINTS, k=-1) - 2 * np.eye(POINTS))
    sde = sm.LinearSDE(matrix, np.eye(POINTS), np.zeros(POINTS)).as_nonlinear()
    limit = 1 / (2 * (POINTS + 1) ** 2)
    solve = partial(sm.solve, sde, t1=1, paths=HEAT_PATHS, seed=1)
    implicit, explicit = best_of(
        partial(solve, "implicit-euler", dt=100 * limit), partial(solve, "euler", dt=limit, save_every=100), rounds=1
    )
    print_heading("work", "implicit Euler, s", "Euler at its limit, s", "ratio")
    print_row(f"heat equation on {POINTS} points, {HEAT_PATHS:,} paths", implicit, explicit, ratio(explicit, implicit))


def peer_end(peer: Any, tolerance: float, seed: int, *, pinned: bool = False) -> Any:
    """With its noise pinned on a fine grid, runs at two tolerances follow nearly one path."""
    peer.set_seed(seed)
    peer.set_initial_value([2.0, 0.0], 0.0)
    peer.set_integration_parameters(atol=tolerance, rtol=tolerance, first_step=0.1, max_step=0.1)
    if pinned:
        peer.pin_noise(PINNED_STEPS, T1 / PINNED_STEPS)
    return peer.integrate(T1)


def van_der_pol() -> None:
    sde = sm.SDE(["v", "10*(1 - x^2)*v - x"], [0, 0.5], [2, 0], variables=["x", "v"])
    peer = jitcsde([y(1), 10 * (1 - y(0) ** 2) * y(1) - y(0)], [0, 0.5], verbose=False)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # its build reads any project found here
        peer.compile_C()
    solve = partial(sm.solve, sde, t1=T1, dt=0.1, seed=1)
    truth = solve(paths=PEER_PATHS, rtol=1e-6, atol=1e-6, check=False).final
    peer_truth = np.array([peer_end(peer, 1e-7, seed, pinned=True) for seed in range(PEER_PATHS)])
    print_heading("rtol = atol", "steps", "error", "ms a path", "jitcsde: error", "ms a path", "ratio")
    for tolerance in (1e-3, 1e-4, 1e-5):
        solution = solve(paths=PATHS, rtol=tolerance, atol=tolerance)
        ours = 1e3 * solution.seconds / PATHS
        theirs = 1e3 * np.mean([seconds(partial(peer_end, peer, tolerance, seed)) for seed in range(PEER_PATHS)])
        ends = np.array([peer_end(peer, tolerance, seed, pinned=True) for seed in range(PEER_PATHS)])
        errors = rms(solution.final[:PEER_PATHS] - truth), rms(ends - peer_truth)
        print_row(
            tolerance, f"{solution.steps_taken.mean():,.0f}", errors[0], ours, errors[1], theirs, ratio(theirs, ours)
        )


if __name__ == "__main__":
    print_machine("numba", "jitcsde")
    warm_up()
    van_der_pol()
    heat()
