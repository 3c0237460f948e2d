"""Whole fresh processes, with the database ready, beside Diffrax importing, compiling and running Euler."""

from functools import partial

from timing import best_of, fresh_process, print_heading, print_machine, print_row

import sde_math as sm

PUBLISHED = (
    *((1.5, 50, 0.001), (2.0, 500, 0.005), (2.5, 7500, 0.01), (3.0, 14000, 0.025)),
    *((1.5, 0.1, 0.07), (2.0, 0.5, 0.15), (2.5, 0.8, 0.2), (3.0, 4, 0.2)),
)
SYSTEMS = {
    "rough, n = m = 2": """sm.SDE(["x2*exp(-x1^2) - x1", "sin(t) - x2/(1 + x1^2)"],
        [["sqrt(1 + x2^2)/4", "tanh(x1*x2)/4"], ["cos(x1 + t)/4", "log(2 + x1^2)/4"]], [0.5, 1])""",
    "dense, n = m = 3": """sm.SDE([f"sin(x1 + x2 + x3 + t) - x{i}" for i in (1, 2, 3)],
        [[f"cos(x{i}*x{j} + x1 + x2 + x3)/8 + x{j}/8" for j in (1, 2, 3)] for i in (1, 2, 3)], [1, 0.5, -0.5])""",
}


def solving(equation: str, schemes: list[str], settings: str) -> partial[str]:
    script = (
        f"import sde_math as sm\nsde = {equation}\nfor scheme in {schemes}: sm.solve(sde, scheme, t1=1, {settings})"
    )
    return partial(fresh_process, "-c", script)


def main() -> None:
    print_machine("sympy", "diffrax", "jax")
    fresh_process("-m", "sde_math", "coefficients")
    diffrax = partial(fresh_process, "-c", "import peers; peers.diffrax_run('Euler', 100, 1)()")
    orders = dict(zip(sm.SCHEMES, (0.5, 1, 1.5, 2, 2.5, 3, 1, 1.5, 2, 2.5, 3)))
    print_heading("order, C, dt", "Diffrax, s", "that order, s", "ratio", "all schemes up to it, s", "ratio")
    for order, c, dt in PUBLISHED:
        choices = [f"ito-{order}"], [name for name in orders if orders[name] <= order]
        runs = (solving("sm.example('test-system').equation", schemes, f"dt={dt}, c={c}") for schemes in choices)
        theirs, one, every = best_of(diffrax, *runs, rounds=2)
        print_row(f"{order}, {c}, {dt}", theirs, one, f"{theirs / one:.1f}×", every, f"{theirs / every:.1f}×")
    print_heading("order 3.0, derived and run", "q = 1, s", 'c = "auto", s')
    for name, equation in SYSTEMS.items():
        print_row(name, *best_of(*(solving(equation, ["ito-3.0"], s) for s in ("dt=0.25, q=1", "dt=0.25")), rounds=1))


if __name__ == "__main__":
    main()
