"""The speed of fixed work on the test system, with default settings.

python benchmarks/speed.py [peers] [release] [workers] [scaling] [extras]
"""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from peers import diffrax_run, sdeint_run
from plain_loop import plain_loop
from timing import (
    TEST_SYSTEM,
    best_of,
    checkout,
    dense_system,
    fresh_process,
    print_heading,
    print_machine,
    print_row,
    ratio,
    sparse_system,
    warm_up,
)

import sde_math as sm

EULER = {"scheme": "euler", "dt": 1 / 256, "paths": 16_384}
ONE_PATH = {"scheme": "milstein", "dt": 1 / 20_000, "q": 5, "paths": 1}
TOP_ORDER = {"scheme": "ito-3.0", "dt": 1 / 64, "q": 1, "paths": 8_192}
FIRST_RELEASE = "9166f8c"


def ours(settings: dict[str, Any], sde: Any = TEST_SYSTEM, **more: Any) -> Callable[[], sm.Solution]:
    return partial(sm.solve, sde, t1=1, seed=1, **settings | more)


def against_peers() -> None:
    print_heading("work", "peer", "peer, s", "SDE-MATH, s", "ratio", "without Numba, s", "ratio")
    for work, settings, name, peer in (
        ("Euler, 16,384 paths × 256 steps", EULER, "Diffrax's Euler", diffrax_run("Euler", 256, 16_384)),
        ("the same", EULER, "a parallel Numba loop for this equation", partial(plain_loop, 256, 16_384)),
        ("one path, 20,000 Milstein steps, q = 5", ONE_PATH, "sdeint's itoSRI2", sdeint_run(20_000)),
    ):
        theirs, plain, fast = best_of(peer, ours(settings, backend="numpy"), ours(settings), rounds=9)
        print_row(work, name, theirs, fast, ratio(theirs, fast), plain, ratio(theirs, plain))


def against_first_release() -> None:
    """Each in a process of its own, in turns, and with Numba, which that release would not take by itself."""
    script = (
        "import sde_math as sm\nsde = sm.example('test-system').equation\n"
        f"print(min(sm.solve(sde, t1=1, seed=1, backend='numba', **{TOP_ORDER}).seconds for _ in range(7)))"
    )
    root = Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder:
        checkout(FIRST_RELEASE, Path(folder))
        turns = [[float(fresh_process("-c", script, folder=one)) for one in (Path(folder), root)] for _ in range(3)]
    before, now = map(min, zip(*turns))
    print_heading("work", "first release, s", "now, s", "ratio")
    print_row("order 3.0, 8,192 paths × 64 steps, q = 1", before, now, ratio(before, now))


def two_workers() -> None:
    print_heading("work", "one worker, s", "two, s", "ratio")
    for work, settings, rounds in (
        ("Euler, 163,840 paths × 256 steps", EULER | {"paths": 163_840}, 7),
        ("order 3.0, 8,192 paths × 192 steps", TOP_ORDER | {"dt": 1 / 192}, 5),
        ("the same without Numba", TOP_ORDER | {"dt": 1 / 192, "backend": "numpy"}, 1),
    ):
        one, two = best_of(ours(settings, workers=1), ours(settings, workers=2), rounds=rounds)
        print_row(work, one, two, ratio(one, two))


def scaling() -> None:
    middle = {"scheme": "ito-1.5", "dt": 1 / 32, "q": {"00": 20, "000": 1}, "paths": 2_048}
    cases = [(f"dense, n = m = {n}", dense_system(n)) for n in (2, 3, 5, 10)]
    cases += [(f"diagonal, n = m = {n}", sparse_system(n)) for n in (5, 50)]
    print_heading("system", "seconds", "without Numba")
    for name, sde in cases:
        print_row(name, *best_of(ours(middle, sde), ours(middle, sde, backend="numpy"), rounds=1))


def extras() -> None:
    print_heading("work", "seconds", "beside", "its seconds")
    for work, settings in (("Euler", EULER), ("one path", ONE_PATH), ("order 3.0", TOP_ORDER | {"dt": 1 / 256})):
        checked, plain = best_of(ours(settings), ours(settings, check=False), rounds=3)
        print_row(f"{work}, with its error estimate", checked, "without", plain)
    sde, run = sm.parse("dx = (k*x - x^3) dt + 0.5 dW; x(0) = 1; k = 1"), {"t1": 10, "dt": 0.01, "seed": 1}
    swept, one = best_of(
        partial(sm.sweep, sde, {"k": "0:2:200"}, paths=100, **run),
        partial(sm.solve, sde, paths=20_000, **run),
        rounds=3,
    )
    print_row("a sweep of 200 values × 100 paths × 1,000 steps", swept, "one run of 20,000 paths", one)


def main() -> None:
    print_machine("numba", "diffrax", "jax", "sdeint")
    warm_up()
    parts = {
        "peers": against_peers,
        "release": against_first_release,
        "workers": two_workers,
        "scaling": scaling,
        "extras": extras,
    }
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
