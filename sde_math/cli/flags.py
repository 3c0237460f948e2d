"""Declared options as flags."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Mapping
from typing import Any

from sde_math.problem.declaring import Declaration, Declared, written_options
from sde_math.problem.options import flag_of
from sde_math.problem.readers import read_times


def add_flag(command: ArgumentParser, declared: Declaration) -> None:
    option, form = declared.option, dict[str, Any]()
    if declared.type is bool:
        form = {"action": BooleanOptionalAction}
    elif option.is_list:
        form = {"nargs": "+", "action": "extend"}
    has_default = not declared.is_needed and declared.default is not None
    remark = (
        f"Default: {option.to_text(declared.default)}." if has_default else option.example and f"[{option.example}]"
    )
    command.add_argument(flag_of(declared.name), help=f"{option.help} {remark}".replace("%", "%%"), **form)


def add_flags_of(command: ArgumentParser, kind: type[Declared]) -> None:
    for declared in written_options(kind).values():
        add_flag(command, declared)


def settings_of(kind: type[Declared], stored: Mapping[str, Any], given: Namespace) -> dict[str, Any]:
    """What a file has stored of these options, overridden by the flags."""
    declared = written_options(kind)
    settings = {name: value for name, value in stored.items() if name in declared}
    if "times" in stored and "times" not in declared and "t1" not in stored:  # the file's run ends at its last time
        settings["t1"] = read_times(stored["times"], "times")[-1]
    if getattr(given, "c", None) is not None:  # a q in the file would silence --c
        settings.pop("q", None)
    if getattr(given, "areas", None) is not None:  # an export's K belongs to its own areas
        settings.pop("area_terms", None)
    for name, one in declared.items():
        value = getattr(given, name)
        if isinstance(value, list):
            value = ";".join(value)
        if value is not None:
            settings[name] = value if isinstance(value, bool) else one.option.from_text(value) or None
    return {name: value for name, value in settings.items() if value is not None}
