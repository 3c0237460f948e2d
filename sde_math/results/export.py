"""Results as CSV and NPZ files."""

import csv
import io
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError
from sde_math.common.files import atomic_write, check_output, write_text
from sde_math.common.progress import report
from sde_math.common.settings import PathLike
from sde_math.equations.linear import LinearSDE
from sde_math.formulas import limits
from sde_math.problem.problem_file import Problem, problem_from_toml

DATA_SUFFIXES = (".csv", ".npz")
_VALUES_AT_ONCE = 50_000


class Series(NamedTuple):
    """One variable or output."""

    name: str
    trajectories: Floats
    mean: Floats
    variance: Floats
    final: Floats


def settings_file_of(path: Path) -> Path:
    """CSV has no place for settings that every reader would skip, so they go beside it."""
    return path.with_name(path.name + ".toml")


def save_results(
    path: PathLike,
    problem: Problem,
    series: Sequence[Series],
    arrays: Mapping[str, Any],
    warnings: Sequence[str],
) -> None:
    target = check_output(path, DATA_SUFFIXES)
    settings = problem.to_toml()
    if "seed" not in problem.run:
        settings = (
            "# The noise was given as an array, so these settings alone do not reproduce the result.\n" + settings
        )
    if target.suffix.lower() == ".npz":
        texts = {"variables": list(problem.equation.variables), "problem": settings, "warnings": list(warnings)}
        content = {**arrays, **{name: np.array(text, dtype=str) for name, text in texts.items()}}
        if (seed := problem.run.get("seed")) is not None:
            content["seed"] = np.array(seed if seed < 2**64 else str(seed))  # never an object array
        with atomic_write(target) as stream:
            np.savez(stream, **content)
        return
    check_output(settings_file_of(target))
    write_csv(target, [("t", arrays["t"]), *_columns(series, isinstance(problem.equation, LinearSDE))])
    write_text(settings_file_of(target), settings)


def _columns(series: Sequence[Series], exact_moments: bool) -> list[tuple[str, Floats]]:
    moments = [(f"mean({s.name})", s.mean) for s in series] + [(f"variance({s.name})", s.variance) for s in series]
    kept = len(series[0].trajectories)
    if len(series[0].final) == kept == 1:
        return [(s.name, s.trajectories[0]) for s in series] + (moments if exact_moments else [])
    return moments + [(f"{s.name}[{path + 1}]", s.trajectories[path]) for path in range(kept) for s in series]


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
