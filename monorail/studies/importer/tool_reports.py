"""Reading what seqtk, Megadepth, samtools and featureCounts reported on a sample."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from monorail.errors import InputError
from monorail.formats.text import read_lines
from monorail.store.run_qc import ReadQC

Row = TypeVar("Row")


def parsed_rows(path: Path, what: str, parse: Callable[[list[str]], Row]) -> Iterator[Row]:
    """Yield `parse` of the cells of each non-blank line.

    If it raises ValueError or IndexError, the error says that `what` was expected.
    """
    for number, line in read_lines(path):
        if line.strip():
            try:
                yield parse(line.split("\t"))
            except (ValueError, IndexError):
                problem = f"expected {what}, and found {line[:60]!r}"
                raise InputError.at(path, problem, "Restore the file", line=number) from None


def count(cell: str) -> int:
    if not 0 <= (value := int(cell)) < 1 << 62:
        raise ValueError(cell)
    return value


@dataclass
class _FastqCheck:
    """seqtk's report on one file."""

    min_length: int
    max_length: int
    qualities: set[str] = field(default_factory=set)
    # For all bases, then for each position: #bases, %A, %C, %G, %T, %N, avgQ and errQ.
    rows: list[list[float]] = field(default_factory=list)


def read_fastq_check(path: Path) -> ReadQC | None:
    """Combine the `seqtk fqchk -q0` reports of a run's files, which have one decimal."""
    files: list[_FastqCheck] = []

    def add(cells: list[str]) -> None:
        if lengths := re.match(r"min_len: (\d+); max_len: (\d+);", cells[0]):
            files.append(_FastqCheck(int(lengths[1]), int(lengths[2])))
        elif cells[0] == "POS":
            files[-1].qualities.update(cells[9:])
        elif cells[0] == str(len(files[-1].rows) or "ALL") and len(cells) > 8:
            files[-1].rows.append([float(cell) for cell in cells[1:9]])
        else:
            raise ValueError(cells[0])

    list(parsed_rows(path, "a line of seqtk fqchk", add))
    if any(len(file.rows) != file.max_length + 1 for file in files):
        raise InputError.at(path, "is cut short", "Restore the file")
    files = [file for file in files if file.max_length]
    return _combined(files) if files else None


def _combined(files: Sequence[_FastqCheck]) -> ReadQC:
    totals = np.array([file.rows[0] for file in files])
    bases, reads = totals[:, 0], sum(int(file.rows[1][0]) for file in files)
    *percents, mean_quality = np.average(totals[:, 1:7], axis=0, weights=bases).tolist()
    error_rate = np.average(10 ** (-totals[:, 7] / 10), weights=bases)
    longest = max(file.max_length for file in files)
    position_bases, position_scores = np.zeros(longest), np.zeros(longest)
    for positions in (np.array(file.rows[1:]) for file in files):
        position_bases[: len(positions)] += positions[:, 0]
        position_scores[: len(positions)] += positions[:, 0] * positions[:, 6]
    return ReadQC(
        reads=reads,
        bases=int(bases.sum()),
        min_length=min(file.min_length for file in files),
        max_length=longest,
        mean_length=bases.sum() / reads,
        base_percent=dict(zip("ACGTN", percents, strict=True)),
        distinct_qualities=len(set().union(*(file.qualities for file in files))),
        mean_quality=mean_quality,
        error_quality=-10 * np.log10(error_rate),
        mean_quality_by_position=(position_scores / position_bases).round(2).tolist(),
    )


def read_fragment_lengths(path: Path) -> dict[int, int]:
    def parse(cells: list[str]) -> tuple[int | str, int]:
        if cells[0] == "STAT":
            return cells[1], count(cells[2]) if cells[1] == "COUNT" else 0
        return int(cells[0]), count(cells[1])

    rows = dict(parsed_rows(path, "a fragment length and its count", parse))
    lengths = {length: n for length, n in rows.items() if isinstance(length, int)}
    if rows.get("COUNT") != sum(lengths.values()):
        raise InputError.at(path, "its rows do not add up to its COUNT", "Restore the file")
    return dict(sorted(lengths.items()))


def read_records_per_contig(path: Path) -> dict[str, int]:
    rows = dict(parsed_rows(path, "a row of samtools idxstats", lambda c: (c[0], count(c[2]))))
    if rows.pop("*", None) is None:
        raise InputError.at(path, "is cut short", "Restore the file")
    return {contig: records for contig, records in rows.items() if records}


def read_named_counts(path: Path, needed: str) -> dict[str, int]:
    """Read a featureCounts summary, or Megadepth's areas under the coverage."""

    def parse(cells: list[str]) -> tuple[str, int]:
        return cells[0], 0 if cells[0] == "Status" else count(cells[1])

    counts = dict(parsed_rows(path, "a name and a number", parse))
    if needed not in counts:
        raise InputError.at(path, f"has no line {needed}", "Restore the file")
    return counts
