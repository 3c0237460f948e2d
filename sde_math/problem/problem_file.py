"""The problem file: an equation and its run settings, in TOML."""

import inspect
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import tomlkit

from sde_math.common.errors import SDEMathError, choose, quoted
from sde_math.common.files import read_text, write_text
from sde_math.common.settings import PathLike
from sde_math.equations.linear import LinearSDE
from sde_math.equations.nonlinear import SDE
from sde_math.formulas import limits
from sde_math.formulas.formula import read_integer

FORMAT = 1
RUN_KEYS = (
    *("scheme", "t0", "t1", "dt", "c", "q", "paths", "seed"),
    *("keep", "save_every", "hold", "backend", "workers", "time_limit"),
)
_SECTIONS = ("format", "title", "description", "equation", "parameters", "run", "chart")
_KINDS: dict[str, type[SDE] | type[LinearSDE]] = {"nonlinear": SDE, "linear": LinearSDE}
_LONG_DOTTED_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){50}""")
VIEWS = ("trajectories", "mean", "variance", "phase", "histogram")


@dataclass(frozen=True)
class Problem:
    """An equation with the arguments of `solve`: `solve(problem.equation, **problem.run)`."""

    equation: SDE | LinearSDE
    run: dict[str, Any] = field(default_factory=dict)
    title: str = ""
    description: str = ""
    view: str | None = None
    """The chart that shows this problem best."""

    def save(self, path: PathLike) -> None:
        write_text(path, self.to_toml())

    def to_toml(self) -> str:
        arguments = self.equation.arguments()
        parameters = arguments.pop("parameters", None)
        kind = {"kind": "linear"} if isinstance(self.equation, LinearSDE) else {}
        sections = {
            "format": FORMAT,
            "title": self.title,
            "description": self.description,
            "equation": {key: _laid_out(value) for key, value in (kind | arguments).items()},
            "parameters": parameters,
            "run": {key: value for key, value in self.run.items() if value is not None},
            "chart": self.view and {"view": self.view},
        }
        text = tomlkit.dumps({name: section for name, section in sections.items() if section})
        # tomlkit writes the escape character as TOML 1.1 does, which Python's own reader refuses.
        return re.sub(r"\\(.)", lambda m: r"\u001b" if m[1] == "e" else m[0], text)

    def to_python(self) -> str:
        """A script that solves this problem and draws it."""
        lines = ["import sde_math as sm", ""]
        if self.title:
            lines.append(f"title = {self.title!r}")
        lines.append(f"equation = sm.{type(self.equation).__name__}(")
        lines += [f"    {key}={value!r}," for key, value in self.equation.arguments().items()]
        lines += [")", "solution = sm.solve(", "    equation,"]
        lines += [f"    {key}={value!r}," for key, value in self.run.items() if value is not None]
        lines += [")", f'solution.plot({"title=title" if self.title else ""}).savefig("solution.png")', ""]
        return "\n".join(lines)


def _laid_out(value: Any) -> Any:
    is_long_matrix = isinstance(value, list) and isinstance(value[0], list) and len(repr(value)) > 70
    return tomlkit.item(value).multiline(True) if is_long_matrix else value


def load_problem(path: PathLike) -> Problem:
    """Read a problem file."""
    return problem_from_toml(read_text(path, limits.PROBLEM_FILE_BYTES), str(path))


def problem_from_toml(text: str, name: str) -> Problem:
    try:
        return _problem(_document(text))
    except SDEMathError as error:
        raise SDEMathError(f"{name}: {error}") from None


def _document(text: str) -> dict[str, Any]:
    # The TOML reader takes quadratic time over a long dotted key.
    if _LONG_DOTTED_KEY.search(text):
        raise SDEMathError("has a key that is nested too deeply. Is it a problem file?")
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads("\n".join(map(_as_toml_wants_it, text.split("\n"))))
    except tomllib.TOMLDecodeError as error:
        raise SDEMathError(_syntax_message(str(error), text)) from None
    except (RecursionError, ValueError):
        raise SDEMathError("has brackets nested too deeply, or a number too long. Is it a problem file?") from None


def _as_toml_wants_it(line: str) -> str:
    """Mend what has only one meaning: a key such as σ without quotes, and a word processor's signs."""
    line = "".join(" " if unicodedata.category(c) == "Zs" else c for c in line)
    if '"' not in line:
        line = line.replace("“", '"').replace("”", '"')
    line = re.sub(r"(?<=[\s=\[,])−(?=[0-9])", "-", line)
    return re.sub(r"^\s*+(\w++)(?=\s*+=)", lambda key: key[0] if key[1].isascii() else f'"{key[1]}"', line)


def _syntax_message(cause: str, text: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", cause)
    if not place:
        return f"is not valid TOML: {cause[:200]}. Check that every quote and bracket is closed."
    line = text.split("\n")[int(place[1]) - 1].strip()
    comma = re.search(r"=\s*-?\d+,\d", line[:200])
    mend = "Write a decimal point, not a comma." if comma else 'Formulas and words go in quotes, as in "1/3".'
    return f"line {place[1]}, {quoted(line, 60)}: is not valid TOML ({cause[: place.start()][:200]}). {mend}"


def _table(value: object, keys: Iterable[str], name: str) -> dict[str, Any]:
    """A table with its keys in their proper spelling."""
    if not isinstance(value, Mapping):
        raise SDEMathError(f"{name}: must be a section, begun by a line [{name}].")
    valid = list(keys)
    table = {}
    for typed, entry in value.items():
        key = choose(typed.replace("-", "_"), valid, name)
        if key in table:
            raise SDEMathError(f"{name}: '{key}' is given twice. Remove one.")
        table[key] = entry
    return table


def _text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise SDEMathError(f"{name}: must be text. Put it in quotes.")
    return value


def _lookup(table: object, key: str, default: object) -> object:
    items = table.items() if isinstance(table, Mapping) else ()
    return next((value for typed, value in items if typed.lower() == key), default)


def _problem(document: dict[str, Any]) -> Problem:
    # First of all, because a newer format may have keys that are unknown here.
    version = read_integer(_lookup(document, "format", FORMAT), "format", 1, 10**9)
    if version > FORMAT:
        raise SDEMathError(f"format: {version} is newer than this program reads ({FORMAT}). Update SDE-MATH.")
    sections = _table(document, _SECTIONS, "top level")
    if "equation" not in sections:
        raise SDEMathError("equation: the section is missing. Add [equation] with drift, diffusion and x0.")
    view = _table(sections.get("chart", {}), ["view"], "chart").get("view")
    return Problem(
        _equation(sections["equation"], sections.get("parameters")),
        _table(sections.get("run", {}), RUN_KEYS, "run"),
        _text(sections.get("title", ""), "title"),
        _text(sections.get("description", ""), "description"),
        None if view is None else choose(view, VIEWS, "view"),
    )


def _equation(section: object, parameters: object) -> SDE | LinearSDE:
    kind = _KINDS[choose(_lookup(section, "kind", "nonlinear"), _KINDS, "kind")]
    if kind is SDE and _lookup(section, "a", None) is not None and _lookup(section, "f", None) is not None:
        raise SDEMathError('equation: A and F belong to a linear system. Add kind = "linear".')
    signature = inspect.signature(kind).parameters
    arguments = _table(section, [*signature, "kind"], "equation")
    arguments.pop("kind", None)
    for name, parameter in signature.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise SDEMathError(f"{name}: is missing. Add it under [equation].")
    if parameters is not None and arguments.setdefault("parameters", parameters) is not parameters:
        raise SDEMathError("parameters: are given twice. Keep them under [parameters] only.")
    return kind(**arguments)
