"""Speed beside Diffrax and sdeint, and beside the time that drawing the normals takes.

python benchmarks/speed.py [peers] [backends] [workers] [scaling]
"""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from peers import DIFFRAX_SOLVERS, diffrax_on_noise, diffrax_run, sdeint_run
from threadpoolctl import threadpool_limits
from timing import TEST_SYSTEM, best_of, dense_system, print_heading, print_machine, print_row, sparse_system

import sde_math as sm
from sde_math.backends.with_numba import NumbaBackend
from sde_math.common.processes import process_pool
from sde_math.integrals.arithmetic import IntegralPlan
from sde_math.integrals.noise import SeededNoise
from sde_math.schemes.catalogue import CATALOGUE
from sde_math.schemes.graph import Graph

TOLERANCE = 1e-3
EULER = {"scheme": "euler", "dt": 1 / 256, "paths": 16_384}
ONE_PATH = {"scheme": "milstein", "dt": 1 / 20_000, "q": 5, "paths": 1}
TOP_ORDER = {"scheme": "ito-3.0", "dt": 1 / 16, "q": 1, "paths": 8_192}


def ours(settings: dict[str, Any], sde: Any = TEST_SYSTEM, **more: Any) -> Callable[[], sm.Solution]:
    return partial(sm.solve, sde, t1=1, seed=1, **settings | more)


def best_diffrax_solver(paths: int) -> tuple[str, int]:
    """Each has order ½ here, so its error at 512 steps gives the steps that it needs."""
    print_heading("Diffrax solver", "RMS error at 512 steps", f"steps for {TOLERANCE:g}", "seconds, projected")
    zeta = sm.wiener_noise(1, paths=500, steps=512, degrees=61, m=2)
    truth = sm.solve(TEST_SYSTEM, "ito-2.0", t1=1, dt=1 / 512, q={"00": 60, "000": 3}, noise=zeta).final
    costs = {}
    for solver in DIFFRAX_SOLVERS:
        error = float(np.sqrt(np.mean(np.sum((diffrax_on_noise(solver, zeta) - truth) ** 2, axis=1))))
        steps = math.ceil(512 * (error / TOLERANCE) ** 2)
        costs[solver, steps] = best_of(diffrax_run(solver, 512, paths), rounds=3)[0] * steps / 512
        print_row(solver, error, f"{steps:,}", costs[solver, steps])
    return min(costs, key=costs.__getitem__)


def against_peers(advised: dict[str, Any]) -> None:
    solver, steps = best_diffrax_solver(advised["paths"])
    print_heading("work", "peer", "peer, s", "Numba, s", "ratio", "NumPy, s", "ratio", "target")
    for work, settings, name, peer, target in (
        ("Euler, 16,384 paths × 256 steps", EULER, "Diffrax Euler", diffrax_run("Euler", 256, 16_384), 4),
        ("one path, 20,000 Milstein steps, q = 5", ONE_PATH, "sdeint itoSRI2", sdeint_run(20_000), 10),
        ("2,048 paths to 1e-3, as advised", advised, f"Diffrax {solver}", diffrax_run(solver, steps, 2_048), 8),
    ):
        theirs, fast, plain = best_of(peer, ours(settings, backend="numba"), ours(settings, backend="numpy"))
        print_row(work, name, theirs, fast, f"{theirs / fast:.1f}×", plain, f"{theirs / plain:.1f}×", f"{target}×")


def against_itself() -> None:
    with threadpool_limits(1):
        plain, fast = best_of(*(ours(TOP_ORDER, backend=backend, workers=1) for backend in ("numpy", "numba")))
    print_heading("work", "NumPy, s", "Numba, s", "ratio", "target")
    print_row("order 3.0, 8,192 paths × 16 steps, q = 1, one core", plain, fast, f"{plain / fast:.1f}×", "3×")


def two_workers() -> None:
    """The ceiling is what the machine gives two warm processes that share nothing, each with half the paths."""
    print_heading("work", "one worker, s", "two, s", "ratio", "target", "ceiling")
    with threadpool_limits(1), process_pool(2) as pool:
        for work, settings, rounds in (
            ("Euler, 163,840 paths × 256 steps, Numba", EULER | {"paths": 163_840, "backend": "numba"}, 15),
            ("order 3.0, 8,192 paths × 64 steps, Numba", TOP_ORDER | {"dt": 1 / 64, "backend": "numba"}, 15),
            ("order 3.0, 8,192 paths × 192 steps, NumPy", TOP_ORDER | {"dt": 1 / 192, "backend": "numpy"}, 2),
        ):
            half = ours(settings, paths=settings["paths"] // 2, workers=1)

            def apart(half: Callable[[], sm.Solution] = half) -> None:
                for future in [pool.submit(half), pool.submit(half)]:
                    future.result()

            one, two, ideal = best_of(ours(settings, workers=1), ours(settings, workers=2), apart, rounds=rounds)
            print_row(work, one, two, f"{one / two:.2f}×", "1.7×", f"{one / ideal:.2f}×")


def seconds_per_normal() -> dict[str, float]:
    """Of this program's stream alone, in each back end, and of NumPy's own generator."""
    plan = IntegralPlan([((0,), (0,))], {}, "ito", 2)
    plan.degrees = 64  # drawn, and then not used
    backend, noise, out = NumbaBackend(Graph().program([], []), plan), SeededNoise(1), np.empty(2**17)
    draws = {
        "numba": lambda: backend.integrals(noise, range(4), range(256)),
        "numpy": lambda: noise.draw(range(4), range(256), 64, 2),
        "default_rng": partial(np.random.default_rng(1).standard_normal, out=out),
    }
    return {name: time / len(out) for name, time in zip(draws, best_of(*draws.values(), rounds=50))}


def scaling(advised: dict[str, Any]) -> None:
    cases: list[tuple[str, Any, dict[str, Any]]] = []
    for name, base in (("Euler", EULER), ("one path", ONE_PATH), ("advised", advised), ("order 3.0", TOP_ORDER)):
        cases += [
            (name, TEST_SYSTEM, base),
            ("… 10× paths", TEST_SYSTEM, base | {"paths": 10 * base["paths"]}),
            ("… 10× steps", TEST_SYSTEM, base | {"dt": base["dt"] / 10}),
        ]
        if base is TOP_ORDER:  # 11⁶ coefficients for the sixfold integral would measure something else
            q = dict.fromkeys(sm.truncation("ito-3.0", 1, 1), 1)
            cases.append(
                ("… 10× q, to multiplicity 3", TEST_SYSTEM, base | {"q": {f: 10 if len(f) < 4 else 1 for f in q}})
            )
        elif q := base.get("q"):
            tenfold = {family: 10 * each for family, each in q.items()} if isinstance(q, dict) else 10 * q
            cases.append(("… 10× q", TEST_SYSTEM, base | {"q": tenfold}))
    middle = {"scheme": "ito-1.5", "dt": 1 / 32, "q": {"00": 20, "000": 1}, "paths": 2_048}
    cases += [(f"order 1.5, dense, n = m = {n}", dense_system(n), middle) for n in (2, 3, 5, 10)]
    cases += [(f"order 1.5, diagonal, n = m = {n}", sparse_system(n), middle) for n in (5, 50)]
    rows, draws = [], []
    with threadpool_limits(1):
        for name, sde, settings in cases:
            used = sm.estimate(sde, t1=1, **settings)
            single = (CATALOGUE[settings["scheme"]].r - 1) // 2  # the degree that the single integrals need
            normals = settings["paths"] * used.steps * (1 + max([single, *used.truncation.values()])) * sde.m
            runs = (ours(settings, sde, backend=backend, workers=1) for backend in ("numba", "numpy"))
            rows.append((name, normals, *best_of(*runs, rounds=1)))
            draws.append(seconds_per_normal())
    each = {name: min(draw[name] for draw in draws) for name in draws[0]}  # a limit, so the best that was seen
    print("\nNanoseconds for a normal: " + ", ".join(f"{name} {1e9 * time:.1f}" for name, time in each.items()))
    print_heading("work, on one core", "normals", "Numba, s", "× drawing", "NumPy, s", "× drawing")
    for name, normals, fast, plain in rows:
        print_row(name, f"{normals:.1e}", fast, fast / normals / each["numba"], plain, plain / normals / each["numpy"])


def main() -> None:
    print_machine("numba", "diffrax", "jax", "sdeint")
    advice = sm.advise(TEST_SYSTEM, t1=1, tolerance=TOLERANCE, paths=2_048)
    scheme, dt, q = advice.settings.values()
    error = sm.convergence(TEST_SYSTEM, scheme, t1=1, dts=[dt], q=q, paths=2_048, seed=1).errors[scheme][0]
    print(f"\nAdvised: {scheme}, {advice.steps} steps, q = {q}; RMS error on other paths {error:.2e}")
    advised = advice.settings | {"paths": 2_048}
    parts: dict[str, Callable[[], None]] = {
        "peers": partial(against_peers, advised),
        "backends": against_itself,
        "workers": two_workers,
        "scaling": partial(scaling, advised),
    }
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
