"""The eleven schemes. Each is a row of data for the one expansion."""

import re
from dataclasses import dataclass

from sde_math.common.errors import SDEMathError, quoted, suggestion
from sde_math.formulas.formula import read_positive
from sde_math.integrals.families import by_name, truncated_families
from sde_math.integrals.rule import rule


@dataclass(frozen=True)
class Scheme:
    name: str
    label: str
    calculus: str
    r: int
    """Twice the strong order."""

    @property
    def order(self) -> float:
        return self.r / 2

    @property
    def weak_order(self) -> int:
        """That of the error in means and variances."""
        return (self.r + 1) // 2

    @property
    def use(self) -> str:
        """Cost, and when to choose it."""
        return _USES[self.r] + ("" if self.calculus == "ito" or self.r == 2 else _STRATONOVICH_NOTE)


_USES = {
    1: "The cheapest step, with no derivatives. For rough answers and for formulas that are not smooth.",
    2: "Adds double integrals. The first scheme that follows single paths well.",
    3: "Adds triple integrals and the drift's curvature. A good default.",
    4: "Often the cheapest way to three or four digits, whatever the noise.",
    5: "Pays for tight tolerances with additive, scalar or commutative noise.",
    6: "The dearest step. Pays for the tightest tolerances with additive, scalar or commutative noise.",
}
_STRATONOVICH_NOTE = " Solves the same equation as the Itô scheme; its truncated integrals are slightly biased."
_LABELS = {"ito": "Taylor–Itô", "stratonovich": "Taylor–Stratonovich"}


def _taylor(calculus: str, r: int) -> Scheme:
    return Scheme(f"{calculus}-{r / 2}", f"{_LABELS[calculus]} {r / 2}", calculus, r)


CATALOGUE = {
    scheme.name: scheme
    for scheme in (
        Scheme("euler", "Euler", "ito", 1),
        Scheme("milstein", "Milstein", "ito", 2),
        *(_taylor("ito", r) for r in range(3, 7)),
        *(_taylor("stratonovich", r) for r in range(2, 7)),
    )
}
SCHEMES = tuple(CATALOGUE)
DEFAULT_SCHEME = "ito-1.5"
ITO_SCHEMES = {scheme.r: scheme for scheme in CATALOGUE.values() if scheme.calculus == "ito"}


def read_scheme(value: object, field: str = "scheme") -> Scheme:
    """A scheme by its name or its label, in any letter case."""
    word = value[:100].strip().lower().replace("ô", "o").replace(",", ".") if isinstance(value, str) else ""
    word = re.sub(r"[\s_–—-]+", "-", word).removeprefix("taylor-").removesuffix("-maruyama")
    if match := re.fullmatch(r"(ito|stratonovich)-?(\d)(\.\d)?", word):
        word = f"{match[1]}-{match[2]}{match[3] or '.0'}"
    word = {"ito-0.5": "euler", "ito-1.0": "milstein"}.get(word, word)
    if word not in CATALOGUE:
        raise SDEMathError(f"{field}: {quoted(value)} is not known. {suggestion(word, SCHEMES)}")
    return CATALOGUE[word]


def truncation(scheme: str, dt: float, c: float) -> dict[str, int]:
    """The truncation that the published rule gives, which knows nothing of the equation.

    Parameters
    ----------
    scheme : str
        One of `SCHEMES`.
    dt : float
        The step.
    c : float
        The accuracy constant C.

    Returns
    -------
    dict
        q by the name of each family of integrals.

    Examples
    --------
    >>> import sde_math as sm
    >>> sm.truncation("ito-1.5", dt=0.07, c=0.1)
    {'00': 255, '000': 18}
    """
    r = read_scheme(scheme).r
    return by_name(rule(truncated_families(r), r, read_positive(dt, "dt"), read_positive(c, "c")))
