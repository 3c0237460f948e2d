"""Large systems with default settings, beside the loop of NumPy that a user would write. `SDE(…)` is included.

With the argument "growth", it measures time and memory for 1,000 to 1,000,000 variables instead.
"""

import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from timing import best_of, print_heading, print_machine, print_row, seconds

import sde_math as sm

Function = Callable[[np.ndarray, float], Any]


def loop(drift: Function, noise: Function, x0: np.ndarray, dt: float, steps: int) -> np.ndarray:
    """Euler's scheme for one path. `noise(x, dw)` is B times dw."""
    generator, path = np.random.default_rng(1), np.empty((steps + 1, len(x0)))
    path[0] = x = x0
    for step in range(steps):
        x = path[step + 1] = x + drift(x, step * dt) * dt + noise(x, dt**0.5 * generator.standard_normal(len(x)))
    return path


def compare(name: str, drift: Function, diffusion: Any, noise: Any, x0: np.ndarray, dt: float, steps: int) -> None:
    def solve(scheme: str | None) -> None:
        sm.solve(sm.SDE(drift, diffusion, x0), scheme, t1=dt * steps, dt=dt, seed=1)

    works = partial(loop, drift, noise, x0, dt, steps), partial(solve, "euler"), partial(solve, None)
    theirs, euler, default = best_of(*works, rounds=1 if len(x0) == 1000 else 7)
    print_row(name, theirs, euler, f"{euler / theirs:.2f}", default, f"{default / theirs:.2f}")


def oscillators(n: int) -> None:
    generator = np.random.default_rng(0)
    weights, frequencies = generator.random((n, n)), generator.standard_normal(n)

    def drift(x: np.ndarray, t: float) -> Any:
        return frequencies + np.sum(weights * np.sin(x - x[:, None]), axis=1) / n

    x0 = generator.uniform(0, 2 * np.pi, n)
    compare(f"{n:,} oscillators", drift, 0.1 * np.eye(n), lambda x, dw: 0.1 * dw, x0, 0.01, 500)


def gray_scott(x: np.ndarray, t: float) -> Any:
    def laplacian(z: np.ndarray) -> Any:
        return np.roll(z, 1, 0) + np.roll(z, -1, 0) + np.roll(z, 1, 1) + np.roll(z, -1, 1) - 4 * z

    u, v = x.reshape(2, 64, 64)
    reaction = u * v * v
    rates = 0.16 * laplacian(u) - reaction + 0.035 * (1 - u), 0.08 * laplacian(v) + reaction - 0.1 * v
    return np.concatenate(rates).ravel()


def patterns(name: str, diffusion: Any, noise: Any, dt: float) -> None:
    x0 = np.stack([np.ones((64, 64)), np.zeros((64, 64))])
    x0[:, 27:37, 27:37] = np.array([0.5, 0.25])[:, None, None]
    compare(f"64 × 64 points, {name}, dt = {dt}", gray_scott, diffusion, noise, x0.ravel(), dt, 1000)


def growth() -> None:
    def solve(n: int) -> None:
        sde = sm.SDE(lambda x: np.roll(x, 1) + np.roll(x, -1) - x - x**3, sm.diagonal(lambda x: 0.1 * x), np.ones(n))
        sm.solve(sde, t1=1, dt=0.01, seed=1)

    print_heading("variables", "seconds", "ns for a variable and step", "peak, MB", "bytes for a variable")
    solve(100)
    for n in (1000, 10_000, 100_000, 1_000_000):
        time = min(seconds(partial(solve, n)) for _ in range(3))
        tracemalloc.start()
        solve(n)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print_row(f"{n:,}", time, round(1e7 * time / n), round(peak / 1e6), round(peak / n))


def main() -> None:
    print_machine()
    if sys.argv[1:] == ["growth"]:
        growth()
        return
    print_heading("system", "the loop, s", "Euler, s", "ratio", "no scheme named, s", "ratio")
    for dt in (1, 0.1):
        patterns("additive", sm.diagonal(0.002), lambda x, dw: 0.002 * dw, dt)
        patterns("noise 0.01 x", sm.diagonal(lambda x: 0.01 * x), lambda x, dw: 0.01 * x * dw, dt)
    for n in (100, 300, 1000):
        oscillators(n)


if __name__ == "__main__":
    main()
