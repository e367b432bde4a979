"""Find expressed regions as derfinder does: maximal stretches whose mean is above a cutoff."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monorail.formats._integer_text import format_rows
from monorail.formats.gzip_blocks import write_gzip_blocks
from monorail.formats.intervals import Contigs, Intervals, genome_keys
from monorail.formats.steps import Steps
from monorail.reference.annotation import Annotation
from monorail.reference.interval_sets import concatenate, merge_within
from monorail.store.run_folder import RunFolder
from monorail.studies.cohort.run_steps import run_steps
from monorail.studies.recount3.spool import narrowed, spooling
from monorail.studies.recount3.transpose import Transposer
from monorail.summarize.regions import RegionIndex, RegionValues
from monorail.system.parallel import ordered_map

TILE_CELLS = 1 << 23  # matrix cells held before they go to the scratch file
BLOCK_CELLS = 1 << 18  # matrix cells turned into text at once

_Sums = NDArray[np.float64]


class RegionFinder:
    """Finds expressed regions. Call `add` with the mean's steps in order, then `result`."""

    def __init__(self, cutoff: float) -> None:
        self._cutoff = cutoff
        self._parts: list[tuple[Intervals, _Sums]] = []

    def add(self, steps: Steps) -> None:
        above = steps[steps["value"] > self._cutoff]
        start, end = above["start"].astype(np.int64), above["end"].astype(np.int64)
        stretches = Intervals(above["contig"], start, end)
        self._parts.append(_joined(stretches, above["value"] * stretches.lengths))

    def result(self) -> tuple[Intervals, _Sums]:
        """Return the regions, and the mean coverage of each."""
        stretches, areas = zip(*self._parts, strict=True)
        regions, area = _joined(concatenate(stretches), np.concatenate(areas))
        return regions, area / regions.lengths


def _joined(stretches: Intervals, areas: _Sums) -> tuple[Intervals, _Sums]:
    rows, ends = merge_within(stretches.contig, stretches.start, stretches.end)
    joined = Intervals(stretches.contig[rows], stretches.start[rows], ends)
    return joined, np.add.reduceat(areas, rows)


def write_region_bed(
    path: Path, regions: Intervals, means: _Sums, annotation: Annotation, contigs: Contigs
) -> None:
    """Write the regions as BED, with their class as the name and mean coverage as the score."""
    in_exons = _bases_within(regions, annotation.exons)
    in_genes = _bases_within(regions, annotation.genes)
    tests = {
        "exonic": in_exons == regions.lengths,
        "intronic": (in_exons == 0) & (in_genes == regions.lengths),
        "intergenic": in_genes == 0,
        "mixed": np.ones(len(regions), bool),
    }
    names, classes = list(tests), np.argmax(list(tests.values()), axis=0)
    rows = zip(regions.contig, regions.start, regions.end, classes, means, strict=True)
    with path.open("w", encoding="utf-8") as file:
        file.writelines(
            f"{contigs.names[contig]}\t{start}\t{end}\t{names[kind]}\t{mean:.6g}\n"
            for contig, start, end, kind, mean in rows
        )


def _bases_within(regions: Intervals, features: Intervals) -> NDArray[np.int64]:
    rows, ends = merge_within(features.contig, features.start, features.end)
    # An empty feature at the very start ensures that every position has a feature before it.
    starts = np.append(0, genome_keys(features.contig[rows], features.start[rows]))
    lengths = np.append(0, ends - features.start[rows])
    earlier = np.cumsum(lengths) - lengths

    def bases_before(position: NDArray[np.int64]) -> NDArray[np.int64]:
        places = genome_keys(regions.contig, position)
        last = starts.searchsorted(places, "right") - 1
        bases: NDArray[np.int64] = earlier[last] + np.minimum(places - starts[last], lengths[last])
        return bases

    return bases_before(regions.end) - bases_before(regions.start)


def write_region_matrix(
    path: Path, regions: Intervals, runs: Sequence[RunFolder], contigs: Contigs, threads: int = 1
) -> None:
    """Write each run's unscaled coverage, summed over each region."""
    index = RegionIndex(regions)

    def column(run: RunFolder) -> NDArray[Any]:
        sums = RegionValues(index)
        for steps in run_steps(run, contigs):
            sums.add(steps)
        return narrowed(sums.result().astype(np.int64))

    def as_text(block: tuple[Intervals, NDArray[Any]]) -> bytes:
        own, sums = block
        places = zip(own.contig.tolist(), own.start.tolist(), own.end.tolist(), strict=True)
        labels = (f"{contigs.names[contig]}:{start + 1}-{end}\n" for contig, start, end in places)
        return format_rows(sums, "".join(labels).encode())

    def blocks(matrix: Transposer) -> Iterator[tuple[Intervals, NDArray[Any]]]:
        first = 0
        for sums in matrix.row_blocks(BLOCK_CELLS):
            yield regions.take(slice(first, first + len(sums))), sums
            first += len(sums)

    header = "\t".join(["region", *(run.path.name for run in runs)]) + "\n"
    if not len(regions):
        write_gzip_blocks(path, header.encode(), [], as_text)
        return
    with spooling(path.parent) as spool:
        matrix, columns = Transposer(spool, len(regions)), ordered_map(column, runs, threads)
        while tile := list(islice(columns, max(1, TILE_CELLS // len(regions)))):
            matrix.add_columns(tile)
        write_gzip_blocks(path, header.encode(), blocks(matrix), as_text, threads=threads)
