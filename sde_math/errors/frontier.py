"""The cheapest truncations for each level of error: see "The frontier" in docs/mathematics.md."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sde_math.common.arrays import Floats, Integers
from sde_math.errors.error_model import ErrorModel, GroupError, last_q
from sde_math.noise.integrals.families import LEVY, Family, Truncation, highest_q
from sde_math.noise.integrals.levy_areas import MOST_TERMS, equivalent_q, highest_degree, terms_for
from sde_math.schemes.workload import family_seconds, tail_seconds

_LEVY_CANDIDATES = np.unique(np.round(np.geomspace(1, highest_q(LEVY) + 1, 150)).astype(np.int64)) - 1


@dataclass(frozen=True, eq=False)
class Frontier:
    """Truncations in order of cost. The first has every free q at 0. Each array has one entry for each truncation."""

    choices: dict[Family, Integers]
    seconds: Floats
    """The time for one step of one path, beyond that of the first choice."""
    errors: Floats
    """The mean-square error that truncation adds at t1."""

    def truncation(self, index: int) -> Truncation:
        return {family: int(qs[index]) for family, qs in self.choices.items()}

    def first_within(self, error: float) -> int | None:
        return int(np.argmax(self.errors <= error)) if (self.errors <= error).any() else None


def frontier(
    model: ErrorModel, dt: float, fixed: Truncation, most: int | None = None, backend: str = "numpy", *, sampled: bool
) -> Frontier:
    """`fixed` are given qs, and `most` limits all others. A sampled area has the q of an equally good series."""
    return _frontier(model, dt, tuple(fixed.items()), most, backend, sampled)


@lru_cache(maxsize=8)
def _frontier(
    model: ErrorModel, dt: float, given: tuple[tuple[Family, int], ...], most: int | None, backend: str, sampled: bool
) -> Frontier:
    fixed = dict(given)
    m, p = model.needed.m, highest_degree(fixed, model.needed.r)

    def seconds_of(group: GroupError, qs: Integers) -> Floats:
        if sampled and LEVY in group.families:
            return tail_seconds(m, terms_for(m, p, qs), backend)
        return np.column_stack([family_seconds(model.needed, f, q, backend) for f, q in zip(group.families, qs.T)])

    options = []
    for group in model.groups:
        levels = _LEVY_CANDIDATES if LEVY in group.families else np.arange(last_q(group.families[0]) + 1)
        levels = levels if most is None else np.unique(np.minimum(levels, most))
        if sampled and LEVY in group.families:
            levels = equivalent_q(m, p, _LEVY_CANDIDATES[_LEVY_CANDIDATES < MOST_TERMS])
        qs = np.column_stack([np.full_like(levels, fixed[f]) if f in fixed else levels for f in group.families])
        if len(group.families) > 1:  # try one q for the whole group, and also each family's own best q
            covariance, biases = group.at(dt, qs)
            alone = np.einsum("caa->ac", covariance) + np.sum(biases**2, axis=2).T
            best = _efficient_choices(list(zip(seconds_of(group, qs).T, alone)))
            qs = np.concatenate([qs, np.take_along_axis(qs, np.column_stack(best), axis=0)])
        covariance, biases = group.at(dt, qs)
        variance = np.maximum(covariance.sum(axis=(1, 2)), 0.0)
        options.append(_Options(qs, seconds_of(group, qs).sum(axis=1), variance, biases.sum(axis=1)))
    best = _efficient_choices([(o.seconds, o.variance + np.sum(o.bias**2, axis=1)) for o in options])
    chosen = [_Options._make(column[rows] for column in option) for option, rows in zip(options, best)]
    seconds = sum((option.seconds for option in chosen), np.zeros(1))
    bias = sum((option.bias for option in chosen), np.zeros((1, 1)))
    return Frontier(
        {f: qs for group, option in zip(model.groups, chosen) for f, qs in zip(group.families, option.qs.T)},
        seconds - seconds[0],
        sum((option.variance for option in chosen), np.sum(bias**2, axis=1)),
    )


class _Options(NamedTuple):
    """A row for each way to truncate one group."""

    qs: Integers
    """Shape (ways, families)."""
    seconds: Floats
    variance: Floats
    bias: Floats
    """Shape (ways, paths × n): biases of different groups add as vectors."""


def _efficient_choices(items: list[tuple[Floats, Floats]]) -> list[Integers]:
    """For each item's costs and errors, the option to take as the price of error rises from zero.

    All items use the same price (a Lagrange multiplier), so that none is much more accurate than another. An item has
    two arrays of shape (its options,), and gets one of shape (prices,).
    """
    prices = [np.zeros(1)]
    with np.errstate(all="ignore"):
        for costs, errors in items:
            order = np.argsort(costs, kind="stable")
            prices.append(-1.001 * np.diff(costs[order]) / np.diff(np.minimum.accumulate(errors[order])))
        price = np.unique(np.concatenate(prices))
        price = price[(price >= 0) & (price < 1e290)][:, None]
        return [np.argmin(costs + price * (errors - errors.min()), axis=1) for costs, errors in items]
