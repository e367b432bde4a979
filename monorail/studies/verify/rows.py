"""Find the bases behind a matrix's rows, and sum their coverage directly from a bigWig.

This check is independent of the disjoint exons from which the matrices were made.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.formats.bigwig.reader import open_bigwig
from monorail.formats.features import STRAND_SIGNS
from monorail.formats.intervals import Intervals
from monorail.reference.catalog import Catalog
from monorail.reference.contig_names import contig_numbers
from monorail.reference.interval_sets import merge_within
from monorail.studies.requantify.features import BedRegions, Features
from monorail.summarize.regions import RegionIndex, RegionValues
from monorail.summarize.tracks import walk

_OTHER_STRAND = {"plus": STRAND_SIGNS.index("-"), "minus": STRAND_SIGNS.index("+")}


@dataclass(frozen=True)
class RowBases:
    """Some rows of a matrix, each as a set of stretches that do not overlap."""

    contig_names: Sequence[str]
    stretches: Intervals
    owners: NDArray[np.int64]  # the row that each stretch belongs to
    strands: NDArray[np.uint8]  # of each row

    def sums(self, bigwig: Path, track: str) -> NDArray[np.float64]:
        """Sum the bigWig over each row. On a strand's track, rows of the other strand get 0."""
        with open_bigwig(str(bigwig)) as file:
            numbers = contig_numbers(self.contig_names, file.contigs)
            ours = self.stretches
            placed = Intervals(numbers[ours.contig], ours.start, ours.end)
            values = RegionValues(RegionIndex(placed))
            walk(file, [values], near=placed)
        sums = np.bincount(self.owners, values.result(), len(self.strands))
        return np.where(self.strands == _OTHER_STRAND.get(track, -1), 0.0, sums)


def row_bases(features: Features, level: str, rows: NDArray[np.int64]) -> RowBases:
    """Find the bases of these rows, which must be sorted."""
    each = np.arange(len(rows))
    if isinstance(features, BedRegions):
        regions, strands = features.pieces, features.columns.numbers("strands")
        return RowBases(regions.contig_names, regions.intervals.take(rows), each, strands[rows])
    if level == "gene":
        return _gene_bases(features.catalog, features.code, rows)
    annotation, names = features.catalog.annotation(features.code), features.catalog.contigs.names
    return RowBases(names, annotation.exons.take(rows), each, annotation.exon_strands[rows])


def _gene_bases(catalog: Catalog, code: str, rows: NDArray[np.int64]) -> RowBases:
    annotation = catalog.annotation(code)
    genes = np.repeat(annotation.transcript_genes, np.diff(annotation.transcript_offsets))
    chosen = np.isin(genes, rows)
    genes, exons = genes[chosen], annotation.exons.take(annotation.transcript_exons[chosen])
    firsts, ends = merge_within(genes, exons.start, exons.end)
    unions = Intervals(exons.contig[firsts], exons.start[firsts], ends)
    owners = np.searchsorted(rows, genes[firsts])
    return RowBases(catalog.contigs.names, unions, owners, annotation.gene_strands[rows])
