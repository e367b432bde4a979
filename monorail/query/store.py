"""Read a compilation's file. Each request has its own Compilation object."""

import json
import sqlite3
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monorail.errors import DamagedData, InputError, MonorailError
from monorail.query.connections import Connections
from monorail.query.rows import LEVELS, ROW, Block, Entries, Level
from monorail.query.schema import APPLICATION_ID, FORMAT_VERSION, track

_REMEDY = "Restore it, or remove it and run monorail index, which gives the junctions new ids"


@dataclass(frozen=True)
class Place:
    """A stretch of one contig. Coordinates are 1-based and inclusive."""

    contig: int
    start: int
    end: int


@dataclass(frozen=True)
class Field:
    number: int
    name: str
    type: str  # i for integers, f for other numbers, t for text


class Cancelled(Exception):
    """The client has stopped waiting for the answer."""


class Compilation:
    """An open compilation. Only one thread at a time may use it."""

    def __init__(self, path: Path, database: sqlite3.Connection) -> None:
        self.path, self.name, self._database = path, path.stem, database
        self.out = path.parents[1]
        self.chosen: dict[tuple[str, bool], NDArray[np.float64]] = {}  # scores, by sample filter
        self.is_wanted: Callable[[], bool] = lambda: True

    def select(self, sql: str, *values: object) -> list[Any]:
        if not self.is_wanted():
            raise Cancelled
        return self._database.execute(sql, values).fetchall()

    def about(self, key: str) -> Any:
        found = self.select("SELECT value FROM about WHERE key = ?", key)
        return found[0][0] if found else None

    @cached_property
    def rail_ids(self) -> NDArray[np.int64]:
        """The sorted rail ids. Other code refers to a sample by its position here."""
        return np.frombuffer(self.about("rail_ids"), "<i8")

    @cached_property
    def fields(self) -> list[Field]:
        """The metadata fields, of which the first is rail_id."""
        return [Field(*row) for row in self.select("SELECT number, name, type FROM fields")]

    def contig(self, number: int) -> tuple[str, int | None]:
        """Return a contig's name, and its length if that is known."""
        name, length = self.select("SELECT name, length FROM contigs WHERE number = ?", number)[0]
        return name, length

    def has(self, level: Level) -> bool:
        return bool(self.select("SELECT 1 FROM ids WHERE level = ? LIMIT 1", LEVELS.index(level)))

    def blocks_near(self, level: Level, place: Place) -> list[int]:
        lane = track(level, place.contig)
        found = self.select(
            "SELECT id FROM block_spans"
            " WHERE track <= ? AND track_again >= ? AND start <= ? AND stop >= ?",
            *(lane, lane, place.end, place.start),
        )
        return [number for (number,) in found]

    def blocks_with(self, level: Level, ids: Collection[int]) -> list[int]:
        found = self.select(
            "SELECT DISTINCT block FROM ids"
            " WHERE level = ? AND id IN (SELECT value FROM json_each(?)) ORDER BY block",
            *(LEVELS.index(level), json.dumps(list(ids))),
        )
        return [number for (number,) in found]

    def all_blocks(self, level: Level) -> list[int]:
        """Return the numbers of a level's blocks, in genome order."""
        found = self.select(
            "SELECT id FROM block_spans WHERE track % ? = ? ORDER BY id",
            *(len(LEVELS), LEVELS.index(level)),
        )
        return [number for (number,) in found]

    def block(self, number: int) -> Block:
        ((contig, words, packed),) = self.select(
            "SELECT name, words, rows FROM blocks JOIN contigs ON number = contig WHERE id = ?",
            number,
        )
        rows = np.frombuffer(packed, ROW)
        sizes = rows["samples_count"].astype(np.int64)
        return Block(number, contig, rows, json.loads(words), np.cumsum(sizes) - sizes)

    def entries(self, block: Block) -> Entries:
        ((size, samples, counts),) = self.select(
            "SELECT size, samples, counts FROM entries WHERE block = ?", block.number
        )
        return Entries(_unpacked(samples, size, np.uint32), _unpacked(counts, size, np.int64))

    def sample_cells(self, positions: Sequence[int]) -> list[str]:
        """Return each sample's metadata as tab-separated text, without its rail id."""
        return self._of_samples("cells", positions)

    def bigwigs(self, positions: Sequence[int]) -> list[Path | None]:
        return [name and self.out / name for name in self._of_samples("bigwig", positions)]

    def _of_samples(self, column: str, positions: Sequence[int]) -> list[Any]:
        found = self.select(
            f"SELECT {column} FROM json_each(?) CROSS JOIN samples ON position = value",
            json.dumps(list(positions)),
        )
        return [value for (value,) in found]


def _unpacked(packed: bytes, size: int, kind: type[np.integer[Any]]) -> NDArray[Any]:
    width = len(packed) // size if size else 1
    if width not in (1, 2, 4, 8) or len(packed) != width * size:
        raise DamagedData("a block has the wrong size")
    return np.frombuffer(packed, f"<u{width}").astype(kind)


@contextmanager
def open_compilation(path: Path, connections: Connections | None = None) -> Iterator[Compilation]:
    """Open a compilation. It is unaffected if `monorail index` replaces the file meanwhile."""
    try:
        with (connections or Connections()).to(path) as database:
            compilation = Compilation(path.absolute(), database)
            if compilation.select("PRAGMA application_id") != [(APPLICATION_ID,)]:
                raise InputError.at(path, "is not a compilation", _REMEDY)
            if (version := compilation.select("PRAGMA user_version")[0][0]) > FORMAT_VERSION:
                problem = f"has format version {version}, and this release reads {FORMAT_VERSION}"
                raise InputError.at(path, problem, "Upgrade monorail")
            yield compilation
    except (sqlite3.DatabaseError, DamagedData) as error:
        raise MonorailError(f"{path}: is missing or damaged ({error}). {_REMEDY}.") from None
