"""Read counts against featureCounts where its rules bite: crowded genes and odd CIGARs."""

import random

import pytest

from monorail.formats import bgzf
from monorail.formats._scan import Scanner
from monorail.formats.bam import BamReader
from monorail.formats.intervals import Contigs
from monorail.reference.build_catalog import build_catalog
from monorail.summarize.read_counts import ReadCounts
from tests.support import oracles
from tests.support.alignments import random_fragments, write_bam

CONTIGS = {"a": 30_000, "bare": 500, "b": 12_000}


def write_crowded_genes(path, seed):
    rng, lines = random.Random(seed), []
    for gene in range(70):
        contig, strand = rng.choice("ab"), rng.choice("+-")
        position = rng.randint(1, CONTIGS[contig] - 3_000)
        for _ in range(rng.randint(1, 4)):
            end = position + rng.choice([0, 3, 50, 300])
            names = f'gene_id "g{gene}"; transcript_id "t{gene}";'
            lines.append(f"{contig}\tx\texon\t{position}\t{end}\t.\t{strand}\t.\t{names}\n")
            position = end + rng.randint(2, 300)
    path.write_text("".join(lines))
    return path


@pytest.mark.parametrize("paired", [True, False])
def test_counts_equal_feature_counts_in_each_annotation(tmp_path, paired):
    gtfs = {code: write_crowded_genes(tmp_path / f"{code}.gtf", code) for code in ("A", "B")}
    contigs = Contigs(tuple(CONTIGS), tuple(CONTIGS.values()))
    catalog = build_catalog(tmp_path / "catalog", contigs, "human", gtfs)
    fragments = random_fragments(5, CONTIGS, 6_000, paired_share=float(paired))
    bam = write_bam(tmp_path / "a.bam", CONTIGS, [read for each in fragments for read in each])

    counter = ReadCounts(catalog, 10)
    scanner = Scanner(contigs.lengths, [counter.tally])
    with bam.open("rb") as file:
        for records in BamReader(bgzf.inflate(file)):
            scanner.add(records)
    scanner.finish()

    flags = ["-p", "--countReadPairs"] if paired else []
    for (code, kind), counts in counter.counts().items():
        expected, summary = oracles.feature_counts(bam, gtfs[code], kind, *flags)
        annotation = catalog.annotation(code)
        names = annotation.gene_ids if "gene" in kind else annotation.exon_ids
        assert dict(zip(names, counts.tolist(), strict=True)) == expected, (code, kind)
        assert getattr(counter.assigned()[code], kind) == summary["Assigned"] > 0
