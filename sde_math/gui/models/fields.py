"""What the wizards ask for, as data."""

from dataclasses import dataclass
from typing import Literal

from sde_math.accuracy.requests import AdviceOptions, StudyOptions
from sde_math.problem.declaring import Declaration, written_options
from sde_math.problem.options import Options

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
    declared: Declaration | None = None
    """The option of the library that it holds."""


FIELDS = {
    "n": Field("Variables, n", "The number of equations: the length of x.", "2"),
    "m": Field("Noises, m", "The number of independent Wiener processes: the length of w.", "2"),
    "k": Field("Inputs, k", "The length of the input u(t). With 0 there is none.", "1"),
    "outputs": Field("Outputs", "The number of rows of H in y = Hx. With 0 there is no output.", "1"),
    "variables": Field("Names", "Your own names for the variables, such as S, I, R.", "", "optional: x1, x2, …"),
    "title": Field("Title", "Shown above the charts, and saved with the problem.", "", "optional"),
}


def _field_of(declared: Declaration, default: str = "") -> Field:
    option = declared.option
    shown_default = "" if declared.is_needed or declared.default is None else option.to_text(declared.default)
    return Field(option.label, option.help, default, option.example or shown_default, declared)


RUN_OPTIONS = {name: declared for name, declared in written_options(Options).items() if name != "scheme"}
STUDY_FIELDS = {"dts": "dts", "study_paths": "paths", "exact": "exact", "refinement": "refinement"}
"""The option of a study that each field holds."""
FIRST_SETTINGS = {"t0": "0", "dt": "0.01", "t1": "1", "seed": "1", "paths": "100", "c": "auto"}
"""The options that are always in view, with the text that a new equation starts with."""
FIELDS |= {name: _field_of(declared, FIRST_SETTINGS.get(name, "")) for name, declared in RUN_OPTIONS.items()}
FIELDS |= {name: _field_of(written_options(StudyOptions)[option]) for name, option in STUDY_FIELDS.items()}
FIELDS["tolerance"] = _field_of(written_options(AdviceOptions)["tolerance"], "1e-3")


def run_options(kind: Kind) -> list[str]:
    return [name for name, declared in RUN_OPTIONS.items() if declared.option.only in (None, kind)]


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
