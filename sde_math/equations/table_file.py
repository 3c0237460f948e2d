"""Two columns of numbers from a CSV file, as spreadsheets and people save it."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from sde_math.common.arrays import Floats
from sde_math.common.errors import SDEMathError, choose, quoted
from sde_math.common.files import read_text
from sde_math.formulas import limits
from sde_math.formulas.formula import read_integer

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_DELIMITERS = "\t;| ,"  # where two do equally well the first wins, because a comma may mark decimals
_SAMPLED_ROWS = 200
_PLAIN_SIGNS = {"−": "-", "–": "-", "’": "'", "\u200b": "", "\ufeff": ""}


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[0-9]++|[1-9][0-9]{{0,2}}(?:[ '{grouping}][0-9]{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][-+]?[0-9]++)?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_AS_PYTHON = {".": str.maketrans("", "", " ',"), ",": str.maketrans(",", ".", " '.")}


def read_columns(
    file: object, at: object = None, values: object = None, decimal: object = None
) -> tuple[Floats, Floats, list[int]]:
    """The points, the values, and the line of each. `at` and `values` choose columns, by heading or number."""
    if not isinstance(file, str | os.PathLike) or "\0" in str(file):
        raise SDEMathError(f"file: must be the name of a CSV file, not {quoted(file)}.")
    if Path(file).suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise SDEMathError(f"{file}: is a workbook. Save the sheet as CSV.")
    text = read_text(os.path.expanduser(file), limits.TABLE_FILE_BYTES)  # noqa: PTH111  (Path's raises for ~nobody)
    return columns_of_text(text, file, at, values, decimal)


def columns_of_text(
    text: str, file: object, at: object = None, values: object = None, decimal: object = None
) -> tuple[Floats, Floats, list[int]]:
    """As `read_columns`. `file` names the text in messages."""
    text = re.sub("[^\x00-\x7f²³¹⁰-⁹]", lambda sign: _plain_sign(sign[0]), text)  # 10³ must not become 103
    try:
        delimiter = max(_DELIMITERS, key=lambda candidate: _fitness(text, candidate))
        return _columns(_rows(text, delimiter), delimiter, at, values, decimal)
    except csv.Error as error:
        raise SDEMathError(f"{file}: is not a CSV file ({error}). Check that every quote is closed.") from None
    except SDEMathError as error:
        raise SDEMathError(f"{file}, {error}") from None


def _plain_sign(sign: str) -> str:
    return _PLAIN_SIGNS.get(sign, unicodedata.normalize("NFKC", sign))


def _rows(text: str, delimiter: str, most: int = limits.TABLE_ROWS + _SAMPLED_ROWS) -> list[Row]:
    """Without empty rows and comments."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, cells) for cells in reader if "".join(cells).strip() and not _is_comment(cells[0]))
    return list(islice(rows, most))


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|#+)", cell)  # a sheet's errors are none


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.strip()) for pattern in _NUMBERS.values())


def _fitness(text: str, delimiter: str) -> tuple[int, int]:
    """How many rows it makes of two numbers or more, and how few other cells it leaves in them."""
    rows = [cells for _, cells in _rows(text[:100_000], delimiter, _SAMPLED_ROWS) if _is_data(cells)]
    return len(rows), -sum(not _is_number(cell) for cells in rows for cell in cells if cell.strip())


def _columns(
    rows: list[Row], delimiter: str, at: object, values: object, decimal: object
) -> tuple[Floats, Floats, list[int]]:
    # Titles and the header come before the first row of numbers.
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        line, cells = rows[-1] if rows else (1, [])
        raise SDEMathError(
            f"line {line}: {quoted(delimiter.join(cells))} is not a row of two numbers, nor is any other. Give points "
            "and values in two columns; dates and times as numbers, such as days since the start."
        )
    above, rows = rows[:first], rows[first:]
    places = _chosen_places(rows, [cells for _, cells in above], at, values)
    for line, cells in above[-1:]:  # a damaged first row must not pass for the header
        if any(place < len(cells) and _is_number(cells[place]) for place in places):
            rows.insert(0, (line, cells))
    cells = [row[place].strip() if place < len(row) else "" for _, row in rows for place in places]
    lines = [line for line, _ in rows]
    mark = _decimal_mark(cells, lines, delimiter, decimal)
    numbers = np.array("\n".join(cells).translate(_AS_PYTHON[mark]).split("\n"), dtype=np.float64)
    for index in np.flatnonzero(~np.isfinite(numbers))[:1]:
        raise SDEMathError(f"line {lines[index // 2]}: {quoted(cells[index])} is too large. The limit is 1e308.")
    return numbers[::2], numbers[1::2], lines


def _is_data(cells: list[str]) -> bool:
    return sum(map(_is_number, cells)) > 1


def _chosen_places(rows: list[Row], above: list[list[str]], at: object, values: object) -> list[int]:
    width = max(len(cells) for _, cells in rows)
    filled = [place for place in range(width) if any(place < len(row) and row[place].strip() for _, row in rows)]
    # The header may have a row of units below it.
    headers = [[cell.strip() for cell in cells] for cells in above[-2:] if len(cells) > filled[-1]]
    if at is not None and values is not None:
        return [_place(wanted, headers, width, key) for key, wanted in (("at", at), ("values", values))]
    if len(filled) == 3 and headers and not headers[-1][filled[0]] and all(headers[-1][place] for place in filled[1:]):
        filled = filled[1:]  # the row labels that pandas and R write
    while len(filled) > 2 and not any(_is_number(cell) for _, row in rows for cell in row[filled[-1] :][:1]):
        filled.pop()  # remarks
    if at is None and values is None and len(filled) > 2:
        line, cells = next(row for row in rows if "".join(row[1][filled[2] :]).strip())
        raise SDEMathError(
            f"line {line}: has more than two columns: {quoted(' | '.join(cells))}. Choose them with 'at' and 'values', "
            "each a heading or a column's number. Decimal commas need another separator, such as a semicolon."
        )
    if at is None and values is None:
        time_is_second = any(header[filled[1]] in ("t", "time", "Time", "TIME") for header in headers)
        return filled[::-1] if time_is_second else filled
    if at is None:
        return [filled[0], _place(values, headers, width, "values")]
    place = _place(at, headers, width, "at")
    if len(others := [other for other in filled if other != place]) > 1:
        raise SDEMathError("values: is missing. Give the heading or the number of their column.")
    return [place, *others]


def _place(wanted: object, headers: list[list[str]], width: int, key: str) -> int:
    if not isinstance(wanted, str):
        return read_integer(wanted, f"{key} (the column's number)", 1, width) - 1
    headings = [(heading, place) for header in headers for place, heading in enumerate(header) if heading]
    if not headings:
        raise SDEMathError(f"{key}: there is no header to find {quoted(wanted)} in. Give the column's number.")
    name = wanted if wanted in dict(headings) else choose(wanted, dict(headings), key)
    places = {place for heading, place in headings if heading == name}
    if len(places) > 1:
        raise SDEMathError(f"{key}: several columns are headed {quoted(name)}. Give the column's number.")
    return places.pop()


def _decimal_mark(cells: Sequence[str], lines: list[int], delimiter: str, given: object) -> str:
    """The mark with which every cell is a number. There are two cells to a line."""
    marks = ".," if given is None else choose(given, ".,", "decimal")
    misfits = {
        mark: next((index for index, cell in enumerate(cells) if not _NUMBERS[mark].fullmatch(cell)), len(cells))
        for mark in marks
    }
    mark = max(marks, key=misfits.__getitem__)
    if (index := misfits[mark]) < len(cells):
        place, cell = f"line {lines[index // 2]}", cells[index]
        if _is_number(cell):
            raise SDEMathError(f"{place}: {quoted(cell)} lacks the decimal mark '{mark}' of the table. Use one mark.")
        cause = f"{quoted(cell)} is not a number" if cell else "a cell is empty"
        raise SDEMathError(f"{place}: {cause}. Give a plain number, without unit, or delete the row.")
    if len(marks) > 1 and min(misfits.values()) == len(cells):
        # Spreadsheets that group thousands with a point separate their columns by semicolons or tabs.
        for index, cell in enumerate(cells):
            if "," in cell or ("." in cell and delimiter in ";\t"):
                raise SDEMathError(
                    f"line {lines[index // 2]}: {quoted(cell)} is ambiguous: its mark may group thousands or begin "
                    """decimals. Give the table decimal = "." or decimal = ","."""
                )
    return mark
