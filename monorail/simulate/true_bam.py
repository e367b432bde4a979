"""Write true alignments as BAM. Records are built in batches, which pysam cannot do."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from monorail.formats import bgzf
from monorail.formats.bam import BamHeader
from monorail.simulate.fragments import Fragments, Kind
from monorail.simulate.reads import Letters, Reads
from monorail.simulate.transcriptome import Integers, Transcriptome

PAIRED, PROPER, UNMAPPED, MATE_UNMAPPED, REVERSED, MATE_REVERSED, FIRST = (1 << n for n in range(7))
MAPPING_QUALITY = 60
_CORE = np.dtype(
    [
        *((name, "<i4") for name in ("size", "contig", "start")),
        *((name, "u1") for name in ("name_size", "quality")),
        *((name, "<u2") for name in ("bin", "steps", "flag")),
        *((name, "<i4") for name in ("bases", "mate_contig", "mate_start", "template")),
    ]
)

# One field of every record: a row of bytes for each, and how many of those are used.
Field = tuple[Letters, Integers]


class TrueBam:
    def __init__(self, file: BinaryIO, transcriptome: Transcriptome, *, phased: bool) -> None:
        self._file, self._phased = file, phased
        tags = [f"GXZ{gene}\0".encode() for gene in transcriptome.gene_ids]
        self._gene_tags, self._tag_sizes = _rows(np.array(tags)), np.array([*map(len, tags)])
        contigs = transcriptome.contigs
        text = "@HD\tVN:1.6\tSO:unsorted\tGO:query\n" + "".join(
            f"@SQ\tSN:{name}\tLN:{length}\n"
            for name, length in zip(contigs.names, contigs.lengths, strict=True)
        )
        file.write(bgzf.compress(BamHeader(text.encode(), contigs).encode()))

    def add(self, names: Letters, fragments: Fragments, mates: Sequence[Reads]) -> None:
        count, is_mapped = len(fragments), fragments.kind != Kind.JUNK
        name = np.pad(names, [(0, 0), (0, 1)]), np.full(count, names.shape[1] + 1)
        genes, has_gene = fragments.gene, fragments.kind == Kind.SPLICED
        tags = [(self._gene_tags[genes], np.where(has_gene, self._tag_sizes[genes], 0))]
        if self._phased:
            haplotypes = _rows(np.array([b"HPC\1", b"HPC\2"])[fragments.haplotype])
            tags.append((haplotypes, np.where(is_mapped, 4, 0)))

        fields: list[Field] = []
        for number, mate in enumerate(mates):
            cigars, steps = _cigars(mate, is_mapped)
            rest = [name, (cigars, 4 * steps), *tags]
            core = _core(mates, number, is_mapped)
            core["name_size"], core["steps"] = name[1], steps
            core["size"] = _CORE.itemsize - 4 + sum(sizes for _, sizes in rest)
            fields += [(_rows(core), np.full(count, _CORE.itemsize)), *rest]
        counts = np.hstack([np.arange(rows.shape[1]) < sizes[:, None] for rows, sizes in fields])
        self._file.write(bgzf.compress(np.hstack([rows for rows, _ in fields])[counts].tobytes()))

    def finish(self) -> None:
        self._file.write(bgzf.END_OF_FILE)


def _rows(values: NDArray[Any]) -> Letters:
    return values.view(np.uint8).reshape(len(values), -1)


def _cigars(reads: Reads, is_mapped: NDArray[np.bool_]) -> tuple[Letters, Integers]:
    steps = reads.alignments.steps
    counts = np.bincount(steps.read)
    codes = np.zeros((len(counts), counts.max()), "<u4")
    codes[np.arange(counts.max()) < counts[:, None]] = steps.length << 4 | steps.operation
    return _rows(codes), np.where(is_mapped, counts, 0)


def _core(mates: Sequence[Reads], number: int, is_mapped: NDArray[np.bool_]) -> NDArray[np.void]:
    reads, core = mates[number], np.zeros(len(is_mapped), _CORE)
    own = reads.alignments
    core["contig"], core["start"] = np.where(is_mapped, [own.contig, own.start], -1)
    core["bin"] = _bins(core["start"], np.where(is_mapped, own.end, 0))
    core["quality"] = np.where(is_mapped, MAPPING_QUALITY, 0)
    core["mate_contig"] = core["mate_start"] = -1
    flag = np.where(is_mapped, np.where(reads.is_reversed, REVERSED, 0), UNMAPPED)
    if len(mates) == 2:
        other = mates[1 - number].alignments
        flag |= PAIRED | FIRST << number
        mate_strand = np.where(reads.is_reversed, 0, MATE_REVERSED)
        flag |= np.where(is_mapped, PROPER | mate_strand, MATE_UNMAPPED)
        core["mate_contig"], core["mate_start"] = (
            core["contig"],
            np.where(is_mapped, other.start, -1),
        )
        span = np.maximum(own.end, other.end) - np.minimum(own.start, other.start)
        is_right = np.where(own.start == other.start, reads.is_reversed, own.start > other.start)
        core["template"] = np.where(is_mapped, np.where(is_right, -span, span), 0)
    core["flag"] = flag
    return core


def _bins(start: Integers, end: Integers) -> Integers:
    """Return the smallest bin of a BAM index that holds each alignment."""
    bins = np.zeros(len(start), np.int64)
    for level in range(1, 6):
        shift = 29 - 3 * level
        fits = start >> shift == (end - 1) >> shift
        bins[fits] = (8**level - 1) // 7 + (start[fits] >> shift)
    return bins
