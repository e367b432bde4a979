"""Genetic variation: the sites at which a population differs from the genome, and their VCF."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.formats.intervals import Intervals, genome_keys
from monorail.simulate.genome import BASES, random_bases
from monorail.simulate.settings import Settings
from monorail.simulate.transcriptome import Integers, Transcriptome, joined_ranges
from monorail.system.atomic import replacing_file

Genotypes = NDArray[np.bool_]  # haplotypes by variants

RAREST = 0.005  # Frequencies f from here to 1 have the density 1/f of neutral variants.
LONGEST_VARIANT = 8
# Indels keep this far from one another and from the ends of exons, so each acts alone.
CLEARANCE = 2 * LONGEST_VARIANT
_VCF_ROWS_PER_BATCH = 10_000
_GENOTYPE_TEXT = np.array([b"\t0|0", b"\t0|1", b"\t1|0", b"\t1|1"])


@dataclass(frozen=True, eq=False)
class Variants:
    """Variants in genome order. Each replaces `removed` with the first `added` of its `bases`."""

    removed: Intervals
    added: Integers
    bases: NDArray[np.uint8]
    frequency: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.added)

    @cached_property
    def keys(self) -> Integers:
        return genome_keys(self.removed.contig, self.removed.start)

    @cached_property
    def is_indel(self) -> NDArray[np.bool_]:
        return np.not_equal(self.added, self.removed.lengths)

    def take(self, rows: Integers | NDArray[np.bool_]) -> "Variants":
        return Variants(
            self.removed.take(rows), self.added[rows], self.bases[rows], self.frequency[rows]
        )

    def within(self, places: Intervals) -> tuple[Integers, Integers]:
        """Return the indices of each place and of each variant that starts in it, in order."""
        first = np.searchsorted(self.keys, genome_keys(places.contig, places.start))
        counts = np.searchsorted(self.keys, genome_keys(places.contig, places.end)) - first
        return np.repeat(np.arange(len(places)), counts), joined_ranges(first, counts)

    def draw_genotypes(self, rng: np.random.Generator) -> Genotypes:
        """Draw an individual's two haplotypes. With no variants, one stands for both."""
        return rng.random((2 if len(self) else 1, len(self))) < self.frequency


def simulate_variants(
    rng: np.random.Generator, transcriptome: Transcriptome, settings: Settings
) -> Variants:
    """Draw SNVs and indels inside genes, keeping clear of splice sites."""
    rate = settings.snv_rate + settings.variant_indel_rate
    mean_frequency = (1 - RAREST) / -np.log(RAREST)
    keys = _sites_in_genes(rng, transcriptome, rate / mean_frequency)
    is_indel = rng.random(len(keys)) * rate < settings.variant_indel_rate
    exons = transcriptome.molecules.exons
    edges = np.sort(
        np.concatenate([genome_keys(exons.contig, at) for at in (exons.start, exons.end)])
    )
    is_clear = _count_near(edges, keys, np.where(is_indel, CLEARANCE, 2)) == 0
    is_clear &= _count_near(keys[is_indel], keys, CLEARANCE) == is_indel
    keys, is_indel = keys[is_clear], is_indel[is_clear]

    count, contig, start = len(keys), (keys >> 32).astype(np.int32), keys & 0xFFFFFFFF
    size = np.minimum(rng.geometric(0.5, count), LONGEST_VARIANT)
    is_insertion = rng.random(count) < 0.5
    original, bases = (
        transcriptome.bases(contig, start),
        random_bases(rng, (count, LONGEST_VARIANT)),
    )
    other = BASES[(np.searchsorted(BASES, original) + rng.choice([1, 2, 2, 2, 2, 3], count)) % 4]
    bases[~is_indel, 0] = other[~is_indel]  # Two steps along ACGT is a transition.
    deleted, inserted = np.where(is_insertion, 0, size), np.where(is_insertion, size, 0)
    variants = Variants(
        removed=Intervals(contig, start, start + np.where(is_indel, deleted, 1)),
        added=np.where(is_indel, inserted, 1),
        bases=bases,
        frequency=RAREST ** rng.random(count),
    )
    return variants.take(np.isin(original, BASES))


def _sites_in_genes(
    rng: np.random.Generator, transcriptome: Transcriptome, density: float
) -> Integers:
    genes = transcriptome.genes
    starts = np.sort(genome_keys(genes.contig, genes.start))
    ends = np.sort(genome_keys(genes.contig, genes.end))
    # Starts and ends that are sorted separately cover the same bases, and make overlaps easy to
    # trim.
    starts[1:] = np.maximum(starts[1:], ends[:-1])
    stretch = np.repeat(np.arange(len(starts)), rng.poisson(density * (ends - starts)))
    return np.unique(rng.integers(starts[stretch], ends[stretch]))


def _count_near(ordered: Integers, keys: Integers, reach: Integers | int) -> Integers:
    return np.searchsorted(ordered, keys + reach, "right") - np.searchsorted(ordered, keys - reach)


def write_vcf(
    path: Path, transcriptome: Transcriptome, variants: Variants, runs: Mapping[str, Genotypes]
) -> None:
    """Write the variants that some run has, with phased genotypes."""
    contigs = transcriptome.contigs
    header = [
        "##fileformat=VCFv4.2",
        *(
            f"##contig=<ID={name},length={length}>"
            for name, length in zip(contigs.names, contigs.lengths, strict=True)
        ),
        '##INFO=<ID=AF,Number=A,Type=Float,Description="Frequency in the population">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *runs]),
    ]
    with replacing_file(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in header)
        for first in range(0, len(variants), _VCF_ROWS_PER_BATCH):
            rows = np.arange(first, min(first + _VCF_ROWS_PER_BATCH, len(variants)))
            codes = np.column_stack([2 * own[0, rows] + own[1, rows] for own in runs.values()])
            is_seen = codes.any(axis=1)
            sites = _vcf_sites(transcriptome, variants.take(rows[is_seen]))
            for site, genotypes in zip(sites, _GENOTYPE_TEXT[codes[is_seen]], strict=True):
                file.write(f"{site}\tGT{genotypes.tobytes().decode()}\n")


def _vcf_sites(transcriptome: Transcriptome, variants: Variants) -> list[str]:
    """Format the VCF's fixed columns. The alleles of an indel begin with the base before it."""
    removed, padding = variants.removed, variants.is_indel.astype(np.int64)
    shown = Intervals(removed.contig, removed.start - padding, removed.end)
    joined, ends = transcriptome.sequence(shown).tobytes().decode(), np.cumsum(shown.lengths)
    sites = []
    for row, (start, end) in enumerate(zip(ends - shown.lengths, ends, strict=True)):
        original = joined[start:end]
        added = variants.bases[row, : variants.added[row]].tobytes().decode()
        place = f"{transcriptome.contigs.names[shown.contig[row]]}\t{shown.start[row] + 1}"
        alleles = f"{original}\t{original[: padding[row]]}{added}"
        sites.append(f"{place}\t.\t{alleles}\t.\tPASS\tAF={variants.frequency[row]:.4f}")
    return sites
