"""Between files and the database: loading, exporting and verifying."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sde_math.common.errors import Cancelled, SDEMathError, quoted, warn
from sde_math.common.files import atomic_write
from sde_math.common.progress import checkpoint, note, report
from sde_math.common.settings import PathLike, coefficient_folders
from sde_math.common.wording import counted
from sde_math.legendre.csv_format import Entry, Row, ratio_text, read_entries, rows_of, text_of
from sde_math.legendre.database import FileStamp, current_database
from sde_math.legendre.exact import compute
from sde_math.legendre.indices import Weights, joined, split
from sde_math.legendre.pack import PACK_SIZE, PACK_STAMP, pack_rows

_PORTION = 20_000


@dataclass(frozen=True)
class Checked:
    """Coefficients as the definition gives them, and where the source said otherwise."""

    rows: list[Row]
    disagreements: list[str]


def check_file(path: PathLike) -> Checked:
    """Read a user's file and compute every one of its values again."""
    stage = f"Checking {Path(path).name}"
    report(stage)
    entries = read_entries(path)
    families: dict[Weights, list[Entry]] = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: entry.degrees[::-1]):
        families[entry.weights].append(entry)
    rows: list[Row] = []
    wrong = []
    for weights, members in families.items():
        for start in range(0, len(members), _PORTION):
            portion = members[start : start + _PORTION]
            values = compute(weights, [entry.degrees for entry in portion])
            rows += rows_of(weights, values)
            wrong += [(entry, values[entry.degrees]) for entry in portion if entry.value != values[entry.degrees]]
            report(stage, len(rows) / len(entries))
    return Checked(
        rows,
        [
            f"{path}, line {entry.line_number}: {joined(entry.degrees)}_{joined(entry.weights)} is given as "
            f"{quoted(ratio_text(entry.value))}, but the definition gives {quoted(ratio_text(right))}."
            for entry, right in sorted(wrong)
        ],
    )


def import_file(path: Path) -> int:
    """Load a c_*.csv file whole or not at all, and return the number of its coefficients."""
    try:
        stamp = FileStamp.of(path)
    except OSError as error:
        raise SDEMathError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    checked = check_file(path)

    def cancellable_rows() -> Iterator[Row]:
        for start in range(0, len(checked.rows), _PORTION):
            checkpoint()
            yield from checked.rows[start : start + _PORTION]

    current_database().add(cancellable_rows, stamp)
    if checked.disagreements:
        warn(
            f"{checked.disagreements[0]} The definition's value is used for this and every other that "
            f"disagrees ({len(checked.disagreements):,} in all)."
        )
    note(f"Loaded {counted(len(checked.rows), 'coefficient')} from {path.name}")
    return len(checked.rows)


def new_files() -> list[Path]:
    """The c_*.csv files in the coefficient folders that are not in the database as they stand."""
    stamps = {}
    for folder in coefficient_folders():
        with suppress(OSError):
            for path in sorted(folder.iterdir()):
                if path.name.lower().startswith("c_") and path.suffix.lower() == ".csv" and path.is_file():
                    stamps[path] = FileStamp.of(path)
    loaded = current_database().loaded_files() if stamps else set()
    return [path for path, stamp in stamps.items() if stamp not in loaded]


def needs_preparing() -> bool:
    return PACK_STAMP not in current_database().loaded_files() or bool(new_files())


def prepare(*, base_pack: bool = True) -> None:
    """Load the base pack and any new files. A bad file is a warning, and the rest goes on."""
    database = current_database()
    wants_pack = base_pack and PACK_STAMP not in database.loaded_files()
    for path in [*([None] if wants_pack else []), *new_files()]:
        try:
            if path:
                import_file(path)
            else:
                database.add(pack_rows, PACK_STAMP)
                note(f"Loaded the base pack, {PACK_SIZE:,} coefficients")
        except Cancelled:
            raise
        except SDEMathError as error:
            warn(str(error))


def export_file(path: PathLike, families: Sequence[Weights], degree: int | None = None) -> int:
    """Write families, up to a highest degree, as one c_*.csv file; return the number of coefficients."""
    written = 0
    with atomic_write(path) as stream:
        for index, weights in enumerate(families):
            report("Exporting", index / len(families))
            for page in current_database().pages(weights):
                rows = [row for row in page if degree is None or row.highest_degree <= degree]
                stream.write(text_of(rows).encode())
                written += len(rows)
        if not written:
            raise SDEMathError("family: the database holds none of these coefficients. Generate them first.")
    return written


def verify_database() -> tuple[int, list[str]]:
    """Compute every stored coefficient again and mend those that differ. Returns the count and the latter."""
    database = current_database()
    holdings = database.holdings()
    total, seen, mended = sum(holding.coefficients for holding in holdings), 0, []
    for holding in holdings:
        for page in database.pages(holding.weights):
            right = set(rows_of(holding.weights, compute(holding.weights, [split(row.degrees) for row in page])))
            if corrections := sorted(right.difference(page)):
                database.add(corrections.__iter__)
                mended += [f"{row.degrees}_{row.weights}" for row in corrections]
            seen += len(page)
            report("Verifying", seen / total)
    return seen, mended
