"""Write a compilation's file, under a temporary name until it is complete."""

import json
import re
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monorail.errors import MonorailError
from monorail.formats.recount3_files import one_line
from monorail.query._counts import summarize
from monorail.query.rows import LEVELS, ROW, Level, Rows
from monorail.query.schema import SCHEMA, track
from monorail.reference.contig_names import plain_spelling
from monorail.studies.recount3.spool import narrowed
from monorail.system.atomic import replacing_file

BLOCK_ROWS, BLOCK_ENTRIES = 2048, 1 << 16

_MISSING = frozenset(["", "NA", "NaN", "nan"])
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,14})", re.ASCII)  # 007 is a name, and not a number.
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)


@dataclass(frozen=True)
class Sample:
    rail_id: int
    cells: Sequence[str]  # one for each field
    bigwig: str | None = None  # relative to OUT


@dataclass(frozen=True)
class Transcript:
    id: str
    gene_id: str
    gene_name: str
    source: str  # the annotation's code
    contig: str
    strand: str
    exons: Sequence[tuple[int, int]]  # 1-based, inclusive and sorted


class Writer:
    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database
        self._contigs: dict[str, int] = {}

    def note(self, key: str, value: str | int | bytes) -> None:
        self.database.execute("INSERT OR REPLACE INTO about VALUES (?, ?)", (key, value))

    def contig(self, name: str, length: int | None = None) -> int:
        """Return a contig's number, adding it if it is new.

        Replies list contigs in the order in which their rows were added.
        """
        if name not in self._contigs:
            row = len(self._contigs), name, plain_spelling(name), length
            self.database.execute("INSERT INTO contigs VALUES (?, ?, ?, ?)", row)
            self._contigs[name] = row[0]
        return self._contigs[name]

    def add_samples(self, fields: Sequence[str], samples: Iterable[Sample]) -> None:
        """Add all samples, in order of rail id. Call it once. `fields` leaves out rail_id."""
        rail_ids = []
        holders: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(len(fields) + 1)]
        for position, sample in enumerate(samples):
            cells = [one_line(cell) for cell in sample.cells]
            row = position, "\t".join(cells), sample.bigwig
            self.database.execute("INSERT INTO samples VALUES (?, ?, ?)", row)
            rail_ids.append(sample.rail_id)
            for of_field, cell in zip(holders, [str(sample.rail_id), *cells], strict=True):
                of_field[cell].append(position)
        if (np.diff(rail_ids) <= 0).any():
            raise ValueError("rail ids must ascend")
        self.note("rail_ids", np.array(rail_ids, "<i8").tobytes())
        for number, name in enumerate(["rail_id", *fields]):
            self._add_field(number, one_line(name), holders[number], len(rail_ids))

    def _add_field(self, number: int, name: str, holders: dict[str, list[int]], size: int) -> None:
        known = [text for text in holders if text not in _MISSING]
        if known and all(map(_NUMBER.fullmatch, known)):
            values = np.full(size, np.nan, "<f8")
            for text in known:
                values[holders[text]] = float(text)
            kind = "i" if all(map(_INTEGER.fullmatch, known)) else "f"
            row = number, name, kind, values.tobytes()
            self.database.execute("INSERT INTO fields VALUES (?, ?, ?, ?)", row)
            return
        self.database.execute("INSERT INTO fields VALUES (?, ?, 't', NULL)", (number, name))
        for text in filter(None, holders):
            added = self.database.execute(
                "INSERT INTO texts VALUES (NULL, ?, ?)", (number, _packed(holders[text]))
            )
            self.database.execute(
                "INSERT INTO words (rowid, text) VALUES (?, ?)", (added.lastrowid, text)
            )

    def add_groups(self, groups: Mapping[str, Sequence[int]]) -> None:
        """Add the groups that `sids` can name, each with its samples' positions."""
        rows = ((name.casefold(), name, _packed(samples)) for name, samples in groups.items())
        self.database.executemany("INSERT INTO groups VALUES (?, ?, ?)", rows)

    def add_gene(self, names: Iterable[str], contig: str, start: int, end: int) -> None:
        keys = {name.casefold(): name for name in names if name}
        rows = ((key, name, self.contig(contig), start, end) for key, name in keys.items())
        self.database.executemany("INSERT INTO genes VALUES (?, ?, ?, ?, ?)", list(rows))

    def add_transcript(self, transcript: Transcript) -> None:
        attributes = {
            "transcript_id": transcript.id,
            "gene_id": transcript.gene_id,
            "gene_name": transcript.gene_name,
            "exons": ",".join(f"{start}-{end}" for start, end in transcript.exons),
        }
        text = "".join(f'{key} "{_unquoted(value)}";' for key, value in attributes.items())
        added = self.database.execute(
            "INSERT INTO transcripts VALUES (NULL, ?, ?, ?)",
            (transcript.source, transcript.strand, text),
        )
        contig = self.contig(transcript.contig)
        span = added.lastrowid, contig, contig, transcript.exons[0][0], transcript.exons[-1][1]
        self.database.execute("INSERT INTO transcript_spans VALUES (?, ?, ?, ?, ?)", span)

    def add_rows(self, level: Level, rows: Rows) -> None:
        """Add any number of rows. Calls must be in genome order."""
        first = 0
        while first < len(rows.ids):
            fitting = np.searchsorted(rows.offsets, rows.offsets[first] + BLOCK_ENTRIES, "right")
            stop = min(max(int(fitting) - 1, first + 1), first + BLOCK_ROWS)
            self._add_block(level, rows, slice(first, stop))
            first = stop

    def _add_block(self, level: Level, rows: Rows, part: slice) -> None:
        offsets = rows.offsets[part.start : part.stop + 1].astype(np.int64)
        entries, sizes = slice(offsets[0], offsets[-1]), np.diff(offsets)
        table = np.zeros(len(sizes), ROW)
        table["id"], table["start"], table["end"] = rows.ids[part], rows.start[part], rows.end[part]
        table["samples_count"] = sizes
        table["coverage_sum"], table["coverage_median"] = summarize(sizes, rows.counts[entries])
        words: dict[str, int] = {}
        for column, note in enumerate(rows.notes):
            used, codes = np.unique(note.codes[part], return_inverse=True)
            numbers = [words.setdefault(one_line(note.words[n]), len(words)) for n in used.tolist()]
            table["notes"][:, column] = np.array(numbers)[codes]

        execute, contig = self.database.execute, self.contig(rows.contig)
        stored = LEVELS.index(level), contig, json.dumps(list(words)), table.tobytes()
        block = execute("INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?)", stored).lastrowid
        packed = (
            narrowed(a[entries].astype(np.int64)).tobytes() for a in (rows.samples, rows.counts)
        )
        execute("INSERT INTO entries VALUES (?, ?, ?, ?)", (block, int(sizes.sum()), *packed))
        span = int(table["start"].min()), int(table["end"].max())
        lane = track(level, contig)
        execute("INSERT INTO block_spans VALUES (?, ?, ?, ?, ?)", (block, lane, lane, *span))
        execute(
            "INSERT INTO ids SELECT ?, value, ? FROM json_each(?)",
            (LEVELS.index(level), block, json.dumps(table["id"].tolist())),
        )


def _packed(positions: Sequence[int]) -> bytes:
    return np.array(positions, "<u4").tobytes()


def _unquoted(text: str) -> str:
    return one_line(text).replace('"', "'")


@contextmanager
def writing(path: Path) -> Iterator[Writer]:
    try:
        with replacing_file(path) as draft, closing(sqlite3.connect(draft)) as database:
            database.executescript(
                SCHEMA + "PRAGMA journal_mode = OFF; PRAGMA cache_size = -65536;"
            )
            yield Writer(database)
            database.commit()
    except sqlite3.OperationalError as error:
        raise MonorailError(f"{path}: could not be written ({error}). It is as it was.") from None
