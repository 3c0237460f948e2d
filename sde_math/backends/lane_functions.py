"""The functions of a program, compiled."""

import math
from fractions import Fraction

import numpy as np

from sde_math.backends.lanes import inlined, load, store
from sde_math.backends.tables import LANES, OPCODES
from sde_math.common.arrays import Floats

_NAMES = (
    "sin cos tan sinh cosh tanh exp log sqrt asin acos atan asinh acosh atanh erf power abs sign max min "
    "reciprocal clamped_product"
)
(
    _SIN, _COS, _TAN, _SINH, _COSH, _TANH, _EXP, _LOG, _SQRT, _ASIN, _ACOS, _ATAN, _ASINH, _ACOSH, _ATANH,
    _ERF, _POWER, _ABS, _SIGN, _MAX, _MIN, _RECIPROCAL, _CLAMPED_PRODUCT,
) = (OPCODES[name] for name in _NAMES.split())  # fmt: skip


@inlined
def _function(opcode: int, a: float, b: float) -> float:
    # fmt: off
    if opcode == _SIN: return math.sin(a)
    if opcode == _COS: return math.cos(a)
    if opcode == _TAN: return math.tan(a)
    if opcode == _SINH: return math.sinh(a)
    if opcode == _COSH: return math.cosh(a)
    if opcode == _TANH: return math.tanh(a)
    if opcode == _EXP: return math.exp(a)
    if opcode == _LOG: return math.log(a)
    if opcode == _ASIN: return math.asin(a)
    if opcode == _ACOS: return math.acos(a)
    if opcode == _ATAN: return math.atan(a)
    if opcode == _ASINH: return math.asinh(a)
    if opcode == _ACOSH: return math.acosh(a)
    if opcode == _ATANH: return math.atanh(a)
    if opcode == _ERF: return math.erf(a)
    if opcode == _POWER: return math.pow(a, b)
    if opcode == _ABS: return abs(a)
    if opcode == _SIGN: return 1.0 if a > 0 else -1.0 if a < 0 else a
    if opcode == _MAX: return a if a >= b or a != a else b
    if opcode == _MIN: return a if a <= b or a != a else b
    if opcode == _CLAMPED_PRODUCT: return a * b if a != 0 and b != 0 else 0.0
    # fmt: on
    return math.nan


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
def apply(opcode: int, work: Floats, slots: tuple[int, int, int, int], active: int) -> None:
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
    elif opcode in (_SIN, _COS) and _all_moderate(work, copy, lanes):
        for lane in range(lanes):
            work[target + lane] = _sine(work[copy + lane], 1.0 if opcode == _COS else 0.0)
    else:
        for lane in range(lanes):
            work[target + lane] = _function(opcode, work[left + lane], work[right + lane])


@inlined
def _all_moderate(work: Floats, start: np.uint64, lanes: np.uint64) -> bool:
    large = 0
    for lane in range(lanes):
        large += abs(work[start + lane]) > _LARGEST_ANGLE
    return large == 0
