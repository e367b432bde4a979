"""Simulate sequencing: read one end of each fragment, with errors, into FASTQ."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from monorail.simulate.cigars import Alignments, align
from monorail.simulate.fragments import LONGEST_INDEL, Fragments, Kind
from monorail.simulate.genome import BASES, random_bases
from monorail.simulate.individual import Individual
from monorail.simulate.settings import Settings
from monorail.simulate.transcriptome import Integers, reverse_complement

Letters = NDArray[np.uint8]  # ASCII, one row per read

PHRED_OFFSET = 33
UNCALLED_RATE = 0.0002
INDEL_MARGIN = 8
_QUALITY_PROFILES = 2_048


@dataclass(frozen=True, eq=False)
class Reads:
    bases: Letters
    qualities: Letters
    is_reversed: NDArray[np.bool_]
    alignments: Alignments  # meaningless for junk
    # One entry per intron that a read crosses: the read, and the molecules' exon before the intron.
    spliced_read: Integers
    spliced_exon: Integers

    def as_fastq(self, names: Letters) -> bytes:
        at, plus, end = (_repeated(text, len(names)) for text in ("@", "\n+\n", "\n"))
        return np.hstack([at, names, end, self.bases, plus, self.qualities, end]).tobytes()


def read_names(run: str, numbers: Integers, digits: int) -> Letters:
    """Name the reads RUN.NUMBER. Numbers are padded, so that all names fit one matrix."""
    padded = (numbers[:, None] // 10 ** np.arange(digits)[::-1] % 10 + ord("0")).astype("u1")
    return np.hstack([_repeated(f"{run}.", len(numbers)), padded])


def _repeated(text: str, count: int) -> Letters:
    return np.tile(np.frombuffer(text.encode(), np.uint8), (count, 1))


def sequence_reads(
    rng: np.random.Generator,
    individual: Individual,
    fragments: Fragments,
    mate: int,
    settings: Settings,
) -> Reads:
    """Sequence read 1 or read 2 of each fragment."""
    count, length = len(fragments), settings.read_length
    is_reversed = fragments.is_reversed ^ (mate == 2)
    # Above zero, a deletion of that many bases; below zero, an insertion.
    indel = rng.integers(1, LONGEST_INDEL + 1, count) * rng.choice([-1, 1], count)
    indel[rng.random(count) >= settings.indel_rate * length] = 0
    span = length + indel
    start = np.where(is_reversed, fragments.end - span, fragments.start)
    blocks, joined = individual.read(start, start + span, fragments.haplotype)
    place = np.zeros(count, np.int64)
    place[indel != 0] = rng.integers(
        INDEL_MARGIN, length - INDEL_MARGIN - LONGEST_INDEL, np.count_nonzero(indel)
    )

    bases = _cut_reads(rng, joined, indel, place, length)
    bases[is_reversed] = reverse_complement(bases[is_reversed])
    half = length // 2
    foreign = np.where((fragments.kind == Kind.CHIMERIC) & (mate == 1), half, 0)
    chimeric = np.flatnonzero(foreign)
    bases[chimeric, :half] = bases[rng.integers(count, size=len(chimeric)), :half]
    junk = np.flatnonzero(fragments.kind == Kind.JUNK)
    bases[junk] = random_bases(rng, (len(junk), length))

    qualities = _qualities(rng, count, length, mate)
    _miscall(rng, bases.reshape(-1), qualities.reshape(-1), settings)
    native = np.where(is_reversed, 0, foreign), np.where(is_reversed, length - foreign, length)
    alignments = align(blocks, indel, place, native, length)
    spliced = np.flatnonzero((np.diff(blocks.stretch) == 0) & (np.diff(blocks.exon) != 0))
    return Reads(
        bases, qualities, is_reversed, alignments, blocks.stretch[spliced], blocks.exon[spliced]
    )


def _cut_reads(
    rng: np.random.Generator, joined: Letters, indel: Integers, places: Integers, length: int
) -> Letters:
    """Split the joined stretches of genome into rows of one length, by making their indels."""
    joined = np.concatenate([joined, np.zeros(LONGEST_INDEL, np.uint8)])
    offsets = np.cumsum(length + indel) - (length + indel)
    bases: Letters = sliding_window_view(joined, length)[offsets]

    rows = np.flatnonzero(indel)
    size, place, column = indel[rows, None], places[rows, None], np.arange(length)
    shifted = joined[offsets[rows, None] + column + np.where(column >= place, size, 0)]
    is_inserted = (column >= place) & (column < place - size)
    bases[rows] = np.where(is_inserted, random_bases(rng, shifted.shape), shifted)
    return bases


def _qualities(rng: np.random.Generator, count: int, length: int, mate: int) -> Letters:
    """Draw quality scores that fall along the read, more so in read 2.

    For speed, reads share a pool of profiles.
    """
    profiles = min(count, _QUALITY_PROFILES)
    sag = rng.exponential(3 + 2 * mate, (profiles, 1)) * np.linspace(0, 1, length) ** 2
    scores = np.clip(41 - sag - rng.exponential(2.5, (profiles, length)), 8, 41)
    pool = (scores.round() + PHRED_OFFSET).astype(np.uint8)
    return pool[rng.integers(profiles, size=count)]


def _miscall(
    rng: np.random.Generator, bases: Letters, qualities: Letters, settings: Settings
) -> None:
    rate, length = settings.error_rate, settings.read_length
    wrong = rng.integers(len(bases), size=rng.binomial(len(bases), rate))
    if settings.error_growth != 1:
        weights = np.geomspace(1, settings.error_growth, length)
        wrong += rng.choice(length, len(wrong), p=weights / weights.sum()) - wrong % length
    other = np.searchsorted(BASES, bases[wrong]) + rng.integers(1, 4, len(wrong))
    bases[wrong] = BASES[other % 4]
    qualities[wrong] = rng.integers(5, 25, len(wrong)) + PHRED_OFFSET
    if rate:
        uncalled = rng.integers(len(bases), size=rng.binomial(len(bases), UNCALLED_RATE))
        bases[uncalled] = ord("N")
        qualities[uncalled] = 2 + PHRED_OFFSET
