"""What the benchmarks share."""

import os
import platform
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

import sde_math as sm

warnings.simplefilter("ignore", sm.SDEMathWarning)
TEST_SYSTEM = sm.example("test-system").equation


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def warm_up() -> None:
    """A process that has worked for a second or so has started Numba by itself."""
    while sm.solve(TEST_SYSTEM, "euler", t1=1, dt=1 / 256, paths=16_384).backend != "numba":
        pass


def advised(tolerance: float, areas: str, paths: int) -> partial[sm.Solution]:
    settings = sm.advise(TEST_SYSTEM, t1=1, tolerance=tolerance, paths=paths, areas=areas).settings
    return partial(sm.solve, TEST_SYSTEM, t1=1, paths=paths, seed=1, **settings)


def rms(differences: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum(differences**2, axis=-1))))


def best_of(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """After a warm-up, the works take turns, so that a slow spell of the machine hits all alike."""
    for work in works:
        work()
    return [min(times) for times in zip(*([seconds(work) for work in works] for _ in range(rounds)))]


def fresh_process(*arguments: str, folder: Path = Path(__file__).parent) -> str:
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout


def checkout(commit: str, folder: Path) -> Path:
    """Earlier code of this project, with its bytecode, as after an installation."""
    subprocess.run(["git", "clone", "--quiet", Path(__file__).parents[1], folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder, check=True)
    fresh_process("-m", "compileall", "-q", "sde_math", folder=folder)
    return folder


def dense_system(n: int) -> sm.SDE:
    """n = m, with no zero in B and no two noises that commute."""
    diffusion = [[f"sin(x{i + 1} + {j + 1}*x{(i + j + 1) % n + 1})/{2 * n}" for j in range(n)] for i in range(n)]
    return sm.SDE([f"cos(x{(i + 1) % n + 1}) - x{i + 1}" for i in range(n)], diffusion, [1] * n)


def sparse_system(n: int) -> sm.SDE:
    diffusion = [[f"sin(x{i + 1})/2" if i == j else 0 for j in range(n)] for i in range(n)]
    return sm.SDE([f"x{(i + 1) % n + 1} - 2*x{i + 1}" for i in range(n)], diffusion, [1] * n)


def print_machine(*packages: str) -> None:
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", *packages))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {versions}")


def print_heading(*columns: str) -> None:
    print()
    print_row(*columns)
    print_row(*["---"] * len(columns))


def ratio(slow: float, quick: float) -> str:
    return f"{slow / quick:,.{1 if slow < 20 * quick else 0}f}×"


def print_row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )
