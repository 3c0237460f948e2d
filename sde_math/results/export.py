"""Results as CSV and NPZ files."""

import csv
import io
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError
from sde_math.common.files import atomic_write, check_output, write_text
from sde_math.common.progress import report
from sde_math.common.settings import PathLike
from sde_math.formulas import limits
from sde_math.problem.problem_file import Problem, problem_from_toml

if TYPE_CHECKING:
    from sde_math.results.solution import Solution

DATA_SUFFIXES = (".csv", ".npz")
_VALUES_AT_ONCE = 50_000


class Series(NamedTuple):
    """One variable, output or observable."""

    name: str
    trajectories: Floats
    mean: Floats
    variance: Floats
    final: Floats
    is_exact: bool = False
    """Whether the mean and variance are, or come from the sample."""


def settings_file_of(path: Path) -> Path:
    """CSV has no place for settings that every reader would skip, so they go beside it."""
    return path.with_name(path.name + ".toml")


def save_results(path: PathLike, solution: "Solution") -> None:
    target = check_output(path, DATA_SUFFIXES)
    settings = solution.problem.to_toml()
    if arrays := solution.course and solution.course.arrays:
        given = f"{' and '.join(arrays)} came as arrays"
        settings = f"# These settings alone do not reproduce the result, because {given}.\n{settings}"
    if target.suffix.lower() == ".npz":
        with atomic_write(target) as stream:
            np.savez(stream, **_arrays(solution), problem=np.array(settings))
        return
    check_output(settings_file_of(target))
    write_csv(target, [("t", solution.t), *_columns(solution)])
    remarks = [*([str(solution.error)] if solution.error else []), *(f"Warning: {w}" for w in solution.warnings)]
    comments = ("".join(c if c.isprintable() else " " for c in remark) for remark in remarks)
    write_text(settings_file_of(target), "".join(f"# {comment}\n" for comment in comments) + settings)


def _arrays(solution: "Solution") -> dict[str, Any]:
    """None of them needs pickling."""
    names = "t x final mean variance alive failed y y_mean y_variance y_final".split()
    arrays = {name: value for name in names if (value := getattr(solution, name)) is not None}
    arrays |= {name: np.array(getattr(solution, name), dtype=str) for name in ("variables", "warnings")}
    if (seed := solution.seed) is not None:
        arrays["seed"] = np.array(seed if seed < 2**64 else str(seed))
    if error := solution.error:
        arrays["error"] = np.array(str(error))
        arrays |= {f"error_{name}": np.array(getattr(error, name)) for name in ("path", "mean", "variance", "sampling")}
    if observed := solution.observed:
        arrays["observed"] = np.array(list(observed), dtype=str)
        for name in ("values", "mean", "variance", "final"):
            arrays[f"observed_{name}"] = np.stack([getattr(one, name) for one in observed.values()], axis=-1)
    if solution.can_stop:
        arrays["stop_time"] = solution.stop_time
    return arrays


def _columns(solution: "Solution") -> list[tuple[str, Floats]]:
    series = solution.series()
    moments = [(f"mean({s.name})", s.mean) for s in series] + [(f"variance({s.name})", s.variance) for s in series]
    stopping = [("share not stopped", solution.not_stopped(solution.t))] if solution.can_stop else []
    kept = len(solution.x)
    if len(solution.final) == kept == 1:
        return [(s.name, s.trajectories[0]) for s in series] + moments * solution.has_exact_moments + stopping
    trajectories = [(f"{s.name}[{path + 1}]", s.trajectories[path]) for path in range(kept) for s in series]
    return moments + stopping + trajectories


def write_csv(path: PathLike, columns: Sequence[tuple[str, Any]]) -> None:
    """Numbers are written with all their digits, so that they read back exactly."""
    length, rows_at_once = len(columns[0][1]), max(_VALUES_AT_ONCE // len(columns), 1)
    with atomic_write(path) as stream:
        stream.write(_csv_lines([[name for name, _ in columns]]))
        for start in range(0, length, rows_at_once):
            report("Saving", start / length)
            parts = (np.asarray(values[start : start + rows_at_once]).tolist() for _, values in columns)
            stream.write(_csv_lines(list(zip(*parts))))


def _csv_lines(rows: Sequence[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def problem_of_export(path: Path) -> Problem:
    """The problem that an NPZ export carries."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.getinfo("problem.npy").file_size > 5 * limits.PROBLEM_FILE_BYTES:
                raise ValueError
            text = str(np.load(io.BytesIO(archive.read("problem.npy")), allow_pickle=False))
    except OSError as error:
        raise SDEMathError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except Exception:  # zipfile and NumPy have many ways to say that a file is damaged
        raise SDEMathError(f"{path}: is not a whole SDE-MATH export. Give a problem file.") from None
    return problem_from_toml(text, str(path))
