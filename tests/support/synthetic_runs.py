"""Run folders with made-up coverage and junctions, for tests that need no aligner."""

import gzip
import shutil
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pyBigWig

from monorail.formats.intervals import Contigs
from monorail.reference.build_catalog import build_catalog
from monorail.store.junctions import Junctions
from monorail.store.run_folder import RunManifest
from monorail.store.run_qc import AssignmentQC, CoverageQC, ReadQC, RunQC, StrandQC

CONTIGS = Contigs(("chr2", "chr10", "chrM"), (1000, 1000, 300))

# code: gene: (contig, strand, transcripts), each transcript a list of 1-based exons.
ANNOTATIONS = {
    "G029": {
        "late": ("chr10", "+", [[(101, 200), (301, 400)]]),
        "isoforms": ("chr2", "+", [[(11, 100), (201, 300), (501, 600)], [(51, 120), (501, 600)]]),
        "antisense": ("chr2", "-", [[(251, 350), (451, 550)]]),
        "same_span": ("chr2", "-", [[(251, 260), (541, 550)]]),
    },
    "G026": {
        "isoforms": ("chr2", "+", [[(11, 100), (211, 300)]]),
        "mito": ("chrM", "+", [[(1, 300)]]),
    },
}

# (contig, first base, last base, strand, motif)
INTRONS = [
    ("chr2", 101, 200, "+", "GTAG"),
    ("chr2", 101, 210, "+", "GTAG"),
    ("chr2", 101, 500, "+", "GTAG"),
    ("chr2", 110, 200, "+", "GCAG"),
    ("chr2", 301, 500, "+", "GTAG"),
    ("chr2", 351, 450, "-", "CTAC"),
    ("chr2", 700, 800, "?", "AACC"),
    ("chr10", 101, 200, "-", "CTAC"),
    ("chr10", 201, 300, "+", "GTAG"),
]


@dataclass
class Truth:
    coverage: dict  # contig: depth at each base
    junctions: dict  # member of INTRONS: (unique reads, multi-mapping reads)


def make_catalog(folder, annotations=ANNOTATIONS, organism="human"):
    files = {code: folder / f"{code}.gtf" for code in annotations}
    for code, genes in annotations.items():
        files[code].write_text(
            "".join(
                f"{contig}\ttest\texon\t{start}\t{end}\t.\t{strand}\t.\t"
                f'gene_id "{gene}"; transcript_id "{gene}.{number}";\n'
                for gene, (contig, strand, transcripts) in genes.items()
                for number, exons in enumerate(transcripts)
                for start, end in exons
            )
        )
    return build_catalog(folder / "catalog", CONTIGS, organism, files)


def add_run(out, catalog, study, run, *, seed=1, depth=50, reference="a" * 64):
    """Write a finished run, in place of any of that name. With no depth it has no reads."""
    rng = np.random.default_rng(seed)
    truth = Truth(
        coverage={
            name: rng.integers(0, depth + 1, length)
            for name, length in zip(CONTIGS.names, CONTIGS.lengths, strict=True)
        },
        junctions={
            intron: (int(rng.integers(0, 3)), int(rng.integers(1, 9)))
            for intron in INTRONS
            if depth and rng.random() < 0.7
        },
    )
    catalog.copy_to(out.catalog(reference))
    folder = out.run(study, run)
    shutil.rmtree(folder.path, ignore_errors=True)
    folder.path.mkdir(parents=True)
    _write_bigwig(folder.bigwig(), truth.coverage)
    pieces = zip(catalog.pieces.contig, catalog.pieces.start, catalog.pieces.end, strict=True)
    sums = [truth.coverage[CONTIGS.names[contig]][start:end].sum() for contig, start, end in pieces]
    folder.write_sums({"all": np.array(sums)})
    folder.write_counts(
        {
            (code, kind): np.zeros(len(catalog.annotation(code).gene_ids), np.int64)
            for code in catalog.codes
            for kind in ("gene_all", "gene_unique")
        }
    )
    folder.write_junctions(_junctions(truth.junctions))
    folder.write_qc(make_qc(sum(int(c.sum()) for c in truth.coverage.values()), catalog.codes))
    RunManifest(
        study=study,
        run=run,
        finished=datetime(2024, 3, 1, 12, tzinfo=UTC) + timedelta(days=seed),
        reference_fingerprint=reference,
        layout="single",
        strands=StrandQC(
            used="unstranded", inferred="undetermined", forward_fragments=0, reverse_fragments=0
        ),
        inputs=[],
        parameters={},
        tools={},
        warnings=[],
        files=folder.checksums(),
    ).write(folder.manifest_path)
    return truth


def make_qc(auc, codes):
    reads, length = auc // 50, 50 if auc else 0
    return RunQC(
        reads=ReadQC(
            reads=reads,
            bases=reads * length,
            min_length=length,
            max_length=length,
            mean_length=length,
            base_percent=dict.fromkeys("ACGT", 25 if auc else 0) | {"N": 0},
            distinct_qualities=0,
            mean_quality=None,
            error_quality=None,
            mean_quality_by_position=[],
        ),
        star={
            "Number of input reads": str(reads),
            "Uniquely mapped reads number": str(reads),
            "Average mapped length": f"{length:.2f}",
            "Mismatch rate per base, %": "0.10" if auc else "-nan",
        },
        star_unpaired=None,
        coverage=CoverageQC(
            auc_all=auc, auc_unique=auc, annotated_auc_all=0, annotated_auc_unique=0, intron_sum=0
        ),
        fragment_lengths={},
        records_per_contig={},
        alignments=reads,
        assigned=dict.fromkeys(
            codes, AssignmentQC(gene_all=0, gene_unique=0, exon_all=0, exon_unique=0)
        ),
        junctions=0,
        junction_reads=0,
    )


def read_rows(path):
    """The rows of a gzipped table of the recount3 tree, by column name."""
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    header, *rows = (line.split("\t") for line in lines if not line.startswith("##"))
    return [dict(zip(header, row, strict=True)) for row in rows]


def _write_bigwig(path, coverage):
    with pyBigWig.open(str(path), "w") as bigwig:
        bigwig.addHeader([(name, len(depths)) for name, depths in coverage.items()], maxZooms=0)
        for name, depths in coverage.items():
            bigwig.addEntries(name, 0, values=depths.astype(float).tolist(), span=1, step=1)


def _junctions(reads):
    return Junctions(
        contig=np.array([CONTIGS.numbers[intron[0]] for intron in reads], np.int32),
        start=np.array([intron[1] - 1 for intron in reads], np.int64),
        end=np.array([intron[2] for intron in reads], np.int64),
        strand=np.array(["?+-".index(intron[3]) for intron in reads], np.uint8),
        motif=np.array([intron[4] for intron in reads], "S4"),
        unique_reads=np.array([unique for unique, _ in reads.values()], np.int64),
        multi_reads=np.array([multi for _, multi in reads.values()], np.int64),
        max_overhang=np.full(len(reads), 20, np.int32),
    )
