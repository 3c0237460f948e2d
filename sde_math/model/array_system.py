"""An equation of many variables whose drift is a Python function. It has no symbol for each variable or entry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sde_math.common.arrays import Integers
from sde_math.model.declarations import Declarations
from sde_math.model.formulas import limits
from sde_math.model.formulas.primitives import Expr
from sde_math.model.matrices import ConstantMatrix, count_nonzero
from sde_math.model.python.function import PythonFunction
from sde_math.model.python.noise import Structure, sampled_structure
from sde_math.model.system import System

_FEW_NOISES, _MOST_DENSE_ENTRIES = 16, 2**24


@dataclass(frozen=True, eq=False)
class DiagonalFormulas:
    """A diagonal diffusion. A formula that several entries share is evaluated once."""

    formulas: tuple[Expr, ...]
    places: Integers
    """For each entry, the index of its formula."""
    variables: Integers
    symbols: tuple[Expr, ...]
    """The variables that the formulas contain."""
    structure: Structure

    @classmethod
    def of(cls, entries: tuple[Expr, ...], names: Declarations) -> "DiagonalFormulas":
        places = {formula: place for place, formula in enumerate(dict.fromkeys(entries))}
        used = {formula: names.indices_in([formula]) for formula in places}
        variables = sorted(set().union(*used.values()))
        is_local = all(used[formula] in ([], [k]) for k, formula in enumerate(entries))
        structure: Structure = "diagonal" if is_local else "general"
        return cls(
            tuple(places),
            np.array([places[formula] for formula in entries]),
            np.array(variables, np.int64),
            tuple(map(names.symbol, variables)),
            structure if variables else "additive",
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.places), len(self.places)


@dataclass(frozen=True, eq=False, kw_only=True)
class ArraySystem(System):
    """Its `symbols`, `drift` and `diffusion` are empty. The drift is the first of its `functions`."""

    noise: ConstantMatrix | DiagonalFormulas | PythonFunction

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def n(self) -> int:
        return self.noise.shape[0]

    @property
    def m(self) -> int:
        return self.noise.shape[-1]

    @cached_property
    def formulas(self) -> frozenset[Expr]:
        return frozenset(self.noise.formulas if isinstance(self.noise, DiagonalFormulas) else ())

    @property
    def is_silent(self) -> bool:
        if isinstance(self.noise, ConstantMatrix):
            return not count_nonzero(self.noise.values)
        return self.formulas == {0}

    @cached_property
    def structure(self) -> Structure:
        if isinstance(self.noise, PythonFunction):
            return sampled_structure(self.noise)
        return self.noise.structure if isinstance(self.noise, DiagonalFormulas) else "additive"

    @property
    def can_be_dense(self) -> bool:
        """Whether B may be formed as an array (n, m), which the general Runge–Kutta steps need."""
        return self.m <= limits.DIMENSION and self.n * self.m <= _MOST_DENSE_ENTRIES

    @property
    def has_few_noises(self) -> bool:
        """Whether a step can afford calls for each noise, and an integral for each pair of them."""
        return self.m <= _FEW_NOISES and self.can_be_dense
