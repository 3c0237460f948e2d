"""Where things are kept, and the settings that config.py may change."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from sde_math.common.errors import SDEMathError, quoted

PathLike = str | os.PathLike[str]


def data_folder() -> Path:
    """The one folder that is written at run time."""
    home = os.environ.get("SDE_MATH_HOME")
    return Path(home).expanduser() if home else platformdirs.user_data_path("sde-math", appauthor=False)


def bundled(*parts: str) -> Path:
    """A file that ships with the program: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    inside = package / "_bundled"
    return (inside if inside.is_dir() else package.parent).joinpath(*parts)


@dataclass(frozen=True)
class _Settings:
    database: Path | None = None
    coefficient_folders: tuple[Path, ...] = (bundled("coefficients"),)
    workers: int | None = None
    portion_size: int = 20_000


_current = _Settings()


def configure(
    *,
    database: PathLike | None = None,
    coefficient_folders: Iterable[PathLike] = _Settings.coefficient_folders,
    workers: int | None = None,
    portion_size: int = _Settings.portion_size,
) -> None:
    """Set the database file, the folders of c_*.csv files, the cores to use and the portion size."""
    global _current
    if isinstance(coefficient_folders, str | os.PathLike) or not isinstance(coefficient_folders, Iterable):
        raise SDEMathError("coefficient_folders: must be a list of folders, such as ['coefficients'].")
    _current = _Settings(
        None if database is None else _path(database, "database"),
        tuple(_path(folder, "coefficient_folders") for folder in coefficient_folders),
        None if workers is None else _positive(workers, "workers"),
        _positive(portion_size, "portion_size"),
    )


def _path(value: object, field: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise SDEMathError(f"{field}: {quoted(value)} is not a path. Write it in quotes.")
    return Path(value).expanduser().absolute()


def _positive(value: object, field: str) -> int:
    if not isinstance(value, int) or isinstance(value, bool) or value < 1:
        raise SDEMathError(f"{field}: must be a whole number of at least 1, not {quoted(value)}.")
    return value


def database_path() -> Path:
    return _current.database or data_folder() / "coefficients.sqlite"


def new_coefficients_folder() -> Path:
    return data_folder() / "coefficients"


def coefficient_folders() -> list[Path]:
    return list(dict.fromkeys([*_current.coefficient_folders, new_coefficients_folder()]))


def default_workers() -> int:
    if _current.workers:
        return _current.workers
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def portion_size() -> int:
    return _current.portion_size
