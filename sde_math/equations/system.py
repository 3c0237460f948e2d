"""An equation as far as the schemes are derived from it."""

from dataclasses import dataclass
from functools import cached_property

from sde_math.formulas.primitives import Expr, is_smooth


@dataclass(frozen=True)
class System:
    """The Itô drift and the diffusion for independent noises. Equations that differ only in x0 have equal systems."""

    symbols: tuple[Expr, ...]
    free: tuple[Expr, ...]
    """The parameters whose values come with the run. All others are filled in."""
    drift: tuple[Expr, ...]
    diffusion: tuple[tuple[Expr, ...], ...]
    table_data: bytes = b""
    """The float64 values that the primitives `locate` and `fetch` read."""

    @property
    def n(self) -> int:
        return len(self.drift)

    @property
    def m(self) -> int:
        return len(self.diffusion[0])

    @cached_property
    def formulas(self) -> frozenset[Expr]:
        return frozenset([*self.drift, *(entry for row in self.diffusion for entry in row)])

    @cached_property
    def smooth(self) -> bool:
        return all(map(is_smooth, self.formulas))

    def __hash__(self) -> int:
        return hash(self.formulas)
