"""Error against seconds on the test system, for this program and its peers. It draws docs/images/work-precision.png."""

from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from peers import diffrax_on_noise, diffrax_run, sdeint_on_noise, sdeint_run
from timing import TEST_SYSTEM, advised, best_of, print_heading, print_machine, print_row, ratio, rms, seconds, warm_up

import sde_math as sm
from sde_math.charts.style import COLOURS, add_legend, dress, new_figure

PATHS, MANY_PATHS = 1_000, 16_384
PEER_STEPS, PEER_PATHS, DEGREES = (32, 128, 512), 300, 61
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "work-precision.png"
Curves = dict[str, list[tuple[float, float]]]
"""Errors and seconds."""


def peers() -> Curves:
    """Each one's error is measured on the same paths as a finer run of order 2.5."""
    curves: Curves = defaultdict(list)
    for steps in PEER_STEPS:
        fine = sm.wiener_noise(1, paths=PEER_PATHS, steps=steps, degrees=DEGREES, m=2)
        truth = sm.solve(TEST_SYSTEM, "ito-2.5", t1=1, dt=1 / steps, q={"00": DEGREES - 1, "000": 4}, noise=fine).final
        for solver in ("Euler", "Heun", "GeneralShARK", "SPaRK"):
            time = best_of(diffrax_run(solver, steps, PATHS), rounds=3)[0]
            curves[f"Diffrax {solver}"].append((rms(diffrax_on_noise(solver, fine) - truth), time))
        time = PATHS * best_of(sdeint_run(steps), rounds=3)[0]
        curves["sdeint itoSRI2"].append((rms(sdeint_on_noise(fine) - truth), time))
    return curves


def own() -> Curves:
    curves: Curves = defaultdict(list)
    for areas, tolerances in (("series", (1e-2, 1e-3, 3e-4, 1e-4)), ("sampled", (1e-2, 1e-3, 1e-4, 1e-5, 1e-6))):
        for tolerance in tolerances:
            run = advised(tolerance, areas, PATHS)
            solution = run()
            time = min(solution.seconds, seconds(run)) if solution.seconds > 1 else best_of(run, rounds=3)[0]
            curves[f"SDE-MATH, {areas} areas"].append((solution.error.path, time))
    return curves


def draw(curves: Curves) -> None:
    figure = new_figure(8, 5)
    axes, entries = figure.subplots(), {}
    for (name, points), colour in zip(curves.items(), COLOURS):
        errors, times = np.array(points).T
        is_own = name.startswith("SDE-MATH")
        (entries[name],) = axes.loglog(times, errors, "o-", color=colour, linewidth=2.5 if is_own else 1.2, ms=4)
        if not is_own:  # order ½: a tenth of the error takes a hundred times the steps
            axes.loglog([times[-1], 1e3], [errors[-1], errors[-1] * (times[-1] / 1e3) ** 0.5], ":", color=colour)
    axes.set_xlim(right=1e3)
    dress(axes, f"seconds for {PATHS:,} paths (dotted: projected)", "RMS error at t1")
    add_legend(figure, entries)
    figure.savefig(PICTURE, metadata={"Software": None})


def comparisons(curves: Curves) -> None:
    print_heading("work", "sampled areas, s", "beside", "its seconds", "ratio")
    sampled, series = (advised(1e-4, areas, MANY_PATHS) for areas in ("sampled", "series"))
    time, slow, work = best_of(sampled)[0], seconds(series), f"{MANY_PATHS:,} paths to 1e-4, as advised"
    print_row(work, time, "the series", slow, ratio(slow, time))
    projected = {
        name: best_of(diffrax_run(name.split()[1], PEER_STEPS[-1], MANY_PATHS), rounds=1)[0]
        * (points[-1][0] / 1e-4) ** 2
        for name, points in curves.items()
        if name.startswith("Diffrax")
    }
    best = min(projected, key=projected.__getitem__)
    print_row("the same", time, f"{best}, projected", projected[best], ratio(projected[best], time))
    same = projected[best] * (1e-4 / (error := sampled().error.path)) ** 2
    print_row(f"the same: error {error:.1e}", time, f"{best}, projected to that error", same, ratio(same, time))
    births = sm.SDE("50 - x", [["sqrt(x)", "-sqrt(2x)", "sqrt(50)"]], 5)
    runs = [partial(sm.solve, births, t1=4, dt=0.01, paths=4_000, seed=1, areas=one) for one in ("sampled", "series")]
    (time, slow), errors = best_of(*runs, rounds=2), [run().error.path for run in runs]
    print_row(
        f"three noises: error {errors[0]:.1e}", time, f"the series: error {errors[1]:.1e}", slow, ratio(slow, time)
    )
    top = sm.solve(TEST_SYSTEM, "ito-3.0", t1=1, dt=1 / 64, paths=PATHS, seed=1, areas="sampled", substeps=16)
    print(f"\nOrder 3.0, dt = 1/64, 16 sub-steps, {PATHS:,} paths: error {top.error.path:.1e} in {top.seconds:.1f} s")


def main() -> None:
    print_machine("numba", "diffrax", "jax", "sdeint")
    warm_up()
    curves = own() | peers()
    draw(curves)
    print_heading("solver", "RMS error", f"seconds for {PATHS:,} paths")
    for name, points in curves.items():
        for point in points:
            print_row(name, *point)
    comparisons(curves)


if __name__ == "__main__":
    main()
