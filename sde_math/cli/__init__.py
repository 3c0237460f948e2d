"""The command line. Read arguments.py first, and then run.py.

Each command is a module of the same name with a function `run`. It is imported only when it is needed, so that --help
answers at once. The commands share flags.py for their inputs, outputs.py for their results and console.py for progress.
"""

import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType

from sde_math.cli.arguments import parse
from sde_math.cli.console import console
from sde_math.common.crashes import describe_error
from sde_math.common.errors import SDEMathError, choose
from sde_math.common.paths import user_path
from sde_math.common.settings import configure
from sde_math.common.wording import speaking_to

_SETTINGS = ("DATABASE", "COEFFICIENT_FOLDERS", "WORKERS", "PORTION_SIZE")
_REFUSED, _INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None, config: ModuleType | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        with console(), speaking_to("command"):
            given = parse(list(sys.argv[1:] if arguments is None else arguments))
            if config:
                _apply(config)
            status: int = _imported(given.command, is_own_process=arguments is None).run(given)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # the program that reads the output, such as head, has closed the pipe
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        print(f"error: {describe_error(error)}", file=sys.stderr)
        return _REFUSED if isinstance(error, SDEMathError) else 1


def _imported(command: str, *, is_own_process: bool) -> ModuleType:
    """Modules live until the end. Searching them for garbage would add a tenth to the time of a short command."""
    if not is_own_process:
        return import_module(f"sde_math.cli.{command}")
    gc.disable()
    try:
        return import_module(f"sde_math.cli.{command}")
    finally:
        gc.freeze()
        gc.enable()


def _apply(config: ModuleType) -> None:
    folder = Path(config.__file__ or ".").parent

    def anchored(value: object, name: str) -> object:
        """Resolve relative paths from the folder of config.py, not from the current folder."""
        if isinstance(value, list | tuple):
            return [anchored(item, name) for item in value]
        return folder / user_path(value, name) if isinstance(value, str | Path) else value

    try:
        settings = {choose(name, _SETTINGS, "name").lower(): v for name, v in vars(config).items() if name.isupper()}
        for name in settings.keys() & {"database", "coefficient_folders"}:
            settings[name] = anchored(settings[name], name)
        configure(**settings)
    except SDEMathError as error:
        raise SDEMathError(f"config.py, {error}") from None
