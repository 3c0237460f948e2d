"""Refusals and warnings."""

import difflib
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class SDEMathError(ValueError):
    """A refusal. Its message names the field, the cause and the mend.

    Examples
    --------
    >>> import sde_math as sm
    >>> try:
    ...     sm.solve(sm.SDE("-x", 1, 0), t1=1, dt=0)
    ... except sm.SDEMathError as refusal:
    ...     print(refusal)
    dt: must be positive, not '0'.
    """


class Cancelled(SDEMathError):
    """The `progress` callback asked to stop.

    Examples
    --------
    >>> import sde_math as sm
    >>> try:
    ...     sm.solve(sm.SDE("-x", 1, 0), t1=1, dt=0.1, progress=lambda progress: False)
    ... except sm.Cancelled:
    ...     print("stopped")
    stopped
    """


class SDEMathWarning(UserWarning):
    """The result stands, but something about it should be known. The sentence is also in the result's `warnings`.

    Examples
    --------
    >>> import warnings, sde_math as sm
    >>> with warnings.catch_warnings(action="ignore", category=sm.SDEMathWarning):
    ...     solution = sm.solve(sm.SDE("-x", 1, 0), t1=1, dt=0.1, hold="smooth")
    >>> solution.warnings
    ['hold has no effect: it applies to a linear system.']
    """


_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


def _levels_to_caller() -> int:
    """So that a warning names the user's own line."""
    modules = (
        frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in traceback.walk_stack(sys._getframe(1))
    )
    return next((level for level, module in enumerate(modules, 1) if module not in ("sde_math", "contextlib")), 1)


def warn(sentence: str) -> None:
    collected = _collected.get()
    if collected is None:
        warnings.warn(sentence, SDEMathWarning, stacklevel=_levels_to_caller())
    elif sentence not in collected:
        collected.append(sentence)


@contextmanager
def collecting_warnings(*, pass_on: bool = True) -> Iterator[list[str]]:
    """Gather the warnings of a piece of work, each once. Unlike `warnings`, this is safe in threads."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
    if pass_on:
        for sentence in collected:
            warn(sentence)


def quoted(value: object, limit: int = 40) -> str:
    """A user's value as it stands in a message: in quotes, on one line, and short."""
    if isinstance(value, int) and value.bit_length() > 256:
        return "a huge number"
    text = str(value)
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:limit])
    return f"'{shown}…'" if len(text) > limit else f"'{shown}'"


def suggestion(word: str, valid: Iterable[str]) -> str:
    """A sentence that points from a misspelt word to the nearest valid one."""
    names = list(valid)
    folded = {name.casefold(): name for name in reversed(names)}
    nearest = difflib.get_close_matches(word[:100].casefold(), folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    return f"Valid here: {', '.join(names[:17])}{', …' if len(names) > 17 else ''}."


def choose(value: object, valid: Iterable[str], field: str) -> str:
    """The valid word that `value` spells, in any letter case."""
    names = list(valid)
    word = value.strip() if isinstance(value, str) else ""
    for name in names:
        if name.casefold() == word.casefold():
            return name
    raise SDEMathError(f"{field}: {quoted(value)} is not known. {suggestion(word, names)}")
