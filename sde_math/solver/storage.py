"""Chooses how much of a very large result is stored, unless the user has said so."""

import math
from dataclasses import replace

from sde_math.common.diagnostics import warn
from sde_math.common.machine import available_memory
from sde_math.common.wording import counted, memory
from sde_math.model.formulas import limits
from sde_math.model.python.tracing import MANY_VARIABLES
from sde_math.problem.options import Options, Usual, option_name
from sde_math.problem.run import Run
from sde_math.solver.choosing.candidates import divisor_from
from sde_math.solver.resources import USABLE_MEMORY

_MOST_VALUES = 2**26
_STATISTICS = 2  # the mean and the variance each take as much as a trajectory


def is_large_result(run: Run) -> bool:
    """Whether the default `keep` and `save_every` might be changed for this run."""
    return _values(run, max(run.keep, min(run.paths, Options.keep)), run.grid.saved_count(1)) > _MOST_VALUES


def _values(run: Run, keep: int, times: int) -> int:
    return run.equation.n * times * (keep + _STATISTICS)


def with_fitting_storage(run: Run, given: Options) -> Run:
    """Keep fewer paths, and then fewer times. A system that formulas can express is reduced only if it must be."""
    keep, every, times = run.keep, run.save_every, run.grid.saved_count(run.save_every)
    values = _values(run, keep, times)
    if values <= _MOST_VALUES or (
        run.equation.n <= limits.DIMENSION and 8 * values < USABLE_MEMORY * available_memory()
    ):
        return run
    if isinstance(given.keep, Usual):
        keep = min(max(_MOST_VALUES // (run.equation.n * times) - _STATISTICS, 1), keep)
    # If a few variables fill the memory, there are so many steps that dt may be a mistake. That is refused.
    is_free = (isinstance(given.save_every, Usual) or given.dt is None) and not given.times
    if is_free and run.equation.n > MANY_VARIABLES:
        every *= divisor_from(math.ceil(_values(run, keep, times) / _MOST_VALUES))
    if (keep, every) == (run.keep, run.save_every):
        return run
    changes = [f"keeps {counted(keep, 'trajectory', 'trajectories')}"] * (keep < run.keep)
    changes += [f"stores one step in every {every:,}"] * (every > run.save_every)
    warn(
        f"The whole result would take {memory(8 * values)}, so this one {' and '.join(changes)}. The steps and the "
        f"statistics are not affected. To choose yourself, give {option_name('keep')} and {option_name('save_every')}.",
        "storage_reduced",
        keep=keep,
        save_every=every,
    )
    return replace(run, options=replace(run.options, keep=keep, save_every=every))
