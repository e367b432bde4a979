"""Write the insertions and deletions of all runs, as tables and as TopHat's BED files.

Most are errors found in a single run, so their number grows with the runs. They are therefore kept
in a scratch file and merged one window at a time, and a row lists only the runs that have it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError
from monorail.formats import gzip_blocks
from monorail.formats.intervals import Contigs
from monorail.formats.variants import read_variant_table
from monorail.store.run_folder import RunFolder
from monorail.studies.recount3.spool import Spool, spooling
from monorail.system.parallel import ordered_map

WINDOW_ROWS = 1 << 18
_BINS = 1 << 20  # The genome is cut into this many bins, and windows end at their edges.

_Numbers = NDArray[np.int64]


class _Indel(NamedTuple):
    contig: str
    position: int  # 0-based: the first deleted base, or the base after an insertion
    allele: str
    reads: int
    evidence: str


@dataclass(frozen=True)
class _Observed:
    """One run's indels of one kind."""

    rows: _Numbers  # position in the genome, index into `alleles`, and reads
    alleles: list[str]


class _Store:
    """All runs' indels of one kind."""

    def __init__(self, spool: Spool, offsets: _Numbers) -> None:
        self._spool, self._offsets = spool, offsets
        self._bin_size = int(offsets[-1]) // _BINS + 1
        self._rows_in_bin = np.zeros(int(offsets[-1]) // self._bin_size + 1, np.int64)
        self._alleles: dict[str, int] = {}
        self._stored: list[int] = []

    def add(self, observed: _Observed) -> None:
        rows, known = observed.rows, self._alleles
        numbers = [known.setdefault(allele, len(known)) for allele in observed.alleles]
        rows[:, 1] = np.array(numbers, np.int64)[rows[:, 1]]
        np.add.at(self._rows_in_bin, rows[:, 0] // self._bin_size, 1)
        self._stored.append(self._spool.put(rows))

    def windows(self, runs: Sequence[str], contigs: Contigs) -> Iterator[list[_Indel]]:
        """Yield the indels of each window, sorted by position, then by allele length and text."""
        alleles = sorted(self._alleles, key=lambda allele: (len(allele), allele))
        ranks = np.argsort([self._alleles[allele] for allele in alleles])
        for rows, run in self._rows_by_window():
            order = np.lexsort((ranks[rows[:, 1]], rows[:, 0]))
            place, allele, reads = rows[order].T
            firsts = np.flatnonzero(np.diff(place, prepend=-1) | np.diff(allele, prepend=-1))
            seen = zip(run[order].tolist(), reads.tolist(), strict=True)
            cells = [f"{runs[number]}:{count}" for number, count in seen]
            contig = self._offsets.searchsorted(place[firsts], "right") - 1
            columns = [
                contig,
                place[firsts] - self._offsets[contig],
                ranks[allele[firsts]],
                np.maximum.reduceat(reads, firsts),
                np.add.reduceat(reads, firsts),
                firsts,
                np.append(firsts[1:], len(place)),
            ]
            yield [
                _Indel(
                    contigs.names[number],
                    position,
                    alleles[rank],
                    total,
                    f"{stop - first}\t{most}\t{total}\t{','.join(cells[first:stop])}",
                )
                for number, position, rank, most, total, first, stop in zip(
                    *(column.tolist() for column in columns), strict=True
                )
            ]

    def _rows_by_window(self) -> Iterator[tuple[_Numbers, _Numbers]]:
        """Yield each window's rows, and the number of the run that each row came from."""
        window_of_bin = np.cumsum(self._rows_in_bin) // WINDOW_ROWS
        first_bins = np.flatnonzero(np.diff(window_of_bin, prepend=-1, append=-1))
        edges = first_bins * self._bin_size
        cuts = np.array([self._spool.get(n)[:, 0].searchsorted(edges) for n in self._stored])
        for firsts, stops in pairwise(cuts.T):
            bounds = zip(self._stored, firsts.tolist(), stops.tolist(), strict=True)
            if parts := [self._spool.get(n, slice(a, b)) for n, a, b in bounds if a < b]:
                yield np.concatenate(parts), np.repeat(np.arange(len(firsts)), stops - firsts)


def write_indels(
    folder: Path, runs: Sequence[RunFolder], contigs: Contigs, threads: int = 1
) -> None:
    """Write the indel files. All of the runs must have kept their variants."""
    offsets = np.cumsum([0, *contigs.lengths], dtype=np.int64)
    with spooling(folder) as spool:
        stores = {kind: _Store(spool, offsets) for kind in _KINDS}
        for by_kind in ordered_map(partial(_read, contigs, offsets), runs, threads):
            for kind, observed in by_kind.items():
                stores[kind].add(observed)
        for kind, (name, columns, table_line, bed_line) in _KINDS.items():
            header = f"chromosome\t{columns}\truns\tmax_reads\treads\treads_by_run\n"
            with (
                (folder / f"{name}.tsv.gz").open("wb") as table,
                (folder / f"{name}.bed").open("w", encoding="utf-8") as bed,
            ):
                table.write(gzip_blocks.compress(header.encode()))
                bed.write(f'track name={name} description="monorail {name}"\n')
                for indels in stores[kind].windows([run.path.name for run in runs], contigs):
                    table.write(gzip_blocks.compress("".join(map(table_line, indels)).encode()))
                    bed.writelines(map(bed_line, indels))


def _read(contigs: Contigs, offsets: _Numbers, run: RunFolder) -> dict[str, _Observed]:
    import pandas as pd

    table = pd.concat(read_variant_table(run.variants, "".join(_KINDS)))
    contig = pd.Index(contigs.names).get_indexer(pd.Index(table["contig"]))
    place = offsets[contig] + table["position"].to_numpy()
    is_astray = (contig < 0) | (place < offsets[contig]) | (place >= offsets[contig + 1])
    lengths = table["allele"][table["kind"] == "D"].unique()
    if is_astray.any() or (np.diff(place) < 0).any() or not all(map(str.isdecimal, lengths)):
        problem = "has rows that are out of order, or are not indels of the run's genome"
        raise InputError.at(run.variants, problem, "Make the run again with --keep-variants")
    observed = {}
    for kind in _KINDS:
        own = (table["kind"] == kind).to_numpy()
        codes, alleles = pd.factorize(table["allele"][own])
        rows = np.column_stack([place[own], codes, table["reads"].to_numpy()[own]])
        observed[kind] = _Observed(rows, list(alleles))
    return observed


def _insertion_row(indel: _Indel) -> str:
    return f"{indel.contig}\t{indel.position}\t{indel.allele}\t{indel.evidence}\n"


def _insertion_bed(indel: _Indel) -> str:
    before = max(indel.position - 1, 0)
    return f"{indel.contig}\t{before}\t{before}\t{indel.allele}\t{indel.reads}\n"


def _deletion_row(indel: _Indel) -> str:
    end = indel.position + int(indel.allele)
    return f"{indel.contig}\t{indel.position + 1}\t{end}\t{indel.evidence}\n"


def _deletion_bed(indel: _Indel) -> str:
    end = indel.position + int(indel.allele)
    return f"{indel.contig}\t{indel.position}\t{end}\t-\t{indel.reads}\n"


_KINDS = {
    "I": ("insertions", "after\tsequence", _insertion_row, _insertion_bed),
    "D": ("deletions", "start\tend", _deletion_row, _deletion_bed),
}
