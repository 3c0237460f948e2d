"""The functions of a program, compiled."""

import math
from collections.abc import Callable
from fractions import Fraction
from types import FunctionType
from typing import Any

import numpy as np

from sde_math.backends.lanes import inlined, load, store
from sde_math.backends.tables import LANES, OPCODES
from sde_math.common.arrays import Floats
from sde_math.formulas.primitives import PRIMITIVES

_SIN, _COS, _SQRT, _RECIPROCAL, _POSITIVE, _MAX, _MIN, _CLAMPED_PRODUCT = (
    OPCODES[name] for name in "sin cos sqrt reciprocal positive max min clamped_product".split()
)
_COMPILED = {
    name: inlined(primitive.on_floats) if isinstance(primitive.on_floats, FunctionType) else primitive.on_floats
    for name, primitive in PRIMITIVES.items()
}
_positive, _max, _min, _clamped_product = (_COMPILED[name] for name in "positive max min clamped_product".split())


def _any_function() -> Callable[[int, float, float, Floats], float]:
    """A branch for each primitive, written out here so that this back end cannot lack one."""
    lines = ["def function(opcode, a, b, data):"]
    for name, primitive in PRIMITIVES.items():
        arguments = ["a", "b"][: primitive.arity] + ["data"] * primitive.reads_tables
        lines.append(f"    if opcode == {OPCODES[name]}: return {name}({', '.join(arguments)})")
    names: dict[str, Any] = {**_COMPILED, "__name__": __name__}
    exec("\n".join([*lines, "    raise ValueError('no such opcode')"]), names)
    function: Callable[[int, float, float, Floats], float] = inlined(names["function"])
    return function


_function = _any_function()

# π/2 in three parts, the first two so short that their multiples are exact (Cody and Waite).
_HALF_PI = Fraction("1.5707963267948966192313216916397514420985846996875529")
_HIGH = math.floor(_HALF_PI * 2**32) / 2**32
_MIDDLE = math.floor((_HALF_PI - Fraction(_HIGH)) * 2**65) / 2**65
_LOW = float(_HALF_PI - Fraction(_HIGH) - Fraction(_MIDDLE))
_LARGEST_ANGLE = 1e5
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1))
_COSINE_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1))


@inlined
def _sine(angle: float, quarter_turns: float) -> float:
    """sin(angle + quarter_turns·π/2), without branches: the C library's sine cannot be vectorised."""
    turns = np.rint(angle * (2 / math.pi))
    x = angle - turns * _HIGH - turns * _MIDDLE - turns * _LOW
    square = x * x
    sine = cosine = 0.0
    for k in range(len(_SINE_SERIES)):
        sine = (sine + _SINE_SERIES[k]) * square
        cosine = (cosine + _COSINE_SERIES[k]) * square
    turns += quarter_turns
    quadrant = turns - 4 * np.floor(turns / 4)
    value = 1 + cosine if (quadrant == 1) | (quadrant == 3) else x + x * sine
    return -value if quadrant >= 2 else value


@inlined
def apply(opcode: int, work: Floats, slots: tuple[int, int, int, int], active: int, data: Floats) -> None:
    """Fill a slot with a function of one or two others. `slots` are those three, and one for scratch."""
    target, left = np.uint64(slots[0] * LANES), np.uint64(slots[1] * LANES)
    right, copy = np.uint64(slots[2] * LANES), np.uint64(slots[3] * LANES)
    lanes = np.uint64(active)
    store(work, slots[3] * LANES, load(work, slots[1] * LANES))  # a loop is vectorised only if not in place
    if opcode == _SQRT:
        for lane in range(lanes):
            work[target + lane] = math.sqrt(work[copy + lane])
    elif opcode == _RECIPROCAL:
        for lane in range(lanes):
            work[target + lane] = 1.0 / work[copy + lane]
    elif opcode == _POSITIVE:
        for lane in range(lanes):
            work[target + lane] = _positive(work[copy + lane])
    elif opcode in (_MAX, _MIN, _CLAMPED_PRODUCT):  # bounds and switches are made of these
        for lane in range(lanes):
            a, b = work[copy + lane], work[right + lane]
            work[target + lane] = (
                _max(a, b) if opcode == _MAX else _min(a, b) if opcode == _MIN else _clamped_product(a, b)
            )
    elif opcode in (_SIN, _COS) and _all_moderate(work, copy, lanes):
        for lane in range(lanes):
            work[target + lane] = _sine(work[copy + lane], 1.0 if opcode == _COS else 0.0)
    else:
        for lane in range(lanes):
            work[target + lane] = _function(opcode, work[left + lane], work[right + lane], data)


@inlined
def _all_moderate(work: Floats, start: np.uint64, lanes: np.uint64) -> bool:
    large = 0
    for lane in range(lanes):
        large += abs(work[start + lane]) > _LARGEST_ANGLE
    return large == 0
