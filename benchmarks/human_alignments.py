"""Seeded alignments on a human-sized genome, made without an aligner.

Genes are RefSeq's, from Debian's subread-data. Expression is log-normal, 15% of fragments are
intronic, 10% map to several places, and about a third of reads are spliced.
"""

import gzip
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from monorail.formats import bgzf
from monorail.formats.bam import BamHeader
from monorail.formats.intervals import Contigs
from monorail.system.parallel import available_cores, ordered_map

REFSEQ_EXONS = Path("/usr/share/doc/subread/examples/annotation/hg38_RefSeq_exon.txt.gz")
READ_LENGTH = 100
BATCH = 100_000

READ = np.dtype(
    [
        (name, "i4")
        for name in ["number", "contig", "start", "mate_start", "span", "first_block", "intron"]
    ]
    + [("flag", "u2"), ("hits", "u1")]
)
RECORD = np.dtype(
    [
        *[(name, "<i4") for name in ("size", "contig", "start")],
        *[("name_size", "u1"), ("mapq", "u1")],
        *[(name, "<u2") for name in ("bin", "operations", "flag")],
        *[(name, "<i4") for name in ("bases", "mate_contig", "mate_start", "span")],
        ("name", "u1", 12),
        ("cigar", "<u4", 3),
        ("sequence", "u1", READ_LENGTH // 2),
        ("qualities", "u1", READ_LENGTH),
        ("tag", "S3"),
        ("hits", "u1"),
    ]
)


class HumanGenes:
    def __init__(self, seed: int = 1) -> None:
        with gzip.open(REFSEQ_EXONS, "rt") as table:
            exons = pd.read_csv(table, sep="\t").sort_values(["Chr", "GeneID", "Start"])
        exons["Start"] -= 1
        lengths = exons.groupby("Chr")["End"].max() + 100_000
        self.contigs = Contigs(tuple(lengths.index), tuple(lengths.tolist()))
        self.exons = exons
        self._contig = exons["Chr"].map(self.contigs.numbers).to_numpy()
        self._start, self._end = exons["Start"].to_numpy(), exons["End"].to_numpy()
        # Exons laid end to end: a gene's one transcript is a stretch of this line.
        self._offsets = np.r_[0, np.cumsum(self._end - self._start)]
        self._first = np.flatnonzero(~exons.duplicated(["Chr", "GeneID"]))
        self._stop = np.r_[self._first[1:], len(exons)]
        self._lengths = self._offsets[self._stop] - self._offsets[self._first]
        self._rng = np.random.default_rng(seed)
        weights = self._rng.lognormal(0, 2, len(self._first)) * (self._lengths >= 400)
        self._weights = weights / weights.sum()
        self._sequences = self._rng.choice([1, 2, 4, 8], (2, 1 << 16, READ_LENGTH // 2))
        self._sequences = (self._sequences[0] << 4 | self._sequences[1]).astype(np.uint8)
        shares = [0.01, 0.04, 0.1, 0.85]
        self._qualities = self._rng.choice([2, 11, 25, 37], (1 << 16, READ_LENGTH), p=shares)

    def write_bed(self, path: Path) -> None:
        exons = self.exons.sort_values(["Chr", "Start", "End"])
        exons[["Chr", "Start", "End"]].to_csv(path, sep="\t", header=False, index=False)

    def write_gtf(self, path: Path) -> None:
        with path.open("w") as gtf:
            for gene, contig, start, end, strand in self.exons.itertuples(index=False):
                names = f'gene_id "{gene}"; transcript_id "{gene}";'
                gtf.write(f"{contig}\t.\texon\t{start + 1}\t{end}\t.\t{strand}\t.\t{names}\n")

    def batches(self, pairs: int) -> Iterator[NDArray[np.void]]:
        """Reads as an aligner gives them: mates together, fragments in no order."""
        for first in range(0, pairs, BATCH):
            yield self._draw(np.arange(first, min(first + BATCH, pairs)))

    def _draw(self, numbers: NDArray[np.int64]) -> NDArray[np.void]:
        rng, count = self._rng, len(numbers)
        gene = rng.choice(len(self._weights), count, p=self._weights)
        first, last = self._first[gene], self._stop[gene] - 1
        length = rng.normal(250, 50, count).clip(READ_LENGTH, 400).astype(int)
        shift = np.column_stack([np.zeros(count, int), length - READ_LENGTH])
        offset = self._offsets[first] + rng.integers(self._lengths[gene] - length + 1)
        # Reads drawn evenly would be spliced less often than real ones, which shun long UTRs.
        across = self._offsets[self._offsets.searchsorted(offset, "right") - 1] - rng.integers(
            1, READ_LENGTH, count
        )
        offset = np.where(
            (rng.random(count) < 0.3) & (across >= self._offsets[first]), across, offset
        )
        offset = offset[:, None] + shift
        exon = self._offsets.searchsorted(offset, "right") - 1
        start = self._start[exon] + offset - self._offsets[exon]
        first_block = np.minimum(self._end[exon] - start, READ_LENGTH)
        intron = self._start[np.minimum(exon + 1, last[:, None])] - self._end[exon]

        is_intronic = rng.random(count) < 0.15
        anywhere = rng.integers(self._start[first], self._end[last])[:, None] + shift
        start[is_intronic] = anywhere[is_intronic]
        is_spliced = (first_block < READ_LENGTH) & (intron > 0) & ~is_intronic[:, None]

        reads = np.zeros((count, 2), READ)
        reads["number"], reads["contig"] = numbers[:, None], self._contig[first][:, None]
        reads["start"], reads["mate_start"] = start, start[:, ::-1]
        reads["first_block"] = np.where(is_spliced, first_block, READ_LENGTH)
        reads["intron"] = intron * is_spliced
        span = (start + READ_LENGTH + reads["intron"]).max(axis=1) - start[:, 0]
        reads["span"] = span[:, None] * [1, -1]
        reads["flag"] = np.array([[99, 147], [163, 83]])[rng.integers(2, size=count)]
        reads["hits"] = 1 + (rng.random((count, 1)) < 0.1)
        return reads.ravel()

    def encode(self, reads: NDArray[np.void]) -> bytes:
        """BAM records."""
        records, is_spliced = np.zeros(len(reads), RECORD), reads["intron"] > 0
        for name in "contig", "start", "mate_start", "span", "flag", "hits":
            records[name] = reads[name]
        records["size"] = RECORD.itemsize - 4 - 8 * ~is_spliced
        records["mate_contig"], records["bases"] = reads["contig"], READ_LENGTH
        records["name_size"], records["tag"] = 12, b"NHC"
        records["name"][:, :11] = 48 + reads["number"][:, None] // 10 ** np.arange(10, -1, -1) % 10
        records["mapq"] = np.where(reads["hits"] == 1, 255, 3)
        records["operations"] = 1 + 2 * is_spliced
        parts = [reads["first_block"], reads["intron"], READ_LENGTH - reads["first_block"]]
        records["cigar"] = np.column_stack(parts) << 4 | [0, 3, 0]
        records["sequence"] = self._sequences[reads["start"] & 0xFFFF]
        records["qualities"] = self._qualities[(reads["number"] + reads["flag"]) & 0xFFFF]
        keep = np.ones((len(reads), RECORD.itemsize), bool)
        cigar = RECORD.fields["cigar"][1]
        keep[~is_spliced, cigar + 4 : cigar + 12] = False
        return records.view(np.uint8)[keep.ravel()].tobytes()

    def write_sorted_bam(self, path: Path, pairs: int) -> None:
        reads = np.concatenate(list(self.batches(pairs)))
        order = np.argsort(reads["contig"].astype(np.int64) << 32 | reads["start"], kind="stable")
        lines = zip(self.contigs.names, self.contigs.lengths, strict=True)
        text = "@HD\tVN:1.6\tSO:coordinate\n" + "".join(f"@SQ\tSN:{n}\tLN:{b}\n" for n, b in lines)
        blocks = ordered_map(
            lambda first: bgzf.compress(self.encode(reads[order[first : first + BATCH]]), 4),
            range(0, len(reads), BATCH),
            available_cores(),
        )
        header = bgzf.compress(BamHeader(text.encode(), self.contigs).encode())
        with path.open("wb") as bam:
            bam.writelines(chain([header], blocks, [bgzf.END_OF_FILE]))
