"""Compute gene sums directly from alignments, as coverage over the union of each gene's exons."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from monorail.evaluate.records import Numbers, Records, origins_of
from monorail.formats.intervals import Contigs, Intervals
from monorail.reference.catalog import Catalog
from monorail.reference.interval_sets import merge_within
from monorail.reference.placement import place_exons


@dataclass(frozen=True, eq=False)
class Genes:
    ids: Sequence[str]
    contigs: Contigs
    gene: Numbers  # of each stretch of exon
    start: Numbers  # on the axis of the contigs
    end: Numbers

    @classmethod
    def of_catalog(cls, catalog: Catalog) -> Self:
        """Take the genes of the catalog's first annotation, from which a simulation draws."""
        annotation = catalog.annotation(catalog.codes[0])
        genes = np.repeat(annotation.transcript_genes, np.diff(annotation.transcript_offsets))
        exons = annotation.exons.take(annotation.transcript_exons)
        return cls.of_exons(annotation.gene_ids, catalog.contigs, genes, exons)

    @classmethod
    def of_annotation(cls, path: Path, contigs: Contigs) -> Self:
        placed = place_exons([path], contigs)
        ids, genes = np.unique([each.gene.id for each in placed.transcripts], return_inverse=True)
        return cls.of_exons(ids.tolist(), contigs, genes[placed.owners], placed.exons)

    @classmethod
    def of_exons(
        cls, ids: Sequence[str], contigs: Contigs, genes: Numbers, exons: Intervals
    ) -> Self:
        rows, ends = merge_within(genes, exons.start, exons.end)
        origins = origins_of(contigs)[exons.contig[rows]]
        return cls(ids, contigs, genes[rows], origins + exons.start[rows], origins + ends)

    def sums(self, records: Records, chosen: Numbers, mates: Numbers) -> Numbers:
        """Sum the chosen records over each gene.

        `mates` has, for one record of each pair, the other's record, and otherwise -1.
        """
        owners, blocks = records.blocks_of(chosen)
        start = records.block_start[blocks]
        end = start + records.block_length[blocks]

        # Mates that overlap cover those bases once.
        paired = np.flatnonzero(mates[owners] >= 0)
        pairs, others = records.blocks_of(mates[owners[paired]])
        other_start = records.block_start[others]
        twice_start = np.maximum(start[paired[pairs]], other_start)
        twice_end = np.minimum(end[paired[pairs]], other_start + records.block_length[others])
        twice = twice_start < twice_end

        # An overlap is subtracted by adding it as a block with its start and end swapped.
        opens = np.concatenate([start, twice_end[twice]])
        closes = np.concatenate([end, twice_start[twice]])
        sums = np.zeros(len(self.ids), np.int64)
        np.add.at(sums, self.gene, self._area_after(opens) - self._area_after(closes))
        return sums

    def _area_after(self, steps: Numbers) -> Numbers:
        """Return each stretch's area under a curve that rises by one at each of `steps`."""
        steps = np.sort(steps)
        totals = np.concatenate([[0], np.cumsum(steps)])

        def area_up_to(places: Numbers) -> Numbers:
            passed = np.searchsorted(steps, places)
            area: Numbers = passed * places - totals[passed]
            return area

        return area_up_to(self.end) - area_up_to(self.start)
