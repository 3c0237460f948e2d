"""Ratios that vary much between processes, as the median and the range of ten fresh ones.

The comparisons with earlier code need the repository's history.
"""

import json
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import TEST_SYSTEM, best_of, checkout, fresh_process, print_heading, print_machine, print_row, seconds

import sde_math as sm

PROCESSES = 10
FIRST_RELEASE, BEFORE_REUSE = "9166f8c", "fbfdc7e"
ROOT = Path(__file__).parents[1]
OTHER_STARTS = """
import numpy as np, sde_math as sm
sde, generator = sm.example("test-system").equation, np.random.default_rng(0)
def solve():
    return sm.solve(sde, t1=0.05, dt=0.01, paths=1000, x0=generator.normal(sde.x0, 0.1), backend="{}").seconds
print(min(solve() for _ in range(12)))
"""


def plain_decay() -> np.ndarray:
    generator, x = np.random.default_rng(), np.empty((101, 1000))
    x[0] = 1
    for step in range(100):
        x[step + 1] = x[step] - x[step] * 0.01 + 0.1 * generator.standard_normal(1000)
    return x


def in_this_process() -> dict[str, float]:
    from plain_loop import plain_loop
    from timing import warm_up

    def decay() -> None:
        sm.solve(sm.SDE("-x", 1, 1), "euler", t1=1, dt=0.01, paths=1000)

    def advised(areas: str) -> partial[sm.Solution]:
        settings = sm.advise(TEST_SYSTEM, t1=1, tolerance=1e-4, paths=2048, areas=areas).settings
        return partial(sm.solve, TEST_SYSTEM, t1=1, paths=2048, seed=1, **settings)

    warm_up()
    loop, ours = best_of(plain_decay, decay, rounds=100)
    euler = partial(sm.solve, TEST_SYSTEM, "euler", t1=1, dt=1 / 256, paths=16_384, seed=1)
    compiled, many = best_of(partial(plain_loop, 256, 16_384), euler, rounds=9)
    return {
        "dx = −x dt + dW, Euler, 1,000 paths × 100 steps: our time over that of a NumPy loop": ours / loop,
        "Euler, 16,384 paths × 256 steps: a parallel Numba loop's time over ours": compiled / many,
        "2,048 paths to 1e-4: the time with the series over that with sampled areas": (
            seconds(advised("series")) / best_of(advised("sampled"))[0]
        ),
    }


def beside_earlier_code(first: Path, before: Path) -> dict[str, float]:
    ratios = {}
    for backend in ("numba", "numpy"):
        then, now = (float(fresh_process("-c", OTHER_STARTS.format(backend), folder=one)) for one in (before, ROOT))
        ratios[f"1,000 paths × 5 steps from a nearby x0, {backend}: the time without reuse over ours"] = then / now
    run = ("-m", "sde_math", "run", "test-system")
    then, now = (seconds(partial(fresh_process, *run, folder=one)) for one in (first, ROOT))
    return ratios | {"a cold `sde-math run test-system`: our time over that of the first release": now / then}


def main() -> None:
    if sys.argv[1:] == ["once"]:
        print(json.dumps(in_this_process()))
        return
    print_machine("numba")
    with tempfile.TemporaryDirectory() as folder:
        earlier = [checkout(commit, Path(folder, commit)) for commit in (FIRST_RELEASE, BEFORE_REUSE)]
        fresh_process("-m", "compileall", "-q", str(ROOT / "sde_math"))
        beside_earlier_code(*earlier)  # this fills the caches on disk
        rounds = [json.loads(fresh_process(__file__, "once")) | beside_earlier_code(*earlier) for _ in range(PROCESSES)]
    print_heading("ratio", "median", "range")
    for name in rounds[0]:
        ratios = [one[name] for one in rounds]
        print_row(name, statistics.median(ratios), f"{min(ratios):.3g} to {max(ratios):.3g}")


if __name__ == "__main__":
    main()
