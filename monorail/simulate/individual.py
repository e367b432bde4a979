"""One individual's RNA: the transcriptome's molecules with each haplotype's variants."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monorail.formats.intervals import Intervals
from monorail.simulate.transcriptome import Integers, Molecules, Transcriptome, joined_ranges
from monorail.simulate.variants import Genotypes, Variants

NO_INDEL = -1


@dataclass(frozen=True, eq=False)
class Blocks:
    """Stretches of RNA, cut at introns and at the individual's indels."""

    stretch: Integers
    exon: Integers  # among the transcriptome's molecules
    places: Intervals  # of inserted bases, only the length means anything
    is_inserted: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Individual:
    transcriptome: Transcriptome
    variants: Variants
    genotypes: Genotypes
    # All molecules of one haplotype, then of the next. An exon with an indel is three pieces here:
    # the bases before it, those that it adds (none, for a deletion), and those after it.
    molecules: Molecules
    exon: Integers  # per piece, as is the next
    indel: Integers

    @classmethod
    def of(
        cls, transcriptome: Transcriptome, variants: Variants, genotypes: Genotypes
    ) -> "Individual":
        molecules, exons, indels = zip(
            *(_cut_at_indels(transcriptome.molecules, variants, has) for has in genotypes),
            strict=True,
        )
        joined = sum(molecules[1:], molecules[0])
        return cls(
            transcriptome,
            variants,
            genotypes,
            joined,
            np.concatenate(exons),
            np.concatenate(indels),
        )

    def read(
        self, start: Integers, end: Integers, haplotype: Integers
    ) -> tuple[Blocks, NDArray[np.uint8]]:
        """Return the genome blocks and the bases of these stretches of the molecules' axis."""
        stretch, piece, places = self.molecules.blocks(start, end)
        bases, variants = self.transcriptome.sequence(places), self.variants
        indel, offsets = self.indel[piece], np.cumsum(places.lengths) - places.lengths

        block, variant = variants.within(places)
        is_shown = self.genotypes[haplotype[stretch[block]], variant] & ~variants.is_indel[variant]
        block, snv = block[is_shown], variant[is_shown]
        into_block = variants.removed.start[snv] - places.start[block]
        bases[offsets[block] + into_block] = variants.bases[snv, 0]

        block = np.flatnonzero(indel != NO_INDEL)
        lengths, skipped = places.lengths[block], places.start[block]
        skipped -= variants.removed.start[indel[block]]
        bases[joined_ranges(offsets[block], lengths)] = variants.bases[
            np.repeat(indel[block], lengths), joined_ranges(skipped, lengths)
        ]
        return Blocks(stretch, self.exon[piece], places, indel != NO_INDEL), bases


class _CutMolecules(NamedTuple):
    molecules: Molecules
    exon: Integers  # for each piece, the exon that it is part of
    indel: Integers  # for each piece, the variant that added it, or NO_INDEL


def _cut_at_indels(
    molecules: Molecules, variants: Variants, has: NDArray[np.bool_]
) -> _CutMolecules:
    """Cut a haplotype's molecules at its indels."""
    carried = np.flatnonzero(has & variants.is_indel)
    holder, which = variants.take(carried).within(molecules.exons)
    counts = 1 + 2 * np.bincount(holder, minlength=len(molecules.exons))
    exon = np.repeat(np.arange(len(counts)), counts)
    pieces, indel = molecules.exons.take(exon), np.full(len(exon), NO_INDEL)

    middle, own = holder + 2 * np.arange(len(holder)) + 1, carried[which]
    indel[middle] = own
    pieces.end[middle - 1] = pieces.start[middle] = variants.removed.start[own]
    pieces.end[middle] = variants.removed.start[own] + variants.added[own]
    pieces.start[middle + 1] = variants.removed.end[own]
    offsets = np.concatenate([[0], np.cumsum(counts)])[molecules.offsets]
    return _CutMolecules(Molecules(molecules.gene, offsets, pieces), exon, indel)
