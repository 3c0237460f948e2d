"""Mathematics between $ signs, in what users call their axes and runs."""

import re
from contextlib import suppress

from matplotlib.mathtext import MathTextParser

from sde_math.common.errors import SDEMathError, quoted

_MATHEMATICS = re.compile(r"\$(?=\S)[^$]*[^$\s]\$(?!\d)")  # which "$5 to $10" is not


def has_mathematics(text: str, field: str) -> bool:
    if not _MATHEMATICS.search(text):
        return False
    try:
        MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        raise SDEMathError(
            f"{field}: the mathematics in {quoted(text)} cannot be typeset. Check its braces and its commands."
        ) from None
    return True


def can_be_typeset(text: str) -> bool:
    """For a title or a name, which is free to hold any text."""
    with suppress(SDEMathError):
        return has_mathematics(text, "")
    return False
