"""Score one run's alignments against its true alignments."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError
from monorail.evaluate.genes import Genes
from monorail.evaluate.records import (
    SECONDARY,
    SUPPLEMENTARY,
    AlignmentFile,
    Numbers,
    Records,
    origins_of,
)
from monorail.evaluate.scores import (
    DEPTH_CLASSES,
    Accuracy,
    Agreement,
    DepthCounts,
    GeneSums,
    ReadCounts,
    Score,
)

log = logging.getLogger(__name__)

# At this quality or below, an alignment is at least as likely to be wrong as right.
MAX_AMBIGUOUS_MAPQ = 3


@dataclass(frozen=True, eq=False)
class Calls:
    """An aligner's results for a run, in the form that is compared with other aligners'."""

    placements: Numbers  # of each read's primary alignment, or 0
    junctions: Numbers  # distinct and sorted

    def agreement(self, other: "Calls") -> Agreement:
        either = (self.placements != 0) | (other.placements != 0)
        both = _count(_is_among(self.junctions, other.junctions))
        return Agreement(
            reads_of_either=_count(either),
            reads_alike=_count(either & (self.placements == other.placements)),
            junctions_of_either=len(self.junctions) + len(other.junctions) - both,
            junctions_of_both=both,
        )


def score_run(
    truth: "Path | RunTruth", bam: Path, *, genes: Genes | None = None, fasta: Path | None = None
) -> Score:
    """Score one file.

    Pass a RunTruth, which has its own genes, to reuse it for several aligners.
    """
    if not isinstance(truth, RunTruth):
        truth = RunTruth(truth, genes)
    return truth.compare(AlignmentFile(Path(bam), fasta))[0]


class RunTruth:
    """A run's true alignments. A read's number is that of its record here."""

    def __init__(self, path: Path, genes: Genes | None = None) -> None:
        self.path, self._genes = Path(path), genes
        self._true = true = AlignmentFile(self.path).read(genes.contigs if genes else None)
        self._order = np.argsort(true.key)
        self._keys = true.key[self._order]
        if not len(true) or (np.diff(self._keys) == 0).any():
            problem = "does not have one record for each read"
            raise InputError.at(path, problem, "Give the true alignments of a simulation")
        firsts = np.flatnonzero(self._keys[:-1] == self._keys[1:] ^ 1)
        self._mates = np.full(len(true), -1)  # each first mate's second mate, or -1
        self._mates[self._order[firsts]] = self._order[firsts + 1]
        self.junctions, self._depths = np.unique(true.introns, return_counts=True)
        everyone = np.arange(len(true))
        self._gene_sums = genes.sums(true, everyone, self._mates) if genes else None

    def compare(self, file: AlignmentFile) -> tuple[Score, Calls]:
        found = file.read(self._true.contigs)
        reads = self._reads_of(file, found)
        primaries = self._primaries(file, found, reads)
        self._warn_of_oddities(file, found, primaries, reads[primaries])

        owners, rows = found.introns_of(primaries)
        introns = found.introns[rows]
        junctions, depths = np.unique(introns, return_counts=True)
        is_true = _is_among(junctions, self.junctions)
        is_found = _is_among(self.junctions, junctions)
        placements = np.zeros(len(self._true), np.int64)
        placements[reads[primaries]] = found.placement[primaries]
        score = Score(
            junctions=Accuracy(len(self.junctions), len(junctions), _count(is_true)),
            overlaps=self._overlaps(introns, reads[primaries[owners]]),
            bases=self._bases(found, primaries, reads[primaries]),
            reads=self._read_counts(found, primaries, reads),
            by_depth=DepthCounts(
                *map(_by_class, (self._depths, self._depths[is_found], depths, depths[is_true]))
            ),
            gene_sums=self._compare_genes(found, primaries, reads[primaries]),
        )
        return score, Calls(placements, junctions)

    def _reads_of(self, file: AlignmentFile, found: Records) -> Numbers:
        order = np.argsort(found.key)  # Searching in order makes better use of the cache.
        places = np.searchsorted(self._keys, found.key[order]).clip(max=len(self._keys) - 1)
        reads = np.empty(len(found), np.int64)
        reads[order] = self._order[places]
        if len(strangers := np.flatnonzero(self._true.key[reads] != found.key)):
            mate = "mate 2 of " if found.key[strangers[0]] & 1 else ""
            raise InputError.at(
                file.path,
                f"{len(strangers):,} of its {len(found):,} records are of reads that are not in "
                f"{self.path}, first {mate}{file.read_name(int(strangers[0]))!r}",
                "Give the alignments of this one run of this simulation, with the names unchanged",
            )
        return reads

    def _primaries(self, file: AlignmentFile, found: Records, reads: Numbers) -> Numbers:
        """Choose one primary record for each mapped read."""
        rows = np.flatnonzero(found.is_mapped & (found.flag & (SECONDARY | SUPPLEMENTARY) == 0))
        is_repeated = np.bincount(reads[rows], minlength=len(self._true))[reads[rows]] > 1
        repeated = rows[is_repeated]
        if len(unexplained := repeated[found.hits[repeated] < 2]):
            raise InputError.at(
                file.path,
                f"read {file.read_name(int(unexplained[0]))!r} has several primary alignments",
                "Give each read once, with mates told apart by their flags or by /1 and /2",
            )
        # Some aligners flag every best hit as primary. The hash picks one, whatever their order.
        repeated = repeated[np.lexsort((found.placement[repeated], reads[repeated]))]
        picked = repeated[np.diff(reads[repeated], prepend=-1) != 0]
        return np.concatenate([rows[~is_repeated], picked])

    def _warn_of_oddities(
        self, file: AlignmentFile, found: Records, primaries: Numbers, reads: Numbers
    ) -> None:
        true = self._true
        if outside := _count(found.start[primaries] >= origins_of(true.contigs)[-1]):
            log.warning(
                f"{file.path}: reads on contigs that the simulation lacks count as misplaced: "
                f"{outside:,} in all."
            )
        if cut := _count(true.is_mapped[reads] & (found.length[primaries] != true.length[reads])):
            log.warning(
                f"{file.path}: reads of another length than was simulated are taken to be "
                f"trimmed at the 3' end: {cut:,} in all."
            )

    def _overlaps(self, introns: Numbers, reads: Numbers) -> Accuracy:
        owners, rows = self._true.introns_of(reads)
        correct = _count(introns[owners] == self._true.introns[rows])
        return Accuracy(len(self._true.introns), len(introns), correct)

    def _bases(self, found: Records, primaries: Numbers, reads: Numbers) -> Accuracy:
        true = self._true
        owners, blocks = found.blocks_of(primaries)
        # SAM holds a reverse read backwards, so what was trimmed is missing from its start.
        trimmed = true.length[reads] - found.length[primaries]
        trimmed[~found.is_reverse[primaries]] = 0
        offset = found.block_offset[blocks] + trimmed[owners]
        length = found.block_length[blocks]
        diagonal = found.block_start[blocks] - offset
        is_same_strand = found.is_reverse[primaries] == true.is_reverse[reads]

        # Compare each reported block with each true block of its read.
        ours, theirs = true.blocks_of(reads[owners])
        true_offset = true.block_offset[theirs]
        shared = np.minimum(
            (offset + length)[ours], true_offset + true.block_length[theirs]
        ) - np.maximum(offset[ours], true_offset)
        agrees = diagonal[ours] == true.block_start[theirs] - true_offset
        correct = shared[agrees & (shared > 0) & is_same_strand[owners[ours]]].sum()
        return Accuracy(int(true.block_length.sum()), int(length.sum()), int(correct))

    def _read_counts(self, found: Records, primaries: Numbers, reads: Numbers) -> ReadCounts:
        true = self._true

        def reads_with(records: Numbers | NDArray[np.bool_]) -> NDArray[np.bool_]:
            mask = np.zeros(len(true), bool)
            mask[reads[records]] = True
            return mask

        is_hit = found.is_mapped & (found.flag & SUPPLEMENTARY == 0)
        is_ambiguous = np.where(found.hits > 0, found.hits > 1, found.mapq <= MAX_AMBIGUOUS_MAPQ)
        is_secondary = found.flag & SECONDARY != 0
        has_true_ends = (
            (found.start == true.start[reads])
            & (found.end == true.end[reads])
            & (found.is_reverse == true.is_reverse[reads])
        )
        mapped = reads_with(primaries)
        multiple = mapped & reads_with(is_hit & (is_ambiguous | is_secondary))
        unique = mapped & ~multiple
        fuzzy = reads_with(is_hit & has_true_ends)
        perfect = reads_with(is_hit & (found.placement == true.placement[reads]))
        return ReadCounts(
            total=len(true),
            unique=_count(unique),
            multiple=_count(multiple),
            perfect_unique=_count(perfect & unique),
            fuzzy_unique=_count(fuzzy & unique),
            perfect_multiple=_count(perfect & multiple),
            fuzzy_multiple=_count(fuzzy & multiple),
            junk=_count(~true.is_mapped),
            junk_mapped=_count(mapped & ~true.is_mapped),
        )

    def _compare_genes(self, found: Records, primaries: Numbers, reads: Numbers) -> GeneSums | None:
        if self._genes is None or self._gene_sums is None:
            return None
        # The extra entry is for the index -1, meaning no mate.
        record_of = np.full(len(self._true) + 1, -1)
        record_of[reads] = primaries
        mates = record_of[self._mates[reads]]
        return GeneSums(self._gene_sums, self._genes.sums(found, primaries, mates))


def _count(mask: NDArray[np.bool_]) -> int:
    return int(np.count_nonzero(mask))


def _is_among(junctions: Numbers, others: Numbers) -> NDArray[np.bool_]:
    return np.isin(junctions, others, assume_unique=True, kind="sort")


def _by_class(depths: Numbers) -> Numbers:
    return np.bincount(np.digitize(depths, DEPTH_CLASSES) - 1, minlength=len(DEPTH_CLASSES))
