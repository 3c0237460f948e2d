"""Back end, workers, time and memory for a run."""

import math
from dataclasses import dataclass

from sde_math.backends.availability import numba_version, start_up_seconds
from sde_math.common.errors import SDEMathError
from sde_math.common.machine import available_memory
from sde_math.common.settings import default_workers
from sde_math.common.wording import counted, duration, memory, round_down, round_up
from sde_math.costs.workload import Workload, machine_slowness
from sde_math.problem.options import Options
from sde_math.stepping.job import Layout
from sde_math.stepping.sharing import Workers

_NOT_WORTH_SWITCHING = 0.01
_WORTH_THREADS, _WORTH_PROCESSES = 0.005, 3.0
_SECONDS_TO_START_PROCESSES = 0.9
_BYTES_OF_A_PROCESS, _BYTES_OF_NUMBA = 90e6, 90e6


class TooCostly(SDEMathError):
    """The run would not end in time."""


@dataclass(frozen=True)
class Resources:
    backend: str
    layout: Layout
    workers: Workers
    seconds: float
    bytes: float
    """At the peak, beyond what the program holds already."""

    @property
    def process_bytes(self) -> float:
        return self.bytes + _BYTES_OF_A_PROCESS + _BYTES_OF_NUMBA * (self.backend == "numba")


def choose_backend(wanted: str, numpy_seconds: float, numba_seconds: float) -> str:
    if wanted == "numba" and not numba_version():
        raise SDEMathError('backend: numba is not installed. Install the extra "fast", or use backend="numpy".')
    if wanted != "auto":
        return wanted
    saving = numpy_seconds - numba_seconds - _NOT_WORTH_SWITCHING
    return "numba" if saving > 0 and numba_version() and saving > start_up_seconds() else "numpy"


def allot(workload: Workload, options: Options, backend: str, set_up_seconds: float, set_up_bytes: float) -> Resources:
    steps, paths = options.grid.steps, options.paths
    layout = workload.layout(backend, steps, paths)
    serial = workload.seconds(backend, steps, paths)
    workers = min(options.workers or default_workers(), math.ceil(paths / layout.batch_paths))
    # NumPy's many small operations hold the interpreter lock, so only processes speed it up.
    processes = backend == "numpy" and workers > 1 and serial > _WORTH_PROCESSES
    if not (processes or options.workers or (backend == "numba" and serial > _WORTH_THREADS)):
        workers = 1
    speed_up = min(workers, default_workers()) if processes or backend == "numba" else 1
    start_up = start_up_seconds() if backend == "numba" else _SECONDS_TO_START_PROCESSES * processes
    times = options.grid.saved_count(options.save_every)
    copies = 1 if options.keep <= layout.batch_paths and paths <= layout.batch_paths else 2
    results = 8 * (
        workload.n * (copies * options.keep * times + 2 * paths) + times * (2 * workload.n + 1) * (2 + workers)
    )
    per_worker = workload.bytes_per_worker(backend, layout, paths) + _BYTES_OF_A_PROCESS * processes
    return Resources(
        backend,
        layout,
        Workers(workers, processes, options.executor),
        serial / speed_up + start_up + set_up_seconds + results * 0.5e-9,
        results + workers * per_worker + set_up_bytes,
    )


def refuse_if_hopeless(resources: Resources, options: Options) -> None:
    steps, available = options.grid.steps, available_memory()
    if resources.seconds > options.time_limit and not options.executor:
        excess = resources.seconds / options.time_limit
        if options.paths > 2 * excess:
            mend = f"paths = {round_down(options.paths / excess / 2):,.0f}"
        else:
            mend = f"one path and dt = {round_up(options.grid.dt * 4 * excess / options.paths):g}"
        raise TooCostly(
            f"{'paths' if options.paths > steps else 'dt'}: {counted(options.paths, 'path')} of "
            f"{counted(steps, 'step')} would take about {duration(resources.seconds * machine_slowness())}, over "
            f"the time_limit of {duration(options.time_limit)}. Use {mend}, or raise time_limit."
        )
    if resources.bytes > 0.8 * available:
        few_times = f"save_every = {max(math.ceil(steps / 1000), 1):,} and keep = {min(options.keep, 100)}"
        stored = options.grid.saved_count(options.save_every) * (options.keep + 6)
        field, mend = ("save_every", few_times) if stored > 2 * options.paths else ("paths", "fewer paths")
        raise SDEMathError(
            f"{field}: the run would need about {memory(resources.bytes)} of memory, and {memory(available)} "
            f"is free. Use {mend}."
        )
