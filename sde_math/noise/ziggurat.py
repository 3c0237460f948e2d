"""Standard normals as a pure function of 64-bit keys.

A key is scrambled by SplitMix64's finaliser and turned into a normal by a ziggurat. NumPy's
generators are not suitable: they are sequential, and their streams may change between releases.
"""

import math
import threading

import numpy as np

from sde_math.common.arrays import Bits, Floats

GAMMA = np.uint64(0x9E3779B97F4A7C15)
MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
SHIFTS = np.uint64(30), np.uint64(27), np.uint64(31)
LAYER_BITS = 11
LAYERS = 2**LAYER_BITS
TAIL = 4.217018697060729
"""Where the tail begins: the value for which the layers, all of one area, end at the density's peak."""

_TILE = 2**15  # values worked on together, so that they stay in the cache
_this_thread = threading.local()


def _layer_edges() -> Floats:
    """Layer i is EDGES[i] wide, and wholly under the density up to EDGES[i + 1].

    The lowest layer's overhang stands for an exponential envelope of the tail.
    """
    edges = [TAIL + 1 / TAIL, TAIL]
    area = edges[0] * math.exp(-(TAIL**2) / 2)
    while len(edges) < LAYERS:
        edges.append(math.sqrt(-2 * math.log(math.exp(-(edges[-1] ** 2) / 2) + area / edges[-1])))
    return np.array([*edges, 0.0])


EDGES = _layer_edges()
HEIGHTS = np.exp(-(EDGES**2) / 2)
UNIT = 2.0 ** (LAYER_BITS - 63)
_WIDTHS = EDGES[:-1] * UNIT


def scrambled(keys: Bits, scratch: Bits | None = None) -> Bits:
    """Scramble in place."""
    for shift, multiplier in zip(SHIFTS, MULTIPLIERS):
        keys ^= np.right_shift(keys, shift, out=scratch)
        keys *= multiplier
    keys ^= np.right_shift(keys, SHIFTS[2], out=scratch)
    return keys


def normals(row_keys: Bits, column_keys: Bits) -> Floats:
    """A normal for each sum of a row's and a column's key, shape (rows, columns)."""
    values = np.empty((len(row_keys), len(column_keys)))
    rows_at_once = max(_TILE // len(column_keys), 1)
    if not hasattr(_this_thread, "work"):  # it is kept, because new pages are slow
        _this_thread.work = np.empty((3, _TILE), np.uint64)
    places, bits = [], []
    for row in range(0, len(row_keys), rows_at_once):
        for column in range(0, len(column_keys), _TILE):
            out = values[row : row + rows_at_once, column : column + _TILE]
            tile, scratch, table = (part[: out.size].reshape(out.shape) for part in _this_thread.work)
            np.add(row_keys[row : row + rows_at_once, None], column_keys[column : column + _TILE], out=tile)
            signed, layer, entries = scrambled(tile, scratch).view(np.int64), scratch.view(np.int64), table.view(float)
            out[:] = np.right_shift(signed, LAYER_BITS, out=layer)
            out *= _WIDTHS.take(np.bitwise_and(signed, LAYERS - 1, out=layer), mode="wrap", out=entries)
            EDGES[1:].take(layer, mode="wrap", out=entries)
            outside = np.flatnonzero(np.abs(out, out=scratch.view(float)) >= entries)
            places.append(outside + (row * len(column_keys) + column))
            bits.append(tile.ravel()[outside])
    values.ravel()[np.concatenate(places)] = _by_rejection(np.concatenate(bits))
    return values


def _by_rejection(bits: Bits) -> Floats:
    """The whole algorithm, for the few draws that fall outside the inner rectangles."""
    if not len(bits):
        return np.empty(0)
    signed = bits.view(np.int64)
    layer = signed & (LAYERS - 1)
    x = (signed >> LAYER_BITS) * _WIDTHS[layer]
    inside = np.abs(x) < EDGES[layer + 1]
    first, second, fresh = scrambled(bits + GAMMA * np.arange(1, 4, dtype=np.uint64)[:, None])
    height = _uniform(first)
    beyond = -np.log(_uniform(second)) / TAIL
    in_tail = (layer == 0) & ~inside
    accepted = inside | np.where(
        in_tail,
        height < np.exp(-(beyond**2) / 2),
        HEIGHTS[layer] + height * (HEIGHTS[layer + 1] - HEIGHTS[layer]) < np.exp(-(x**2) / 2),
    )
    values: Floats = np.where(in_tail, np.copysign(TAIL + beyond, x), x)
    values[~accepted] = _by_rejection(fresh[~accepted])
    return values


def _uniform(bits: Bits) -> Floats:
    return ((bits >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52
