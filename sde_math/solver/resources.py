"""Chooses the back end and the workers of a run, and predicts its time and memory."""

import math
from dataclasses import dataclass
from typing import Any

from sde_math.codegen.backends import NUMBA
from sde_math.common.diagnostics import Diagnostic, issue_at_once
from sde_math.common.errors import SDEMathError
from sde_math.common.machine import available_memory
from sde_math.common.progress import note
from sde_math.common.settings import default_workers
from sde_math.common.wording import counted, duration, memory, round_down, round_up, worded
from sde_math.integrator.cluster import cluster_threads, is_dask
from sde_math.integrator.cost import WORTH_THREADS, Cost
from sde_math.integrator.job import Layout
from sde_math.integrator.parallel import Workers
from sde_math.integrator.prices import machine_slowness
from sde_math.problem.options import option_name, setting
from sde_math.problem.run import Run

USABLE_MEMORY = 0.8  # the share of the free memory that a run may take
_ALWAYS_FITS = 16e6  # asking for the free memory would take a small run a tenth of its time
_SLOWEST_MACHINE = 100
_SLOW = 10.0  # seconds
_WORTH_PROCESSES = 3.0
_SECONDS_TO_START_PROCESSES = 0.9
_BYTES_OF_A_PROCESS, _BYTES_OF_NUMBA = 90e6, 90e6


class TooCostly(SDEMathError):
    """The run would exceed the time limit."""


@dataclass(frozen=True)
class Resources:
    backend: str
    layout: Layout
    workers: Workers
    seconds: float
    bytes: float
    """The peak memory, beyond what the program uses already."""
    stepping_seconds: float
    """The time of the steps alone, on one core."""
    numba_saving: float
    """The seconds that Numba, once started, saves or would save."""

    @property
    def process_bytes(self) -> float:
        return self.bytes + _BYTES_OF_A_PROCESS + _BYTES_OF_NUMBA * (self.backend == "numba")


def allot(cost: Cost, run: Run) -> Resources:
    workload, options = cost.workload, run.options
    steps, paths = run.grid.steps, run.paths
    totals = {name: workload.seconds(name, steps, paths) + set_up for name, set_up in cost.set_up_seconds.items()}
    saving = totals["numpy"] - totals.get("numba", math.inf)
    backend = NUMBA.choose(options.backend, saving) if "numba" in totals else "numpy"
    layout, serial = workload.layout(backend, steps, paths), workload.seconds(backend, steps, paths)
    batches = math.ceil(paths / layout.batch_paths)
    workers = 1 if cost.stays_here else min(options.workers or default_workers(), batches)
    executor = None if cost.stays_here else options.executor
    # NumPy's many small operations hold the interpreter lock, so only processes speed it up.
    is_compiled = backend == "numba" and not workload.python_calls
    processes = not is_compiled and workers > 1 and serial > _WORTH_PROCESSES and cost.travels
    if not (processes or options.workers or (is_compiled and serial > WORTH_THREADS)):
        workers = 1
    speed_up = min(workers, default_workers()) if processes or is_compiled else 1
    if executor is not None:
        speed_up = min(cores_of(executor), batches)
    start_up = NUMBA.seconds_to_start * (backend == "numba") + _SECONDS_TO_START_PROCESSES * processes
    times = run.grid.saved_count(run.save_every)
    copies = 1 if paths <= layout.batch_paths else 2
    records = 1 if batches == 1 else 2 + workers
    results = 8 * (workload.n * (copies * run.keep * times + 3 * paths) + times * (2 * workload.n + 1) * records)
    per_worker = workload.bytes_per_worker(backend, layout, paths) + _BYTES_OF_A_PROCESS * processes
    return Resources(
        backend,
        layout,
        Workers(workers, processes, executor),
        serial / speed_up + start_up + cost.set_up_seconds[backend] + cost.timed_seconds + results * 0.5e-9,
        results + workers * per_worker + cost.set_up_bytes,
        serial,
        saving,
    )


def cores_of(executor: Any) -> int:
    return max(cluster_threads(executor) if is_dask(executor) else getattr(executor, "_max_workers", 1), 1)


def seconds_here(reference_seconds: float, limit: float) -> float:
    """The time on this machine, to compare with a limit. The machine is timed only if that could matter."""
    return reference_seconds * (machine_slowness() if reference_seconds > limit / _SLOWEST_MACHINE else 1.0)


def announce_if_slow(resources: Resources) -> None:
    """Other warnings wait for the result. This one is of use only before it."""
    if (seconds := seconds_here(resources.seconds, _SLOW)) > _SLOW:
        sentence = f"This run will take about {duration(seconds)}, or less if paths stop or fail early."
        note(sentence)
        if worded(library="warn", command="", window=""):  # the others show the log
            issue_at_once(Diagnostic(sentence, "slow_run", seconds=seconds))


def refuse_if_too_slow(resources: Resources, run: Run) -> None:
    steps, paths, limit = run.grid.steps, run.paths, run.options.seconds_allowed
    if (seconds := seconds_here(resources.seconds, limit)) > limit:
        excess = seconds / limit
        if paths > 2 * excess:
            remedy = setting("paths", int(round_down(paths / excess / 2)))
        else:
            remedy = f"one path and {setting('dt', round_up(run.grid.dt * 4 * excess / paths))}"
        raise TooCostly(
            f"{'paths' if paths > steps else 'dt'}: {counted(paths, 'path')} of {counted(steps, 'step')} would take "
            f"about {duration(seconds)}, over the limit of {duration(limit)}. "
            f"Use {remedy}, or raise {option_name('time_limit')}."
        )


def refuse_if_too_large(resources: Resources, run: Run) -> None:
    steps, paths = run.grid.steps, run.paths
    if resources.bytes > _ALWAYS_FITS and resources.bytes > USABLE_MEMORY * (available := available_memory()):
        few_times = f"{setting('save_every', math.ceil(steps / 1000))} and {setting('keep', min(run.keep, 100))}"
        stored = run.grid.saved_count(run.save_every) * (run.keep + 6)
        field, remedy = ("save_every", few_times) if stored > 2 * paths else ("paths", "fewer paths")
        raise SDEMathError(
            f"{field}: the run would need about {memory(resources.bytes)} of memory, and {memory(available)} "
            f"is free. Use {remedy}."
        )
