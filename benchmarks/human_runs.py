"""Made-up run folders of human size: a million disjoint exons and 200,000 junctions each."""

import os
import shutil
from datetime import UTC, datetime

import numpy as np

from monorail.formats.intervals import Contigs
from monorail.reference.build_catalog import build_catalog
from monorail.reference.catalog import Catalog
from monorail.store.junctions import Junctions
from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import RunManifest
from monorail.store.run_qc import StrandQC
from tests.support.synthetic_runs import make_qc

STUDY, CODE, REFERENCE = "human", "G026", "a" * 64
CONTIGS = Contigs(tuple(f"chr{number}" for number in range(1, 26)), (125_000_000,) * 25)
GENES, EXONS_PER_GENE, EXON, STRIDE = 50_000, 20, 150, 3_000
EXONS = GENES * EXONS_PER_GENE
# Most of a run's junctions are annotated. As in real studies, the rest are rare, so that the
# number of distinct ones keeps growing with the runs.
ANNOTATED, RARE, RARE_POOL = 185_000, 15_000, 20_000_000


def human_runs(folder, runs):
    """An output folder with this many runs. They are made once, and shared through links."""
    store = OutputTree(folder / "store")
    catalog = _catalog(store)
    out = OutputTree(folder / str(runs))
    catalog.copy_to(out.catalog(REFERENCE))
    for number in range(runs):
        made, linked = (tree.run(STUDY, f"run{number:04}") for tree in (store, out))
        if not made.is_finished:
            _write_run(made, np.random.default_rng(number))
        if not linked.is_finished:
            shutil.copytree(made.path, linked.path, copy_function=os.link, dirs_exist_ok=True)
    return out


def place(exon):
    contig, rank = np.divmod(exon, EXONS // len(CONTIGS))
    return contig.astype(np.int32), rank * STRIDE


def _catalog(store):
    if store.catalog(REFERENCE).exists():
        return Catalog.open(store.catalog(REFERENCE))
    store.state.mkdir(parents=True, exist_ok=True)
    gtf = store.root / "genes.gtf"
    with gtf.open("w") as file:
        places = zip(*(column.tolist() for column in place(np.arange(EXONS))), strict=True)
        for exon, (contig, start) in enumerate(places):
            gene = exon // EXONS_PER_GENE
            file.write(
                f"{CONTIGS.names[contig]}\tmade\texon\t{start + 1}\t{start + EXON}\t.\t+\t.\t"
                f'gene_id "ENSG{gene:011}.1"; transcript_id "ENST{gene:011}.1";\n'
            )
    return build_catalog(store.catalog(REFERENCE), CONTIGS, "human", {CODE: gtf})


def _junctions(rng, depth):
    common = np.flatnonzero(depth)
    common = rng.choice(common, ANNOTATED, replace=False) * 20
    rare = rng.choice(RARE_POOL, RARE, replace=False)
    exon, shift = np.divmod(np.union1d(common, rare), 20)
    contig, start = place(exon)
    return Junctions(
        contig=contig,
        start=start + EXON,
        end=start + STRIDE + 3 * shift,
        strand=np.ones(len(exon), np.uint8),
        motif=np.full(len(exon), b"GTAG"),
        unique_reads=np.where(shift, 0, rng.poisson(depth[exon] / 2)) + 1,
        multi_reads=rng.poisson(0.3, len(exon)),
        max_overhang=rng.integers(12, 51, len(exon), np.int32),
    )


def _write_run(folder, rng):
    levels = np.random.default_rng(0)  # The same genes are expressed in every run.
    level = levels.lognormal(2, 2, GENES) * (levels.random(GENES) < 0.55)
    level *= rng.lognormal(0, 0.4, GENES)
    depth = np.repeat(level, EXONS_PER_GENE)
    sums = (depth * EXON * (0.5 + rng.random(EXONS))).astype(np.int64)
    folder.path.mkdir(parents=True, exist_ok=True)
    folder.bigwig().touch()  # Aggregation only links to it.
    folder.write_sums({"all": sums})
    reads = rng.poisson(level * 15)
    folder.write_counts({(CODE, "gene_all"): reads, (CODE, "gene_unique"): reads * 9 // 10})
    folder.write_junctions(_junctions(rng, np.repeat(level > 5, EXONS_PER_GENE) * depth))
    folder.write_qc(make_qc(int(sums.sum()), [CODE]))
    RunManifest(
        study=STUDY,
        run=folder.path.name,
        finished=datetime(2024, 3, 1, tzinfo=UTC),
        reference_fingerprint=REFERENCE,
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
