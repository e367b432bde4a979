"""Write the text formats of the recount3 tree: sums, junctions and metadata tables.

The writers take their rows in blocks, so that no matrix has to fit in memory.
"""

import gzip
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError
from monorail.formats._integer_text import format_rows
from monorail.formats.columns_text import Coded, format_columns
from monorail.formats.gzip_blocks import write_gzip, write_gzip_blocks

Matrix = NDArray[np.int64]
Sums = NDArray[Any]  # int64, or float64 where a bigWig from elsewhere holds fractions

ROW_HEADINGS = {
    "gene": "gene_id",
    "exon": "chromosome|start_1base|end_1base|strand",
    "region": "region",
}
JUNCTION_COLUMNS = (
    "chromosome",
    "start",
    "end",
    "length",
    "strand",
    "annotated",
    "left_motif",
    "right_motif",
    "left_annotated",
    "right_annotated",
)

# Tabs, and every character that some reader treats as the end of a line or file.
_BREAKS = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029]+")


def write_sums(
    path: Path,
    blocks: Iterable[Sums],
    *,
    level: str,
    code: str,
    date: datetime,
    row_names: Sequence[str],
    runs: Sequence[str],
    threads: int = 1,
) -> None:
    """Write a gene, exon or region matrix from consecutive blocks of its rows."""

    def named_blocks() -> Iterator[tuple[Sums, bytes]]:
        first = 0
        for block in blocks:
            yield block, "\n".join([*row_names[first : first + len(block)], ""]).encode()
            first += len(block)

    header = _lines(
        [
            [f"##annotation={code}"],
            [f"##date.generated={date:%Y-%m-%d %H:%M:%S}"],
            [ROW_HEADINGS[level], *runs],
        ]
    )
    write_gzip_blocks(
        path, header, named_blocks(), lambda named: _format_sums(*named), threads=threads
    )


def _format_sums(block: Sums, names: bytes) -> bytes:
    if block.dtype.kind == "i":
        return format_rows(block, names)
    # `repr` gives the shortest text that reads back as the same number.
    rows = zip(names.decode().split("\n"), block.tolist(), strict=False)
    return _lines([name, *(repr(value).removesuffix(".0") for value in row)] for name, row in rows)


def write_junction_counts(
    path: Path, blocks: Iterable[Matrix], *, shape: tuple[int, int], entries: int, threads: int = 1
) -> None:
    """Write the MM file from blocks of (junction, run, reads). Junctions and runs count from 1."""
    header = (
        f"%%MatrixMarket matrix coordinate integer general\n{shape[0]}\t{shape[1]}\t{entries}\n"
    )
    write_gzip_blocks(path, header.encode(), blocks, format_rows, threads=threads)


def write_junction_ranges(
    path: Path, blocks: Iterable[Mapping[str, Matrix | Coded]], *, threads: int = 1
) -> None:
    """Write the RR file from blocks that have each of JUNCTION_COLUMNS."""

    def as_text(block: Mapping[str, Matrix | Coded]) -> bytes:
        return format_columns([block[name] for name in JUNCTION_COLUMNS])

    write_gzip_blocks(path, _lines([JUNCTION_COLUMNS]), blocks, as_text, threads=threads)


def write_junction_ids(path: Path, rail_ids: Iterable[int]) -> None:
    write_gzip(path, _lines([["rail_id"], *([str(rail_id)] for rail_id in rail_ids)]))


def write_table(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    """Write a metadata table. Its columns are the keys of the first row."""
    lines: list[bytes] = []
    for row in rows:
        if not lines:
            columns = list(row)
            lines.append(_lines([columns]))
        lines.append(_lines([[one_line(str(row[column])) for column in columns]]))
    write_gzip(path, b"".join(lines))


def joined_tables(paths: Iterable[Path]) -> bytes:
    """Concatenate tables that have the same columns, keeping only the first header."""
    parts: list[bytes] = []
    for path in paths:
        try:
            text = gzip.decompress(path.read_bytes())
        except (OSError, EOFError, zlib.error) as error:
            raise InputError.at(
                path, f"is missing or damaged ({error})", "Remove it and aggregate again"
            ) from None
        parts.append(text.partition(b"\n")[2] if parts else text)
    return b"".join(parts)


def one_line(text: str) -> str:
    return _BREAKS.sub(" ", text).strip()


def join_attributes(samples: Sequence[Mapping[str, str]]) -> list[str]:
    """Pack each sample's attributes into one cell, as `name;;value|name;;value`.

    The format has no escapes, so separators inside the text are replaced. Every cell lists every
    name in the same order, because the R client matches attributes by position.
    """

    def plain(text: str) -> str:
        return re.sub(";;+", ";", one_line(text)).replace("|", "/")

    names = sorted({name for sample in samples for name in sample})
    labels = {name: plain(name).rstrip("; ") or "_" for name in names}
    return [
        "|".join(f"{label};;{plain(sample.get(name, ''))}" for name, label in labels.items())
        for sample in samples
    ]


def split_attributes(cell: str) -> dict[str, str] | None:
    """Unpack a cell that `join_attributes` made. Returns None for text in another form."""
    pairs = [entry.partition(";;") for entry in cell.split("|")]
    if not all(separator for _, separator, _ in pairs):
        return None
    return {name: value for name, _, value in pairs}


def _lines(rows: Iterable[Iterable[str]]) -> bytes:
    return "".join(["\t".join(row) + "\n" for row in rows]).encode()
