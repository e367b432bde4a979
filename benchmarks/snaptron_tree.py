"""A made-up recount3 tree of archive size, in which each contig is a tenth of the whole."""

from datetime import UTC, datetime

import numpy as np

from monorail.formats import recount3_files as files
from monorail.formats.columns_text import Coded
from monorail.formats.intervals import Contigs
from monorail.reference.build_catalog import build_catalog
from monorail.store.output_tree import OutputTree
from monorail.store.recount3_paths import COMMON_TABLES, StudyPaths
from monorail.studies.recount3.publish import publish, receipt_path

STUDIES, RUNS_PER_STUDY = 20, 500
SAMPLES = STUDIES * RUNS_PER_STUDY
JUNCTIONS_PER_CONTIG, COUNTS_PER_JUNCTION, CONTIG_LENGTH = 500_000, 40, 250_000_000
GENES_PER_CONTIG, GENE_LENGTH = 50, 100_000
REFERENCE, CODE = "a" * 64, "G026"


def snaptron_tree(folder, contig_count):
    """Made once. A contig's junctions are the same however many others there are."""
    out = OutputTree(folder)
    if receipt_path(out, f"S{STUDIES - 1:02}").exists():
        return out
    folder.mkdir(parents=True, exist_ok=True)
    names = tuple(f"chr{number + 1}" for number in range(contig_count))
    catalog = _catalog(out, Contigs(names, (CONTIG_LENGTH,) * contig_count))
    junctions = [_junctions(contig) for contig in range(contig_count)]
    for study in range(STUDIES):
        draft = StudyPaths(folder / "draft", "human", "sra", f"S{study:02}")
        runs = range(study * RUNS_PER_STUDY, (study + 1) * RUNS_PER_STUDY)
        _write_junctions(draft, runs, junctions, names)
        _write_rest(draft, runs, catalog.annotation(CODE))
        publish(out, draft, reference=REFERENCE, digest="made up")
    return out


def _catalog(out, contigs):
    gtf = out.root / "genes.gtf"
    gtf.write_text(
        "".join(
            f"{contig}\tmade\texon\t{start}\t{start + 199}\t.\t+\t.\t"
            f'gene_id "{contig}.G{gene}"; transcript_id "{contig}.T{gene}";\n'
            for contig in contigs.names
            for gene in range(GENES_PER_CONTIG)
            for first in [1 + gene * CONTIG_LENGTH // GENES_PER_CONTIG]
            for start in (first, first + GENE_LENGTH - 200)
        )
    )
    return build_catalog(out.catalog(REFERENCE), contigs, "human", {CODE: gtf})


def _junctions(contig):
    """Starts, ends and the share of samples with each. Most are rare, and a few are everywhere."""
    rng = np.random.default_rng([0, contig])
    start = np.sort(rng.choice(CONTIG_LENGTH - 600_000, JUNCTIONS_PER_CONTIG, replace=False)) + 1
    length = rng.lognormal(7.7, 1.6, len(start)).clip(21, 500_000).astype(np.int64)
    share = rng.lognormal(0, 2.6, len(start))
    for _ in range(20):
        share = (share * (COUNTS_PER_JUNCTION - 1) / SAMPLES / share.mean()).clip(0, 0.95)
    return start, start + length, share, rng.integers(0, SAMPLES, len(start))


def _write_junctions(draft, runs, junctions, names):
    ranges, parts, rows = [], [], 0
    for contig, (start, end, share, sure_sample) in enumerate(junctions):
        rng = np.random.default_rng([1, contig, runs.start])
        # So many draws with replacement hit that share of the runs.
        draws = rng.poisson(-np.log1p(-share) * len(runs))
        drawn = np.repeat(np.arange(len(start)), draws)
        sure = np.flatnonzero((sure_sample >= runs.start) & (sure_sample < runs.stop))
        column = np.append(rng.integers(0, len(runs), len(drawn)), sure_sample[sure] - runs.start)
        keys = np.sort(column << 32 | np.append(drawn, sure))
        keys = keys[np.diff(keys, prepend=-1) != 0]
        column, junction = keys >> 32, keys & 0xFFFFFFFF
        is_seen = np.bincount(junction, minlength=len(start)) > 0
        reads = rng.geometric(1 / (1.2 + 60 * share[junction]))
        parts.append(np.column_stack([rows + np.cumsum(is_seen)[junction], column + 1, reads]))
        rows += int(is_seen.sum())
        ranges.append(_ranges(names[contig], start[is_seen], end[is_seen], share[is_seen] > 0.01))
    entries = np.concatenate(parts)
    entries = entries[np.argsort(entries[:, 1].astype(np.uint16), kind="stable")]
    files.write_junction_counts(
        draft.junctions("ALL", "MM"),
        np.array_split(entries, 50),
        shape=(rows, len(runs)),
        entries=len(entries),
    )
    files.write_junction_ranges(draft.junctions("ALL", "RR"), ranges)
    files.write_junction_ids(draft.junctions("ALL", "ID"), map(rail_id, runs))


def _ranges(contig, start, end, is_annotated):
    same, known = np.zeros_like(start), Coded(is_annotated.astype(int), ["0", CODE])
    return {
        "chromosome": Coded(same, [contig]),
        "start": start,
        "end": end,
        "length": end - start + 1,
        "strand": Coded(start % 2, "+-"),
        "annotated": is_annotated.astype(int),
        "left_motif": Coded(start % 2, ["GT", "CT"]),
        "right_motif": Coded(start % 2, ["AG", "AC"]),
        "left_annotated": known,
        "right_annotated": known,
    }


def _write_rest(draft, runs, annotation):
    names, rng = [f"run{run}" for run in runs], np.random.default_rng([2, runs.start])
    for level, rows in ("gene", annotation.gene_ids), ("exon", annotation.exon_ids):
        files.write_sums(
            draft.sums(level, CODE),
            [rng.poisson(0.1, (len(rows), len(runs))) * 100],
            level=level,
            code=CODE,
            date=datetime(2024, 3, 1, tzinfo=UTC),
            row_names=rows,
            runs=names,
        )
    for table in (*COMMON_TABLES, "sra"):
        keys = [
            {"rail_id": rail_id(r), "external_id": f"run{r}", "study": draft.study} for r in runs
        ]
        if table == "sra":
            keys = [
                key | {"description": description(r)} for key, r in zip(keys, runs, strict=True)
            ]
        files.write_table(draft.table(table), keys)
    draft.folder("base_sums").mkdir(parents=True)


def rail_id(run):
    return 100_000_001 + run


def description(run):
    """Half have the word tissue, and a twentieth the word brain."""
    return (
        f"{'brain' if run % 20 == 0 else 'other'} {'cells' if run % 2 else 'tissue'} of donor {run}"
    )
