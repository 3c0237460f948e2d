"""An SDE from text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from sde_math.common.errors import SDEMathError, quoted
from sde_math.equations.argument_types import Bounds, Formulas, Matrix, Name, Tables, Vector
from sde_math.equations.nonlinear import SDE, read_calculus
from sde_math.equations.text.model import Model
from sde_math.equations.text.outline import outline_of
from sde_math.equations.text.statements import read_statements
from sde_math.formulas import limits
from sde_math.formulas.as_text import label_of
from sde_math.formulas.names import Role, canonical, checked_name
from sde_math.formulas.shapes import read_vector


def parse(
    text: str,
    *,
    x0: Vector | None = None,
    parameters: Formulas | None = None,
    variables: Sequence[Name] | None = None,
    calculus: str | None = None,
    definitions: Formulas | None = None,
    tables: Tables | None = None,
    correlation: Matrix | None = None,
    bounds: Bounds | None = None,
) -> SDE:
    """Read equations as a paper writes them.

    Parameters
    ----------
    text : str
        Statements in any order, parted by line ends, semicolons or commas; plain text or LaTeX.

        - ``dX = … dt + … dW1 + … dW2`` for each variable. X may be written ``X_t`` or ``X(t)``, a noise also ``dw``,
          ``dB_t`` or ``dW_price``. ``∘ dW`` or ``o dW`` means Stratonovich.
        - ``X(0) = …``, its start.
        - ``name = …``, a parameter; or a definition, if it depends on the variables or t.
        - ``dW1 dW2 = rho dt``, a correlation.

        The variables are in the order of their equations. The noises are in the order of their numbers if all
        have one, and otherwise in the order in which they first appear.
    x0, parameters, definitions, tables, correlation, bounds : optional
        As for `SDE`. They add to the text, and replace what it says of the same thing.
    variables : list of names, optional
        The variables of the text, in another order.
    calculus : {"ito", "stratonovich"}, optional
        The sense of a text without ∘. By default Itô's.

    Returns
    -------
    SDE
        With ordinary entries for drift and diffusion, which ``arguments()`` shows.

    Raises
    ------
    SDEMathError
        If the text cannot be read, or can be read in two ways. The message names the line.

    Examples
    --------
    >>> import sde_math as sm
    >>> sde = sm.parse('''
    ...     dS = mu*S dt + sqrt(v)*S dW1
    ...     dv = kappa*(theta - v) dt + xi*sqrt(v) dW2
    ...     S(0) = 100;  v(0) = theta
    ...     mu = 0.05;  kappa = 3;  theta = 0.04;  xi = 0.4
    ... ''', correlation=-0.8, bounds={"v": {"lower": 0}})
    >>> sde.arguments()["diffusion"]
    [['sqrt(v)*S', '0'], ['0', 'xi*sqrt(v)']]
    """
    given: dict[str, Role] = {
        **dict.fromkeys(_names(parameters, "parameters"), "parameter"),
        **dict.fromkeys(_names(definitions, "definitions"), "definition"),
        **dict.fromkeys(_names(tables, "tables"), "table"),
    }
    labels = [] if variables is None else read_vector(variables, "variables")
    order = [checked_name(label_of(label), "variables") for label in labels]
    outline = outline_of(read_statements(text), given, order)
    found = {canonical(name): name for name in outline.equations}
    if order and sorted(order) != sorted(found):
        raise SDEMathError(f"variables: must be those of the text, in any order: {', '.join(found.values())[:200]}.")
    names = [found[name] for name in order or found]
    _check_count(names, "equations")
    model = Model(outline, given)
    _check_count(model.noises, "noises")
    is_stratonovich, starts = model.is_stratonovich(), model.starts()
    if is_stratonovich and calculus is not None and read_calculus(calculus) == "ito":
        raise SDEMathError("calculus: is 'ito', but the text has ∘, which means Stratonovich. Leave out one of them.")
    if x0 is None and (missing := [name for name in names if canonical(name) not in starts]):
        raise SDEMathError(f"text: {quoted(missing[0])} has no start. Add {missing[0]}(0) = …, or give x0.")
    return SDE(
        [model.cells(name, ["dt"])[0] for name in names],
        [model.cells(name, model.noises) or ["0"] for name in names],
        [starts[canonical(name)] for name in names] if x0 is None else x0,
        {**{name: one for name, one in model.named.items() if model.is_parameter(name)}, **(parameters or {})},
        names,
        "stratonovich" if is_stratonovich else "ito" if calculus is None else calculus,
        {**{name: one for name, one in model.named.items() if not model.is_parameter(name)}, **(definitions or {})},
        tables,
        model.correlation() if correlation is None else correlation,
        bounds,
    )


def _names(given: Mapping[Any, object] | None, field: str) -> list[str]:
    if given is not None and not isinstance(given, Mapping):
        raise SDEMathError(f"{field}: must map names to their values, as a dict does.")
    return [checked_name(label_of(label), field) for label in given or ()]


def _check_count(items: Sequence[str], what: str) -> None:
    if len(items) > limits.DIMENSION:
        raise SDEMathError(f"text: has {len(items):,} {what}. The limit is {limits.DIMENSION}.")
