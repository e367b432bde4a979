"""The Python API for coverage. See docs/python.md."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from monorail.coverage import regions as region_sets
from monorail.coverage.alignments import scan
from monorail.coverage.options import DEFAULT_FILTER_OUT, Operation, ReadFilter
from monorail.errors import InputError
from monorail.formats.alignment_file import SNIFFED_SIZE, open_alignments
from monorail.formats.bed import MAX_POSITION, Regions, read_bed
from monorail.formats.bigwig.reader import is_bigwig, open_bigwig
from monorail.formats.intervals import Contigs, Intervals
from monorail.formats.locations import open_location, shown
from monorail.formats.steps import STEP, Track, values_in
from monorail.summarize.tracks import walk
from monorail.system.atomic import replacing_file
from monorail.system.parallel import available_cores

Location = str | os.PathLike[str]


class Coverage:
    """Depth along a genome, from `read_coverage`. Coordinates are 0-based and half-open."""

    def __init__(self, name: str, open_track: Callable[[], AbstractContextManager[Track]]) -> None:
        self._name, self._open = name, open_track
        with open_track() as track:
            self._contigs = track.contigs

    def __repr__(self) -> str:
        return f"<Coverage of {self._name}, contigs: {len(self._contigs):,}>"

    @property
    def contigs(self) -> dict[str, int]:
        """Each contig's length, by name."""
        return dict(zip(self._contigs.names, self._contigs.lengths, strict=True))

    def auc(self) -> float:
        """Return the coverage summed over all bases."""
        with self._open() as track:
            return walk(track)

    def values(self, contig: str, start: int = 0, end: int | None = None) -> NDArray[np.float64]:
        """Return one value for each base of the region, with 0 where there are no data."""
        if (number := self._contigs.numbers.get(contig)) is None:
            known = ", ".join(self._contigs.names[:5])
            raise InputError.at(self._name, f"has no contig {contig!r}", f"It starts with {known}")
        length = self._contigs.lengths[number]
        end = length if end is None else end
        if not 0 <= start <= end <= length:
            raise InputError(f"{contig}:{start}-{end} is not inside {contig}:0-{length}.")
        with self._open() as track:
            return values_in(track, number, start, end)

    def intervals(self) -> pd.DataFrame:
        """Return the stretches of constant value, as the columns contig, start, end and value."""
        with self._open() as track:
            steps = np.concatenate([np.empty(0, STEP), *track.steps()])
        start, end = steps["start"].astype(np.int64), steps["end"].astype(np.int64)
        table = _as_table(self._contigs.names, Intervals(steps["contig"], start, end))
        return table.assign(value=steps["value"])

    def summarize(
        self, regions: Location | pd.DataFrame | int, op: Operation = "sum"
    ) -> pd.DataFrame:
        """Return the regions, in their own order, with one more column named after `op`.

        `regions` is a BED file, a table whose first three columns are contig, start and end, or
        the size of windows that tile the genome.
        """
        if op not in get_args(Operation):
            raise InputError(f"op is {op!r}. Use one of {', '.join(get_args(Operation))}.")
        if isinstance(regions, int):
            given = _windows(self._contigs, regions)
        else:
            given = (
                _from_table(regions)
                if isinstance(regions, pd.DataFrame)
                else read_bed(Path(regions))
            )
        with self._open() as track:
            placed = region_sets.place(given, self._contigs, self._name)
            values = region_sets.summarize(track, placed, op)
        if not isinstance(regions, pd.DataFrame):
            regions = _as_table(given.contig_names, given.intervals)
        return regions.assign(**{op: values})

    def write_bigwig(self, path: Location) -> None:
        with self._open() as track, replacing_file(Path(path)) as draft, draft.open("wb") as file:
            walk(track, bigwig=file)


def read_coverage(
    file: Location,
    *,
    min_mapq: int = 0,
    filter_in: int = 0,
    filter_out: int = DEFAULT_FILTER_OUT,
    double_count: bool = False,
    fasta: Location | None = None,
    threads: int | None = None,
) -> Coverage:
    """Read the coverage of a BAM, SAM, CRAM or bigWig file, given by its path or HTTP URL.

    Alignments are read once, now. A bigWig is read as far as each later call needs. The options
    are those of `monorail coverage`; `min_mapq` selects what that calls the unique track.
    """
    location, cores = os.fspath(file), threads or available_cores()
    name, genome = shown(location), Path(fasta) if fasta else None
    with open_location(location) as stream:
        start = stream.read(SNIFFED_SIZE)
        if is_bigwig(start):
            if min_mapq or filter_in or double_count or filter_out != DEFAULT_FILTER_OUT:
                raise InputError.at(
                    name, "a bigWig has no reads to filter", "Leave those options out"
                )
            return Coverage(name, lambda: open_bigwig(location, cores))
        reads = ReadFilter(filter_in, filter_out, min_mapq, double_count)
        with open_alignments(stream, name, start=start, fasta=genome, threads=cores) as reader:
            track = scan(reader, reader.header.contigs, reads)["unique"]
    return Coverage(name, lambda: nullcontext(track))


def _as_table(contig_names: tuple[str, ...], rows: Intervals) -> pd.DataFrame:
    contig = pd.Categorical.from_codes(rows.contig, pd.Index(contig_names))
    return pd.DataFrame({"contig": contig, "start": rows.start, "end": rows.end})


def _from_table(table: pd.DataFrame) -> Regions:
    bounds = table.iloc[:, 1:3].to_numpy()
    if bounds.shape[1] < 2 or bounds.dtype.kind not in "iu":
        raise InputError("The table must start with a contig column and two of whole numbers.")
    start, end = np.ascontiguousarray(bounds.T, np.int64)
    if (is_bad := (start < 0) | (end < start) | (end > MAX_POSITION)).any():
        raise InputError(f"Row {table.index[is_bad][0]!r} of the table is not a possible region.")
    numbers, names = pd.factorize(np.array(list(map(str, table.iloc[:, 0])), object))
    return Regions(tuple(names), Intervals(numbers.astype(np.int32), start, end))


def _windows(contigs: Contigs, size: int) -> Regions:
    if size < 1:
        raise InputError(f"The window size is {size}. Give 1 or more.")
    batches = list(region_sets.windows(contigs, np.arange(len(contigs)), size))
    columns = zip(*((batch.contig, batch.start, batch.end) for batch in batches), strict=True)
    return Regions(contigs.names, Intervals(*map(np.concatenate, columns)))
