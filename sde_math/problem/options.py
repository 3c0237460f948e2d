"""The arguments of `solve`, cast and checked once."""

import re
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from sde_math.common.errors import SDEMathError, choose, quoted, suggestion, warn
from sde_math.equations.linear import LinearSDE
from sde_math.equations.nonlinear import SDE
from sde_math.formulas.formula import read_integer, read_positive
from sde_math.formulas.tokens import FormulaError
from sde_math.integrals.families import Family, truncated_families
from sde_math.integrals.noise import GivenNoise, Noise, SeededNoise, read_seed, read_zeta
from sde_math.legendre.indices import family_name
from sde_math.legendre.reading import read_weights
from sde_math.problem.grid import Grid
from sde_math.schemes.catalogue import DEFAULT_SCHEME, Scheme, read_scheme

BACKENDS = ("auto", "numpy", "numba")
HOLDS = ("step", "smooth")
MOST = 10**12
DEFAULTS: dict[str, Any] = {
    "scheme": None,
    "t0": 0,
    "t1": None,
    "dt": None,
    "c": "auto",
    "q": None,
    "paths": 1,
    "seed": None,
    "noise": None,
    "keep": 100,
    "save_every": 1,
    "hold": "step",
    "backend": "auto",
    "workers": None,
    "executor": None,
    "time_limit": 4 * 3600,
}


@dataclass(frozen=True)
class Options:
    scheme: Scheme
    grid: Grid
    c: float | None
    """None is "auto"."""
    q: dict[Family, int]
    paths: int
    seed: int | None
    noise: Noise
    keep: int
    save_every: int
    hold: str
    backend: str
    workers: int | None
    executor: Executor | None
    time_limit: float


def read_options(equation: object, settings: Mapping[str, object]) -> Options:
    if not isinstance(equation, SDE | LinearSDE):
        raise SDEMathError(f"equation: must be an SDE or a LinearSDE, not {type(equation).__name__}.")
    refuse_unknown(settings, DEFAULTS)
    given = DEFAULTS | {name: value for name, value in settings.items() if value is not None}
    grid = Grid.read(given["t0"], given["t1"], given["dt"])
    paths = read_integer(given["paths"], "paths", 1, MOST)
    seed = read_seed(given["seed"])
    noise: Noise = SeededNoise(seed)
    if given["noise"] is not None:
        noise = _given_noise(given["noise"], equation, grid, paths)
        paths = len(noise.values)
    options = Options(
        scheme=read_scheme(DEFAULT_SCHEME if given["scheme"] is None else given["scheme"]),
        grid=grid,
        c=read_c(given["c"]),
        q=read_fixed_q(given["q"]),
        paths=paths,
        seed=seed if given["noise"] is None else None,
        noise=noise,
        keep=min(read_integer(given["keep"], "keep", 0, MOST), paths),
        save_every=min(read_integer(given["save_every"], "save_every", 1, MOST), grid.steps),
        hold=choose(given["hold"], HOLDS, "hold"),
        backend=choose(given["backend"], BACKENDS, "backend"),
        workers=None if given["workers"] is None else read_integer(given["workers"], "workers", 1, 1024),
        executor=_read_executor(given["executor"]),
        time_limit=read_positive(given["time_limit"], "time_limit"),
    )
    _warn_of_idle_options(equation, given, options)
    return options


def refuse_unknown(settings: Mapping[str, object], valid: Mapping[str, object] | tuple[str, ...]) -> None:
    for name in settings:
        if name not in valid:
            raise SDEMathError(f"{name}: is not a known argument. {suggestion(name, valid)}")


def read_c(value: object) -> float | None:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return None
    try:
        return read_positive(value, "c")
    except FormulaError:
        raise SDEMathError(f"c: must be 'auto' or a positive number, not {quoted(value)}.") from None


def read_fixed_q(value: object) -> dict[Family, int]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        return dict.fromkeys(truncated_families(6), read_integer(value, "q", 0, MOST))
    fixed = {}
    for name, q in value.items():
        if not (isinstance(name, tuple) or (isinstance(name, str) and name.isdigit())):
            raise SDEMathError(f'q: {quoted(name)} is not the name of a family. Names are text, such as "00" or "010".')
        family = read_weights(name, "q")
        fixed[family] = read_integer(q, f"q, family {family_name(family)}", 0, MOST)
    return fixed


def q_from_text(text: str) -> str | dict[str, str] | None:
    """The argument q from one line of text: nothing, "3", or "00=100, 000=5"."""
    if "=" not in text:
        return text.strip() or None
    pairs = [pair.partition("=") for pair in re.split(r"[,;]", text) if pair.strip()]
    return {name.strip(): value.strip() for name, _, value in pairs}


def _given_noise(value: object, equation: SDE | LinearSDE, grid: Grid, paths: int) -> GivenNoise:
    zeta = read_zeta(value, "noise")
    components = equation.m if isinstance(equation, SDE) else equation.n
    if zeta.ndim != 4 or zeta.size == 0 or zeta.shape[1::2] != (grid.steps, components):
        raise SDEMathError(
            f"noise: has shape {zeta.shape}, but this run needs (paths, {grid.steps} steps, degrees, {components})."
        )
    if paths not in (1, len(zeta)):
        raise SDEMathError(f"paths: is {paths}, but noise holds {len(zeta)}. Leave paths out.")
    return GivenNoise(zeta)


def _read_executor(value: Any) -> Executor | None:
    if value is not None and not hasattr(value, "submit"):
        raise SDEMathError(f"executor: must be a concurrent.futures executor or a Dask client, not {quoted(value)}.")
    executor: Executor | None = value
    return executor


def _warn_of_idle_options(equation: SDE | LinearSDE, given: dict[str, Any], options: Options) -> None:
    exact = "a linear system is stepped exactly"
    linear = isinstance(equation, LinearSDE)
    for name, is_idle, reason in (
        ("scheme", linear and given["scheme"] is not None, exact),
        ("c", linear and options.c is not None, exact),
        ("q", linear and options.q, exact),
        ("backend", linear and options.backend == "numba", "a linear system takes only matrix products"),
        ("hold", not linear and options.hold != "step", "it applies to the input u(t) of a linear system"),
        ("seed", given["seed"] is not None and options.seed is None, "the noise is given"),
        ("workers", options.workers and options.executor, "the executor has its own"),
    ):
        if is_idle:
            warn(f"{name} has no effect: {reason}.")
