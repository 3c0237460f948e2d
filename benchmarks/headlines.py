"""The figures of the README, and others that vary much between processes: the median and range of ten fresh ones.

The comparisons with earlier code need the repository's history.
"""

import json
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import large_systems
import numpy as np
from timing import (
    TEST_SYSTEM,
    advised,
    best_of,
    checkout,
    fresh_process,
    print_heading,
    print_machine,
    print_row,
    rms,
    seconds,
    warm_up,
)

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
euler = partial(sm.solve, TEST_SYSTEM, "euler", t1=1, dt=1 / 256, paths=16_384, seed=1)


def plain_decay() -> np.ndarray:
    generator, x = np.random.default_rng(), np.empty((101, 1000))
    x[0] = 1
    for step in range(100):
        x[step + 1] = x[step] - x[step] * 0.01 + 0.1 * generator.standard_normal(1000)
    return x


def beside_loops() -> dict[str, float]:
    from plain_loop import plain_loop

    def decay() -> None:
        sm.solve(sm.SDE("-x", 1, 1), "euler", t1=1, dt=0.01, paths=1000)

    ratios = {}
    for name, case in (
        ("300 oscillators", large_systems.oscillators(300)),
        ("64 × 64 points", large_systems.patterns()),
    ):
        loop, ours = best_of(case.loop, case.solve, rounds=3)
        ratios[f"{name}: ours over a NumPy loop"] = ours / loop
    warm_up()
    loop, ours = best_of(plain_decay, decay, rounds=100)
    compiled, many = best_of(partial(plain_loop, 256, 16_384), euler, rounds=9)
    series, sampled = seconds(advised(1e-4, "series", 2048)), best_of(advised(1e-4, "sampled", 2048))[0]
    return ratios | {
        "dx = −x dt + dW, 1,000 paths × 100 steps: ours over a NumPy loop": ours / loop,
        "Euler, 16,384 paths × 256 steps: a parallel Numba loop over ours": compiled / many,
        "2,048 paths to 1e-4: the series over sampled areas": series / sampled,
        "1,000 paths to 1e-6, in seconds": seconds(advised(1e-6, "sampled", 1000)),
    }


def beside_peers() -> dict[str, float]:
    """GeneralShARK has order ½ here, so its time for 1e-4 is projected from its error with 512 steps."""
    from peers import diffrax_on_noise, diffrax_run, sdeint_run

    warm_up()
    fine = sm.wiener_noise(1, paths=300, steps=512, degrees=61, m=2)
    truth = sm.solve(TEST_SYSTEM, "ito-2.5", t1=1, dt=1 / 512, q={"00": 60, "000": 4}, noise=fine, check=False).final
    shortfall = rms(diffrax_on_noise("GeneralShARK", fine) - truth) / 1e-4
    one_path = partial(sm.solve, TEST_SYSTEM, "milstein", t1=1, dt=1 / 20_000, q=5, seed=1)
    pairs = {
        "Euler, 16,384 paths × 256 steps: Diffrax over ours": (diffrax_run("Euler", 256, 16_384), euler, 1, 9),
        "one path, 20,000 Milstein steps: sdeint over ours": (sdeint_run(20_000), one_path, 1, 3),
        "16,384 paths to 1e-4: Diffrax, projected, over ours": (
            *(diffrax_run("GeneralShARK", 512, 16_384), advised(1e-4, "sampled", 16_384)),
            *(shortfall**2, 1),
        ),
    }
    return {
        name: factor * np.divide(*best_of(theirs, ours, rounds=rounds))
        for name, (theirs, ours, factor, rounds) in pairs.items()
    }


def beside_earlier_code(first: Path, before: Path) -> dict[str, float]:
    ratios = {}
    for backend in ("numba", "numpy"):
        then, now = (float(fresh_process("-c", OTHER_STARTS.format(backend), folder=one)) for one in (before, ROOT))
        ratios[f"1,000 paths × 5 steps from a nearby x0, {backend}: without reuse over with it"] = then / now
    run = partial(fresh_process, "-m", "sde_math", "run", "test-system")
    then, now = best_of(partial(run, folder=first), partial(run, folder=ROOT), rounds=2)
    return ratios | {"a cold `sde-math run test-system`: ours over the first release": now / then}


def main() -> None:
    if part := {"loops": beside_loops, "peers": beside_peers}.get(sys.argv[-1]):
        print(json.dumps(part()))
        return
    print_machine("numba", "diffrax", "jax", "sdeint")
    rounds = []
    with tempfile.TemporaryDirectory() as folder:
        earlier = [checkout(commit, Path(folder, commit)) for commit in (FIRST_RELEASE, BEFORE_REUSE)]
        fresh_process("-m", "compileall", "-q", str(ROOT / "sde_math"))
        for _ in range(PROCESSES):
            loops, peers = (json.loads(fresh_process(__file__, part)) for part in ("loops", "peers"))
            rounds.append(loops | peers | beside_earlier_code(*earlier))
    print_heading("figure", "median", "range")
    for name in rounds[0]:
        figures = [one[name] for one in rounds]
        print_row(name, statistics.median(figures), f"{min(figures):.3g} to {max(figures):.3g}")


if __name__ == "__main__":
    main()
