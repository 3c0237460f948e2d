"""Whether Numba is there, and how long it would take to start. Nothing here imports it."""

import hashlib
import sys
from functools import cache
from importlib import metadata
from pathlib import Path

from sde_math.common.settings import data_folder
from sde_math.formulas import primitives, special
from sde_math.integrals import ziggurat

SECONDS_TO_LOAD = 0.5
SECONDS_TO_COMPILE = 4.0
COMPILED_MARK = "compiled"
_KERNELS = f"{__package__}.kernels"


@cache
def numba_version() -> str | None:
    try:
        return metadata.version("numba")
    except metadata.PackageNotFoundError:
        return None


@cache
def _source_digest() -> str:
    # Numba itself notices changes only in the file of the function that it compiles.
    sources = [
        *sorted(Path(__file__).parent.glob("*.py")),
        *(Path(str(module.__file__)) for module in (ziggurat, primitives, special)),
    ]
    versions = f"{numba_version()} {sys.version} {__file__}".encode()
    return hashlib.sha256(b"".join([versions, *(path.read_bytes() for path in sources)])).hexdigest()[:16]


def kernel_cache() -> Path:
    return data_folder() / "kernels" / _source_digest()


def start_up_seconds() -> float:
    if hasattr(sys.modules.get(_KERNELS), "advance"):
        return 0.0
    try:
        return SECONDS_TO_LOAD if (kernel_cache() / COMPILED_MARK).exists() else SECONDS_TO_COMPILE
    except OSError:
        return SECONDS_TO_COMPILE
