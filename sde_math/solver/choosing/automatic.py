"""Runs a task with the settings that the user gave or that are chosen, and replaces those that prove wrong."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, Protocol, TypeVar

from sde_math.common.diagnostics import Diagnostic, collecting_warnings, issue
from sde_math.common.progress import report
from sde_math.errors.blind_spots import NOT_SMOOTH
from sde_math.errors.estimate import ROUGH, ErrorEstimate
from sde_math.errors.reruns import PairedPaths
from sde_math.model.system import System
from sde_math.problem.declaring import declarations
from sde_math.problem.options import Options, settings_text
from sde_math.problem.run import unused_option
from sde_math.schemes.catalogue import CATALOGUE, Scheme, default_scheme, scheme_or_default
from sde_math.schemes.expansion import expansion_of, step_of
from sde_math.schemes.operators import WORK_LIMIT, TooLarge
from sde_math.solver.choosing.candidates import is_quickly_derived
from sde_math.solver.choosing.entry import Entry
from sde_math.solver.choosing.remedies import (
    faults_among,
    paths_to_watch,
    remedy_of,
    search_for_remedy,
    with_remedies,
)
from sde_math.solver.choosing.search import Search
from sde_math.solver.choosing.task import AFFORDABLE, Task, fixed_step

_MOST_REPEATS = 2
_MISSED = 1.25  # an estimated error is itself uncertain, so it may exceed the tolerance by this factor
_CAUSES = {
    "failed_paths": "some paths failed",
    "unstable": "the steps were unstable",
    "missed_forcing": "the steps missed how the equation changes with t",
    "missed_tolerance": "the error exceeded the tolerance",
    "heavy_tail": "a few paths were thrown far out",
}


class Checked(Protocol):
    @property
    def error(self) -> ErrorEstimate | None: ...


Result = TypeVar("Result", bound=Checked)


Work = Callable[[Options, PairedPaths | None], Result]
"""It gets the options, and the paths that a trial of them has run."""


class Choice(NamedTuple):
    """The options of a task's first run."""

    options: Options
    search: Search | None = None
    entry: Entry | None = None
    """If they were searched for: the search, and what it found."""
    notice: Diagnostic | None = None


class _Attempt(NamedTuple, Generic[Result]):
    options: Options
    result: Result
    warnings: list[Diagnostic]
    entry: Entry | None

    @property
    def faults(self) -> list[Diagnostic]:
        return faults_among(self.warnings)


def first_choice(task: Task) -> Choice:
    options = task.options
    if options.dt is None and options.save_every > 1:
        issue(unused_option("save_every", "the step is automatic, and so are the times of the results"))
    if options.equation.kind == "linear":
        return Choice(options if options.dt else task.linear_options(options.equation))
    if options.dt is None or (options.tolerance and not options.check):
        entry = (search := task.first_search()).passing() or task.best_guess(search)
        return Choice(task.options_of(search, entry), search, entry)
    return Choice(options) if options.scheme else _with_affordable_scheme(task)


def _with_affordable_scheme(task: Task) -> Choice:
    options, system = task.options, task.system(task.options)
    default = default_scheme(system)
    if system.functions or _can_be_derived(system, default):
        return Choice(options)
    scheme = next(one for one in (CATALOGUE["milstein"], CATALOGUE["euler"]) if is_quickly_derived(system, one))
    sentence = f"{default.label} has too many terms for this equation, so {scheme.label} was used instead."
    notice = Diagnostic(sentence, "settings_changed", cause="too_large", settings={"scheme": scheme.name})
    return Choice(replace(options, scheme=scheme.name), notice=notice)


def _can_be_derived(system: System, scheme: Scheme) -> bool:
    try:
        report("Deriving the scheme")
        return not expansion_of(system, "ito").is_beyond(scheme.r, WORK_LIMIT) and bool(step_of(system, scheme))
    except TooLarge:
        return False


def run_until_right(task: Task, work: Work[Result]) -> Result:
    """Do the work, and issue the warnings of the run that counts, with their remedies."""
    options, search, entry, notice = first_choice(task)
    attempt = _attempt(work, options, entry)
    if search is None and attempt.faults and _may_replace(task.options):
        failed = options if notice else task.options
        search = search_for_remedy(task, failed, attempt.faults, keeps_scheme=bool(task.options.scheme))
    remedy = None
    if search and attempt.faults and options.check:
        better, remedy = _improved(task, work, search, attempt)
        if task.options.dt is None:
            attempt = better
        elif not better.faults:
            attempt, notice = better, _changed(attempt, better.options)
    attempt.warnings.extend(_missed_aim(attempt))
    # If the user's scheme was the only one searched, another may still be a remedy.
    searched = (search, remedy) if search and (remedy or not (task.options.scheme and task.options.dt)) else None
    issue(notice, *_cautions(attempt), *with_remedies(task, attempt.options, attempt.warnings, searched))
    return attempt.result


def _improved(
    task: Task, work: Work[Result], search: Search, first: _Attempt[Result]
) -> tuple[_Attempt[Result], Entry | None]:
    """Run again until the check finds no fault. Also returns what passed a trial, if that is too slow to run."""
    attempt, entry = first, first.entry
    for _ in range(_MOST_REPEATS):
        if entry and search.history.finds_model_at_fault:
            break
        if entry:  # the fault was too rare for the trial to show it
            search.watched = max(search.watched, paths_to_watch(attempt.faults, first.options.paths))
            search.reject(entry)
        if (entry := (passed := search.passing()) or search.next_hope(AFFORDABLE)) is None:
            break
        if not _is_affordable(task, search, entry):
            return attempt, passed
        changes = remedy_of(search.settings(entry), first.options)
        options = replace(first.options, **changes) if task.options.dt else task.options_of(search, entry)
        if not (attempt := _attempt(work, options, entry)).faults:
            break
    return attempt, None


def _may_replace(options: Options) -> bool:
    is_open = options.scheme is None or bool(options.tolerance)
    return is_open and options.check and options.equation.kind == "nonlinear" and not fixed_step(options)


def _is_affordable(task: Task, search: Search, entry: Entry) -> bool:
    """The user's own time limit is measured on this machine, as for any run."""
    limit = task.options.time_limit
    return search.seconds_here(entry) < limit if limit else search.seconds(entry) < AFFORDABLE


def _attempt(work: Work[Result], options: Options, entry: Entry | None) -> _Attempt[Result]:
    with collecting_warnings(pass_on=False) as warnings:
        result = work(options, entry.pairs_for(options) if entry else None)
    if options.tolerance and result.error and result.error.path > _MISSED * options.tolerance:
        sentence = f"The RMS error at t1 is about {result.error.path:.1e}, which misses the tolerance."
        warnings.append(Diagnostic(sentence, "missed_tolerance", error=result.error.path))
    return _Attempt(options, result, warnings, entry)


def _missed_aim(attempt: _Attempt[Result]) -> Sequence[Diagnostic]:
    """Chosen settings must not leave a visible error in silence, even one that is too small for the run's check."""
    error = attempt.result.error
    if attempt.entry is None or attempt.faults:
        return []
    may_all_be_off = attempt.entry.errors is None or attempt.entry.errors.have_separated
    if may_all_be_off and error and error.doubt is None and error.shares.path > ROUGH:
        sentence = "With the chosen settings, single paths are far off. The error line says how accurate the means are."
    elif attempt.entry.has_visible_errors:
        sentence = "In their trial, the chosen settings had errors that can be seen."
    else:
        return []
    return [Diagnostic(sentence, "missed_tolerance", error=error.path if error else math.nan)]


def _cautions(attempt: _Attempt[Result]) -> Sequence[Diagnostic]:
    """A kink matters only if the run has gone wrong, with a scheme that counts on derivatives."""
    equation, name = attempt.options.equation, attempt.options.scheme
    has_kink = equation.kind == "nonlinear" and equation.is_traced and not equation.smooth
    return [NOT_SMOOTH] if has_kink and attempt.faults and not (name and CATALOGUE[name].r == 1) else []


def _changed(first: _Attempt[Result], used: Options) -> Diagnostic:
    options, kind = first.options, first.faults[0].kind
    scheme = scheme_or_default(options.scheme, options.equation)
    names = ("scheme", "dt", "theta", "areas", "rtol", "atol", "c", "q", "substeps")
    named = replace(options, scheme=scheme.name)
    settings = {name: getattr(used, name) for name in names if getattr(used, name) != getattr(named, name)}
    declared = declarations(Options)
    new = {name: value for name, value in settings.items() if value != declared[name].default}
    return Diagnostic(
        f"With {scheme.label} and dt = {options.dt:g}, {_CAUSES.get(kind, 'the error was visible')}, so the result "
        f"comes from other settings, at the same times: {settings_text(new or settings)}.",
        "settings_changed",
        cause=kind,
        settings=settings,
    )
