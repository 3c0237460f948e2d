"""How an option is declared, and how a public function gets its signature, checks and help from that."""

import dataclasses
import inspect
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, update_wrapper
from typing import Any, Literal, ParamSpec, Self, TypeVar, get_args

from sde_math.common.errors import SDEMathError, suggestion

Arguments = ParamSpec("Arguments")
Checked = TypeVar("Checked", bound="Declared")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Option:
    """The annotation of a dataclass field. The field itself gives the option's name, type and default."""

    help: str
    read: Callable[[Any, str], object] = lambda value, name: value
    """Checks a value, and returns it in the form that the program uses. That form must pass the check too."""
    label: str = ""
    """Its name in the window. An option without a label is only for the library, and has no flag or file entry."""
    from_text: Callable[[str], object] = str
    to_text: Callable[[Any], str] = str
    """These convert between a value and one line of text, as in a flag or a field of the window."""
    example: str = ""
    unset: str = ""
    """What applies if the option is not given, where the default value None does not say it."""
    is_list: bool = False
    """Its text has parts between semicolons, so its flag takes several words."""
    only: Literal["linear", "nonlinear"] | None = None
    changes_result: bool = True
    """An export records every option that changes the result."""
    file_format: int = 1
    """The first format of the problem file that has it."""

    @property
    def placeholder(self) -> str:
        return ", or such as ".join(filter(None, (self.unset, self.example)))


@dataclass(frozen=True)
class Declaration:
    name: str
    type: Any
    default: Any
    option: Option

    @property
    def is_needed(self) -> bool:
        return self.default is inspect.Parameter.empty


@dataclass(frozen=True, eq=False)
class Declared:
    """The arguments of a public function, each checked as the object is made. None stands for the default."""

    def __post_init__(self) -> None:
        for name, declared in declarations(type(self)).items():
            value = getattr(self, name)
            if value is None and not declared.is_needed:
                object.__setattr__(self, name, declared.default)
            elif value is not declared.default:
                object.__setattr__(self, name, declared.option.read(value, name))

    def without(self, *names: str) -> Self:
        """A copy in which these options have their defaults."""
        cleared: dict[str, Any] = dict.fromkeys(names)
        return dataclasses.replace(self, **cleared)

    def as_kind(self, kind: type[Checked], **changes: Any) -> Checked:
        """The options of another function, with those that the two share carried over."""
        shared = declarations(kind).keys() & declarations(type(self)).keys()
        return kind(**{name: getattr(self, name) for name in shared} | changes)


def _declarations(kind: type) -> dict[str, Declaration]:
    """Positional arguments first, then those that are needed, then each class's own before those it inherits."""
    owners = [name for owner in kind.__mro__ for name in inspect.get_annotations(owner)]

    def place(field: dataclasses.Field[Any]) -> tuple[bool, bool, int]:
        optional = field.default is not dataclasses.MISSING
        return field.kw_only is True, optional, owners.index(field.name) if optional else 0

    found = {}
    for field in sorted(dataclasses.fields(kind), key=place):
        value_type, option = get_args(field.type)
        default = inspect.Parameter.empty if field.default is dataclasses.MISSING else field.default
        found[field.name] = Declaration(field.name, value_type, default, option)
    return found


declarations: Callable[[type], dict[str, Declaration]] = cache(_declarations)


def written_options(kind: type[Declared]) -> dict[str, Declaration]:
    """The options that can be given in a file, as a flag and in the window."""
    return {name: declared for name, declared in declarations(kind).items() if declared.option.label}


_ELSEWHERE = {
    "tol": "Did you mean 'tolerance'?",
    "times": "Only solve gives results at chosen times.",
}


def taking(kind: Callable[Arguments, Checked]) -> Callable[[Callable[[Checked], Result]], Callable[Arguments, Result]]:
    """Let a function of an options object take its fields as arguments. Their help replaces `{parameters}`."""
    declared = declarations(kind)  # type: ignore[arg-type]
    given = inspect.signature(kind).parameters
    signature = inspect.Signature([given[name].replace(annotation=one.type) for name, one in declared.items()])
    missing: dict[str, Any] = {name: None for name, one in declared.items() if one.is_needed}

    def decorate(function: Callable[[Checked], Result]) -> Callable[Arguments, Result]:
        def public(*positional: Any, **named: Any) -> Result:
            for name in named.keys() - declared.keys():
                remedy = _ELSEWHERE.get(name) or suggestion(name, declared)
                raise SDEMathError(f"{name}: is not an argument of {function.__name__}. {remedy}")
            # A missing argument goes to its check, which refuses it like any other wrong one.
            return function(kind(**missing | signature.bind_partial(*positional, **named).arguments))  # type: ignore[call-arg]

        update_wrapper(public, function, assigned=("__module__", "__name__", "__qualname__"))
        result = inspect.signature(function).return_annotation
        vars(public)["__signature__"] = signature.replace(return_annotation=result)
        public.__annotations__ = {name: one.type for name, one in declared.items()} | {"return": result}
        public.__doc__ = (inspect.getdoc(function) or "").replace("{parameters}", _parameter_help(declared))
        return public

    return decorate


def _parameter_help(declared: dict[str, Declaration]) -> str:
    lines = ["Parameters", "----------"]
    for name, one in declared.items():
        shown = inspect.formatannotation(one.type)
        lines.append(f"{name} : {shown}, {'needed' if one.is_needed else f'default {one.default!r}'}")
        lines += textwrap.wrap(one.option.help, 100, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)
