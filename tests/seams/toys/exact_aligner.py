"""A toy aligner: single reads, forward strand, exact matches, and at most one GT-AG intron."""

import re

import pysam

from monorail.aligners.interface import Aligner, LibraryReport
from monorail.aligners.splices import RecordCounter
from monorail.formats import bgzf
from monorail.formats.bam import BamReader


class Exact(Aligner):
    name, title = "toy", "Toy"
    other_files = (r"logs/toy\.txt",)
    longest_read = 100

    def build_index(self, fasta, contigs, index, threads):
        with pysam.FastxFile(str(fasta)) as genome:
            (index / "genome.txt").write_text("".join(f"{c.name} {c.sequence}\n" for c in genome))

    def settings(self, reference):
        return {"mismatches": 0}

    def align(self, library, job):
        lines = (job.reference.index / "genome.txt").read_text().splitlines()
        # The order is not the reference's, which the interface must allow for.
        genome, path, reads = dict(map(str.split, lines[::-1])), job.scratch / "toy.bam", 0
        names, lengths = list(genome), list(map(len, genome.values()))
        with pysam.AlignmentFile(
            path, "wb", reference_names=names, reference_lengths=lengths
        ) as bam:
            for batch in job.input.batches(library):
                words = batch.fasta[0].decode().split()
                reads += batch.fragments
                for title, bases in zip(words[::2], words[1::2], strict=True):
                    if place := _place(bases, genome):
                        line = f"{title[1:]}\t0\t{place}\t*\t0\t0\t{bases}\t*\tNH:i:1"
                        bam.write(pysam.AlignedSegment.fromstring(line, bam.header))
        counter = RecordCounter(job)
        with path.open("rb") as file:
            records = BamReader(bgzf.inflate(file))
            counter.consume(records.header, records)
        junctions = self.filter_junctions(counter.finish())
        return LibraryReport(counter.metrics(reads), junctions, {"toy.txt": b"%d reads" % reads})


def _place(bases, genome):
    """Return SAM's columns from the contig to the CIGAR. An intron must be in the read's middle."""
    half = len(bases) // 2
    for name, sequence in genome.items():
        if found := re.search(f"{bases[:half]}(GT.*?AG)??{bases[half:]}", sequence):
            cigar = f"{half}M{len(found[1])}N{len(bases) - half}M" if found[1] else f"{len(bases)}M"
            return f"{name}\t{found.start() + 1}\t60\t{cigar}"
    return None
