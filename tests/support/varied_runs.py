"""Run folders that differ as real ones do, for the report. They hold no coverage."""

from datetime import UTC, datetime

import numpy as np

from monorail.formats.intervals import Contigs
from monorail.reference.build_catalog import build_catalog
from monorail.store.junctions import Junctions
from monorail.store.run_folder import Provenance, RunManifest, StoredFile
from monorail.store.run_qc import CoverageQC, ReadQC, RunQC, StrandQC
from monorail.store.study_notes import record_study

CONTIGS = Contigs(("chr1", "chrX", "chrY", "chrM"), (248_956_422, 1000, 1000, 1000))
TISSUES = ("blood", "brain", "liver")
REFERENCE = "b" * 64


def gene_catalog(folder, genes=200):
    """Each gene has the exons 1-100, 301-400 and 601-700 of its own thousand bases."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "genes.gtf").write_text(
        "".join(
            f"chr1\ttest\texon\t{1000 * gene + start}\t{1000 * gene + start + 99}\t.\t+\t.\t"
            f'gene_id "g{gene}"; transcript_id "t{gene}";\n'
            for gene in range(genes)
            for start in (1, 301, 601)
        )
    )
    return build_catalog(folder / "catalog", CONTIGS, "human", {"G026": folder / "genes.gtf"})


def add_study(out, catalog, study, runs, *, faults=None, first=0):
    """`faults` gives some runs, by number, other arguments for `add_varied_run`."""
    metadata = {}
    for number in range(first, first + runs):
        run = f"run{number:04}"
        add_varied_run(out, catalog, study, run, number, **(faults or {}).get(number, {}))
        metadata[run] = {
            "tissue": TISSUES[number % 3],
            "sex": ("female", "male")[number % 2],
            "age": str(5 + number * 7 % 90),
        }
    record_study(out, study, source="sra", metadata=metadata)


def add_varied_run(
    out, catalog, study, run, seed, *, mapped=0.93, mito=0.04, spliced=1.0, imported=False
):
    rng = np.random.default_rng(seed)
    if not out.catalog(REFERENCE).exists():
        catalog.copy_to(out.catalog(REFERENCE))
    folder = out.run(study, run)
    folder.path.mkdir(parents=True)
    genes = len(catalog.annotation("G026").genes)
    levels = np.random.default_rng(0).normal(5, 1.5, genes) + rng.normal(0, 0.4, genes)
    levels += np.random.default_rng(1 + seed % 3).normal(0, 1, genes) * rng.normal(0.8, 0.15)
    counts = rng.poisson(np.exp(levels))
    folder.write_sums({"all": np.repeat(counts * 33, 3)})
    if not imported:
        folder.write_counts({("G026", "gene_all"): counts})
    junctions = _junctions(rng, genes, spliced)
    folder.write_junctions(junctions)
    qc = _qc(rng, mapped, mito, is_male=seed % 2, junctions=len(junctions))
    gaps = dict.fromkeys(("reads", "fragment_lengths", "records_per_contig", "alignments"))
    folder.write_qc(qc.model_copy(update=gaps) if imported else qc)
    forward, directed = int(rng.normal(300, 50)), 10_000
    RunManifest(
        study=study,
        run=run,
        finished=datetime.now(UTC),
        reference_fingerprint=REFERENCE,
        layout="paired",
        strands=StrandQC(
            used="reverse",
            inferred="reverse",
            forward_fragments=0 if imported else forward,
            reverse_fragments=0 if imported else directed - forward,
        ),
        inputs=[],
        parameters={"salmon": False},
        tools={"monorail": "1.0"} | ({} if imported else {"STAR": "2.7.10b"}),
        warnings=[],
        imported=Provenance(folder="old", genome="hg38", method="sra", counted_code=None)
        if imported
        else None,
        files=folder.checksums() | {"all.bw": StoredFile(size=0, sha256="")},
    ).write(folder.manifest_path)


def _junctions(rng, genes, spliced):
    # Both introns, the skipped exon, a new end, and two new ends; then the same gene's chances.
    kinds = np.array([(100, 300), (100, 500), (100, 600), (150, 250), (400, 600)])
    start, end = (kinds[:, side] + 1000 * np.arange(genes)[:, None] for side in (0, 1))
    chances = np.random.default_rng(0).random((genes, 5)) ** [0.2, 6, 3, 12, 0.2]
    found = rng.random((genes, 5)) < chances * spliced
    ones = np.ones(found.sum(), np.int64)
    return Junctions(
        contig=np.zeros(len(ones), np.int32),
        start=start[found],
        end=end[found],
        strand=ones.astype(np.uint8),
        motif=np.full(len(ones), "GTAG", "S4"),
        unique_reads=ones,
        multi_reads=ones,
        max_overhang=ones.astype(np.int32),
    )


def _qc(rng, mapped, mito, *, is_male, junctions):
    reads = int(rng.lognormal(17, 0.2))
    aligned = int(reads * (mapped + rng.normal(0, 0.015)))
    auc, intronic = 200 * aligned, rng.gamma(20, 0.005)
    usual_length, quality = rng.normal(220, 15), rng.normal(37, 0.7)
    shares = {
        "chrM": mito * rng.lognormal(0, 0.2),
        "chrX": rng.normal(0.03, 0.002),
        "chrY": rng.lognormal(0, 0.2) * (0.002 if is_male else 0.00005),
    }
    shares["chr1"] = 1 - sum(shares.values())
    return RunQC(
        reads=ReadQC(
            reads=2 * reads,
            bases=200 * reads,
            min_length=100,
            max_length=100,
            mean_length=100,
            base_percent=dict.fromkeys("ACGT", 25) | {"N": 0},
            distinct_qualities=40,
            mean_quality=quality - 1,
            error_quality=quality - 8,
            mean_quality_by_position=[round(quality - 3 * (n / 100) ** 2, 2) for n in range(100)],
        ),
        star={
            "Number of input reads": str(reads),
            "Uniquely mapped reads number": str(aligned - aligned // 20),
            "Number of reads mapped to multiple loci": str(aligned // 20),
        },
        star_unpaired=None,
        coverage=CoverageQC(
            auc_all=auc,
            auc_unique=auc,
            annotated_auc_all=int(auc * (0.96 - intronic)),
            annotated_auc_unique=0,
            intron_sum=int(auc * intronic),
        ),
        fragment_lengths={
            length: int(1e5 * np.exp(-8 * np.log(length / usual_length) ** 2))
            for length in range(55, 700, 10)
        },
        records_per_contig={name: int(2 * aligned * share) for name, share in shares.items()},
        alignments=aligned,
        assigned={},
        junctions=junctions,
        junction_reads=2 * junctions,
    )
