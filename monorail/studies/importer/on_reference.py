"""Map the original's coverage, junctions and read counts onto the rows of a reference."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.aligners.junction_rows import parse_rows
from monorail.errors import InputError, some_of
from monorail.formats.bigwig.reader import BigWig
from monorail.formats.intervals import Contigs, Intervals
from monorail.reference.annotation import Annotation
from monorail.reference.catalog import Catalog
from monorail.reference.contig_names import match_contigs, require_same_assembly
from monorail.studies.importer.tool_reports import count, parsed_rows
from monorail.summarize.regions import RegionIndex, RegionValues
from monorail.summarize.tracks import walk

SAME_GENOME = "Build the reference from the genome that the original aligned to"


@dataclass(frozen=True)
class Coverage:
    contigs: Contigs
    auc: int
    piece_sums: NDArray[np.int64]
    intron_sum: int


class CoverageSummer:
    """Sums bigWigs over a catalog's pieces and introns. Threads may share it."""

    def __init__(self, catalog: Catalog) -> None:
        self._contigs, self._regions = catalog.contigs, (catalog.pieces, catalog.introns)
        self._annotated = np.unique(catalog.pieces.contig).tolist()
        # Samples mostly list the same contigs, so the regions are sorted just once.
        self._indexes = lru_cache(maxsize=2)(self._make_indexes)

    def read(self, copy: Path, original: Path) -> Coverage:
        """Sum the bigWig at `copy`.

        Errors name `original`, which is the file that the user knows.
        """
        with copy.open("rb") as file:
            bigwig = BigWig(file, str(original))
            self._require_same_genome(original, bigwig.contigs)
            pieces, introns = values = list(map(RegionValues, self._indexes(bigwig.contigs)))
            auc = walk(bigwig, values)
        sums = pieces.result()
        if not auc.is_integer() or (sums != np.rint(sums)).any() or sums.min(initial=0) < 0:
            problem = "holds values that are not numbers of reads"
            raise InputError.at(original, problem, "Give the original's file, not a scaled one")
        return Coverage(
            bigwig.contigs, int(auc), sums.astype(np.int64), int(introns.result().sum())
        )

    def _require_same_genome(self, path: Path, theirs: Contigs) -> None:
        ours = self._contigs
        numbers = require_same_assembly(
            path, theirs, ours, owner="the reference", remedy=SAME_GENOME
        )
        # No read could align to a missing contig, so its genes would wrongly look unexpressed.
        present = set(numbers.values())
        if absent := [ours.names[number] for number in self._annotated if number not in present]:
            problem = f"lacks contigs on which the reference has genes: {some_of(absent)}"
            raise InputError.at(path, problem, SAME_GENOME)

    def _make_indexes(self, theirs: Contigs) -> list[RegionIndex]:
        their_numbers = np.full(len(self._contigs), -1, np.int32)
        for name, number in match_contigs(theirs.names, self._contigs).items():
            their_numbers[number] = theirs.numbers[name]
        return [
            RegionIndex(Intervals(their_numbers[regions.contig], regions.start, regions.end))
            for regions in self._regions
        ]


def read_junction_rows(path: Path, theirs: Contigs, ours: Contigs) -> NDArray[np.int64]:
    """Read SJ.out.tab, merging repeated junctions and dropping contigs that the reference lacks."""
    numbers = match_contigs(theirs.names, ours)

    def respelled(cells: list[str]) -> str:
        contig, (first, last, strand, *_) = cells[0], list(map(count, cells[1:]))
        length = theirs.lengths[theirs.numbers[contig]] if contig in theirs.numbers else 0
        if len(cells) != 9 or not 0 < first < last <= length or strand > 2:
            raise ValueError(contig)
        return "\t".join([ours.names[numbers[contig]], *cells[1:]]) if contig in numbers else ""

    lines = parsed_rows(path, "a row of SJ.out.tab, on one of the bigWig's contigs", respelled)
    return parse_rows("\n".join(lines).encode(), ours)


def require_same_motifs(path: Path, rows: NDArray[np.int64], motifs: NDArray[np.bytes_]) -> None:
    """Check STAR's GT-AG junctions against the reference's bases.

    This detects a different genome whose contigs have the same lengths.
    """
    canonical = np.isin(rows[:, 4], (1, 2))
    differing = motifs[canonical] != np.where(rows[canonical, 4] == 1, b"GTAG", b"CTAC")
    # Allow some differences, because releases of one assembly mask different bases.
    if 2 * differing.sum() > len(differing):
        problem = f"{differing.sum():,} of its GT-AG junctions have other bases in the reference"
        raise InputError.at(path, problem, SAME_GENOME)


def read_gene_counts(
    path: Path, annotation: Annotation, contigs: Contigs, assigned: int
) -> NDArray[np.int64]:
    """Read featureCounts' rows, each of which follows the run's name.

    The original leaves out genes without reads.
    """

    def parse(cells: list[str]) -> tuple[str, str, int, int]:
        _, gene, exon_contigs, _, _, _, length, reads = cells
        return gene, exon_contigs.partition(";")[0], count(length), count(reads)

    rows = list(parsed_rows(path, "a run's name and a row of featureCounts", parse))
    if sum(reads for *_, reads in rows) != assigned:
        problem = f"its rows do not add up to the {assigned:,} reads of its summary"
        raise InputError.at(path, problem, "Restore the file")
    places = {gene: row for row, gene in enumerate(annotation.gene_ids)}
    numbers = match_contigs({contig for _, contig, _, _ in rows}, contigs)
    annotated = set(np.unique(annotation.genes.contig).tolist())
    counts = np.zeros(len(places), np.int64)
    for gene, contig, length, reads in rows:
        if numbers.get(contig) not in annotated:  # Spike-ins have separate annotations here.
            continue
        if gene not in places or length != annotation.gene_lengths[places[gene]]:
            problem = f"has a gene {gene[:60]!r} of {length:,} bases, which {annotation.code} lacks"
            remedy = "Name the annotation that the original used with --counts, or leave that out"
            raise InputError.at(path, problem, remedy)
        counts[places[gene]] = reads
    return counts
