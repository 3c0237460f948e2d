"""Large systems with default settings, beside the loop of NumPy that a user would write. `SDE(…)` is included.

With the argument "growth", it measures time and memory for 1,000 to 1,000,000 variables instead.
"""

import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from timing import best_of, print_heading, print_machine, print_row, seconds

import sde_math as sm


class Case(NamedTuple):
    """One path."""

    drift: Callable[[np.ndarray, float], Any]
    diffusion: Any
    noise: Callable[[np.ndarray, np.ndarray], Any]
    """From x and dw to B dw, for the loop."""
    x0: np.ndarray
    dt: float
    steps: int

    def loop(self) -> np.ndarray:
        generator, path, dt = np.random.default_rng(1), np.empty((self.steps + 1, len(self.x0))), self.dt
        path[0] = x = self.x0
        for step in range(self.steps):
            dw = dt**0.5 * generator.standard_normal(len(x))
            x = path[step + 1] = x + self.drift(x, step * dt) * dt + self.noise(x, dw)
        return path

    def solve(self, scheme: str | None = None) -> sm.Solution:
        return sm.solve(
            sm.SDE(self.drift, self.diffusion, self.x0), scheme, t1=self.dt * self.steps, dt=self.dt, seed=1
        )


def oscillators(n: int) -> Case:
    generator = np.random.default_rng(0)
    weights, frequencies = generator.random((n, n)), generator.standard_normal(n)

    def drift(x: np.ndarray, t: float) -> Any:
        return frequencies + np.sum(weights * np.sin(x - x[:, None]), axis=1) / n

    return Case(drift, 0.1 * np.eye(n), lambda x, dw: 0.1 * dw, generator.uniform(0, 2 * np.pi, n), 0.01, 500)


def gray_scott(x: np.ndarray, t: float) -> Any:
    def laplacian(z: np.ndarray) -> Any:
        return np.roll(z, 1, 0) + np.roll(z, -1, 0) + np.roll(z, 1, 1) + np.roll(z, -1, 1) - 4 * z

    u, v = x.reshape(2, 64, 64)
    reaction = u * v * v
    rates = 0.16 * laplacian(u) - reaction + 0.035 * (1 - u), 0.08 * laplacian(v) + reaction - 0.1 * v
    return np.concatenate(rates).ravel()


def patterns(dt: float = 1.0, *, is_additive: bool = False) -> Case:
    x0 = np.stack([np.ones((64, 64)), np.zeros((64, 64))])
    x0[:, 27:37, 27:37] = np.array([0.5, 0.25])[:, None, None]
    if is_additive:
        return Case(gray_scott, sm.diagonal(0.002), lambda x, dw: 0.002 * dw, x0.ravel(), dt, 1000)
    return Case(gray_scott, sm.diagonal(lambda x: 0.01 * x), lambda x, dw: 0.01 * x * dw, x0.ravel(), dt, 1000)


def growth() -> None:
    diffusions = {
        "diagonal": lambda n: sm.diagonal(lambda x: 0.1 * x),
        "sparse": lambda n: sparse.diags([0.1, 0.1], [0, 1], shape=(n, n)),
    }

    def solve(form: str, n: int) -> None:
        sde = sm.SDE(lambda x: np.roll(x, 1) + np.roll(x, -1) - x - x**3, diffusions[form](n), np.ones(n))
        sm.solve(sde, t1=1, dt=0.01, seed=1)

    print_heading("diffusion", "variables", "seconds", "ns for a variable and step", "peak, MB", "bytes for a variable")
    for form in diffusions:
        solve(form, 100)
        for n in (1000, 10_000, 100_000, 1_000_000):
            time = min(seconds(partial(solve, form, n)) for _ in range(3))
            tracemalloc.start()
            solve(form, n)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print_row(form, f"{n:,}", time, round(1e7 * time / n), round(peak / 1e6), round(peak / n))


def main() -> None:
    print_machine()
    if sys.argv[1:] == ["growth"]:
        growth()
        return
    print_heading("system", "the loop, s", "Euler, times as long", "no scheme named")
    cases = {f"{n:,} oscillators": oscillators(n) for n in (100, 300, 1000)}
    for dt, is_additive in product((1, 0.1), (True, False)):
        name = f"64 × 64 points, dt = {dt}, {'additive' if is_additive else 'multiplicative'} noise"
        cases[name] = patterns(dt, is_additive=is_additive)
    for name, case in cases.items():
        rounds = 1 if len(case.x0) == 1000 else 7
        theirs, euler, default = best_of(case.loop, partial(case.solve, "euler"), case.solve, rounds=rounds)
        print_row(name, theirs, f"{euler / theirs:.2f}", f"{default / theirs:.2f}")


if __name__ == "__main__":
    main()
