"""Compute the true CIGARs of simulated reads, for a whole batch at once."""

from dataclasses import dataclass

import numpy as np

from monorail.simulate.individual import Blocks
from monorail.simulate.transcriptome import Integers

M, I, D, N, S = range(5)  # noqa: E741 (SAM's letters, with BAM's codes)


@dataclass(frozen=True, eq=False)
class Steps:
    """The CIGAR operations of many reads, read after read."""

    read: Integers
    operation: Integers
    length: Integers

    @classmethod
    def weave(cls, read: Integers, *parts: tuple[Integers | int, Integers]) -> "Steps":
        """Interleave parts, taking an operation and a length from each for each entry of `read`.

        Operations of length 0 are dropped.
        """
        operations = np.column_stack([np.broadcast_to(part[0], len(read)) for part in parts])
        lengths = np.column_stack([part[1] for part in parts])
        kept = np.flatnonzero(lengths)
        return cls(read[kept // len(parts)], operations.ravel()[kept], lengths.ravel()[kept])

    @property
    def in_read(self) -> Integers:
        return np.where(self.operation <= I, self.length, 0)

    @property
    def in_genome(self) -> Integers:
        return np.where((self.operation == I) | (self.operation == S), 0, self.length)

    def before(self, amounts: Integers) -> Integers:
        """Return, for each step, the sum of `amounts` over the earlier steps of its read."""
        sums: Integers = np.cumsum(amounts) - amounts
        return sums - sums[_firsts(self.read)][self.read]

    def merged(self) -> "Steps":
        firsts = _firsts(self.read * (S + 1) + self.operation)
        return Steps(
            self.read[firsts], self.operation[firsts], np.add.reduceat(self.length, firsts)
        )


@dataclass(frozen=True, eq=False)
class Alignments:
    contig: Integers
    start: Integers
    end: Integers
    steps: Steps


def align(
    blocks: Blocks, indel: Integers, place: Integers, native: tuple[Integers, Integers], length: int
) -> Alignments:
    """Compute the alignments of reads of one length. Positions count along the genome.

    Each read is a stretch of `blocks` from which the sequencer dropped `indel` bases at `place`, or
    added some if that is negative. Bases outside the `native` range come from elsewhere.
    """
    steps = _with_indels(_steps_of(blocks), indel, place)
    # Inserted bases that open a stretch lie just before the block that follows them.
    anchors = _firsts(blocks.stretch)
    anchors += blocks.is_inserted[anchors]
    start, steps = _clipped(steps, blocks.places.start[anchors], native, length)
    end = start + np.add.reduceat(steps.in_genome, _firsts(steps.read))
    return Alignments(blocks.places.contig[anchors].astype(np.int64), start, end, steps.merged())


def _firsts(values: Integers) -> Integers:
    """Return the index at which each stretch of equal values begins."""
    return np.flatnonzero(np.diff(values, prepend=-1))


def _steps_of(blocks: Blocks) -> Steps:
    """Turn blocks into CIGAR steps. A gap is an intron or, inside one exon, a deletion."""
    places, aligned = blocks.places, np.flatnonzero(~blocks.is_inserted)
    continues = np.diff(blocks.stretch[aligned]) == 0
    before, after = aligned[:-1][continues], aligned[1:][continues]
    gap, kind = np.zeros(len(places), np.int64), np.full(len(places), N)
    gap[after] = places.start[after] - places.end[before]
    kind[after[blocks.exon[before] == blocks.exon[after]]] = D
    own = np.where(blocks.is_inserted, I, M)
    return Steps.weave(blocks.stretch, (kind, gap), (own, places.lengths))


def _with_indels(steps: Steps, indel: Integers, place: Integers) -> Steps:
    size, bases = indel[steps.read], steps.in_read
    into = place[steps.read] - steps.before(bases)
    head = np.clip(into, 0, bases)
    dropped = np.clip(into + np.maximum(size, 0), 0, bases) - head
    return Steps.weave(
        steps.read,
        (steps.operation, head),
        (D, np.where(steps.operation == M, dropped, 0)),
        (I, np.maximum(-size, 0) * ((into >= 0) & (into < bases))),
        (steps.operation, steps.length - head - dropped),
    )


def _clipped(
    steps: Steps, start: Integers, native: tuple[Integers, Integers], length: int
) -> tuple[Integers, Steps]:
    """Soft-clip what lies outside the first and last native base that is on the genome."""
    bases = steps.in_read
    offset = steps.before(bases)
    low, high = (np.clip(bound[steps.read] - offset, 0, bases) for bound in native)
    matches = np.flatnonzero((steps.operation == M) & (high > low))
    bounds = _firsts(steps.read[matches])
    first, last = matches[bounds], matches[np.append(bounds[1:], len(matches)) - 1]

    step = np.arange(len(bases))
    kept = np.where(bases, high - low, steps.length)
    kept[(step < first[steps.read]) | (step > last[steps.read])] = 0
    opening, closing = np.zeros((2, len(bases)), np.int64)
    opening[first], closing[last] = (offset + low)[first], length - (offset + high)[last]
    return (
        start + (steps.before(steps.in_genome) + low)[first],
        Steps.weave(steps.read, (S, opening), (steps.operation, kept), (S, closing)),
    )
