"""What the wizards ask for, as data."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["nonlinear", "linear"]

LARGEST_DIMENSION = 60
"""Of a matrix in the wizard. Larger systems run from a problem file or the library."""


@dataclass(frozen=True)
class Field:
    """One line of text."""

    label: str
    help: str
    default: str = ""
    placeholder: str = ""


FIELDS = {
    "n": Field("Variables, n", "The number of equations: the length of x.", "2"),
    "m": Field("Noises, m", "The number of independent Wiener processes: the length of w.", "2"),
    "k": Field("Inputs, k", "The length of the input u(t). With 0 there is none.", "1"),
    "outputs": Field("Outputs", "The number of rows of H in y = Hx. With 0 there is no output.", "1"),
    "variables": Field("Names", "Your own names for the variables, such as S, I, R.", "", "optional: x1, x2, …"),
    "title": Field("Title", "Shown above the charts, and saved with the problem.", "", "optional"),
    "t0": Field("Start, t0", "The time at which x is x0.", "0"),
    "dt": Field("Step, dt", "Such as 0.01 or 1/64. The last step is shortened to end exactly at t1.", "0.01"),
    "t1": Field("End, t1", "The time at which the run ends.", "1"),
    "c": Field(
        "Accuracy, C",
        "How finely the iterated integrals are truncated. With auto, as finely as this equation needs. "
        "A number is the constant of the published rule: smaller is finer and dearer.",
        "auto",
    ),
    "seed": Field(
        "Seed", "One seed is one Wiener path, for every scheme. If empty, a new one is drawn.", "1", "random"
    ),
    "paths": Field("Paths", "The number of independent paths. Means and variances need many.", "100"),
    "q": Field("Fixed q", "Overrides C: one number for all families, or a list such as 00=100, 000=5.", "", "follow C"),
    "keep": Field("Keep", "How many trajectories are stored. The statistics use all paths.", "", "100"),
    "save_every": Field("Save every", "Store only every so many steps, to spare memory in a long run.", "", "1"),
    "time_limit": Field("Time limit", "In seconds. A run that is expected to take longer is refused.", "", "4 hours"),
    "tolerance": Field(
        "RMS error at t1",
        "The error that you can accept. Short pilot runs find the scheme, step and q that reach it most cheaply.",
        "1e-3",
    ),
    "dts": Field(
        "Steps, dt", "The step sizes to try, separated by spaces.", "", "the interval in 8, 16, 32 and 64 steps"
    ),
    "study_paths": Field("Paths", "More paths give narrower confidence intervals.", "200"),
    "exact": Field(
        "Exact solution",
        "If it is known: a formula of t and w1 … wm for each variable, separated by semicolons. "
        "Otherwise a run on finer steps is the reference.",
        "",
        "optional, such as exp(w - t/2)",
    ),
    "refinement": Field("Refinement", "How many times shorter the reference's step is than the shortest.", "8"),
}


@dataclass(frozen=True)
class Matrix:
    """One page of cells."""

    name: str
    """The argument of SDE or LinearSDE."""
    step: str
    title: str
    symbol: str
    rows: str
    columns: str | None
    """The fields that give its size. A vector has no columns."""
    entries: Literal["formulas", "formulas of t", "numbers"]
    hint: str


_X0 = Matrix("x0", "Start", "Initial state x0", "x_0", "n", None, "numbers", "The value of each variable at t0.")
MATRICES: dict[Kind, tuple[Matrix, ...]] = {
    "nonlinear": (
        Matrix(
            "drift", "Drift", "Drift a(x, t)", "a", "n", None, "formulas",
            "What multiplies dt in each equation, such as -5*x1 or sin(t) - k*x2.",
        ),
        Matrix(
            "diffusion", "Diffusion", "Diffusion B(x, t)", "B", "n", "m", "formulas",
            "A row for each equation, and a column for each noise.",
        ),
        _X0,
    ),
    "linear": (
        Matrix("A", "A", "System matrix A", "A", "n", "n", "numbers", "What multiplies x in dx = (Ax + Bu)dt + F dw."),
        Matrix("B", "B", "Input matrix B", "B", "n", "k", "numbers", "What multiplies u in dx = (Ax + Bu)dt + F dw."),
        Matrix("F", "F", "Noise matrix F", "F", "n", "m", "numbers", "What multiplies dw in dx = (Ax + Bu)dt + F dw."),
        Matrix("u", "u(t)", "Input u(t)", "u", "k", None, "formulas of t", "Formulas of t, such as sin(2*t), or 0."),
        Matrix("H", "H", "Output matrix H", "H", "outputs", "n", "numbers", "The output is y = Hx."),
        _X0,
    ),
}  # fmt: skip
DIMENSIONS: dict[Kind, tuple[str, ...]] = {"nonlinear": ("n", "m"), "linear": ("n", "m", "k", "outputs")}
