"""The queries on the coefficient database."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sde_math.common.progress import checkpoint
from sde_math.common.settings import database_path
from sde_math.legendre.connection import Connection
from sde_math.legendre.csv_format import Row
from sde_math.legendre.indices import Degrees, Weights, joined, split

_PAGE = 50_000
_VALUE = "SELECT value FROM coefficient WHERE weights = ? AND highest_degree = ? AND degrees = ?"


class Holding(NamedTuple):
    """What the database has of one family."""

    weights: Weights
    coefficients: int
    complete_to: int
    """Every degree up to this one is there; −1 if none is."""
    highest_degree: int


class FileStamp(NamedTuple):
    """Tells a file that has been loaded from a new or changed one."""

    name: str
    stamp: str

    @classmethod
    def of(cls, path: Path) -> "FileStamp":
        status = path.stat()
        return cls(path.resolve().as_uri(), f"{status.st_size}:{status.st_mtime_ns}")


class Database:
    def __init__(self, path: Path) -> None:
        self.connection = Connection(path)

    def value(self, weights: Weights, degrees: Degrees) -> str | None:
        key = joined(weights), max(degrees), joined(degrees)
        found = self.connection.transaction(lambda sql: sql.execute(_VALUE, key).fetchone())
        return str(found[0]) if found else None

    def missing(self, weights: Weights, wanted: list[Degrees]) -> list[Degrees]:
        family = joined(weights)
        return self.connection.transaction(
            lambda sql: [d for d in wanted if not sql.execute(_VALUE, (family, max(d), joined(d))).fetchone()]
        )

    def count(self, weights: Weights, q: int) -> int:
        query = "SELECT count(*) FROM coefficient WHERE weights = ? AND highest_degree <= ?"
        return int(self.connection.transaction(lambda sql: sql.execute(query, (joined(weights), q)).fetchone()[0]))

    def nonzero(self, weights: Weights, q: int) -> list[tuple[str, float]]:
        """The degrees and rounded values of a family's non-zero coefficients up to q."""
        query = "SELECT degrees, rounded FROM coefficient WHERE weights = ? AND highest_degree <= ? AND rounded != 0"

        def read(sql: sqlite3.Connection) -> list[tuple[str, float]]:
            cursor, found = sql.execute(query, (joined(weights), q)), []
            while page := cursor.fetchmany(_PAGE):
                checkpoint()
                found += page
            return found

        return self.connection.transaction(read)

    def pages(self, weights: Weights) -> Iterator[list[Row]]:
        """All rows of a family, a page at a time, so that other processes are not locked out."""
        query = """SELECT * FROM coefficient WHERE weights = ? AND (highest_degree, degrees) > (?, ?)
                   ORDER BY highest_degree, degrees LIMIT ?"""
        after: tuple[int, str] = (-1, "")

        def read(sql: sqlite3.Connection) -> list[Row]:
            return list(map(Row._make, sql.execute(query, (joined(weights), *after, _PAGE))))

        while page := self.connection.transaction(read):
            yield page
            after = page[-1].highest_degree, page[-1].degrees

    def holdings(self) -> list[Holding]:
        query = "SELECT weights, highest_degree, count(*) FROM coefficient GROUP BY 1, 2 ORDER BY 1, 2"
        found: dict[Weights, Holding] = {}
        for text, degree, number in self.connection.transaction(lambda sql: sql.execute(query).fetchall()):
            weights = split(text)
            before = found.get(weights, Holding(weights, 0, -1, 0))
            total = before.coefficients + number
            complete = total == (degree + 1) ** len(weights)
            found[weights] = Holding(weights, total, degree if complete else before.complete_to, degree)
        return sorted(found.values(), key=lambda holding: (len(holding.weights), holding.weights))

    def loaded_files(self) -> set[FileStamp]:
        rows = self.connection.transaction(lambda sql: sql.execute("SELECT name, stamp FROM loaded_file").fetchall())
        return set(map(FileStamp._make, rows))

    def add(self, rows: Callable[[], Iterable[Row]], source: FileStamp | None = None) -> None:
        """Store all the rows or none. A source that has been loaded meanwhile is passed over."""

        def write(sql: sqlite3.Connection) -> None:
            if source and sql.execute("SELECT 1 FROM loaded_file WHERE name = ? AND stamp = ?", source).fetchone():
                return
            sql.executemany("INSERT OR REPLACE INTO coefficient VALUES (?, ?, ?, ?, ?)", rows())
            if source:
                sql.execute("INSERT OR REPLACE INTO loaded_file VALUES (?, ?)", source)

        self.connection.transaction(write, writes=True)

    def discard(self, weights: Weights, q: int) -> None:
        query = "DELETE FROM coefficient WHERE weights = ? AND highest_degree <= ?"
        self.connection.transaction(lambda sql: sql.execute(query, (joined(weights), q)), writes=True)


_database_at = cache(Database)


def current_database() -> Database:
    return _database_at(database_path())
