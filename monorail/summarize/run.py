"""One run, from its reads to its finished folder."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from monorail import __version__
from monorail.aligners import hisat2, salmon, star
from monorail.aligners.libraries import Library, libraries_of
from monorail.formats._reads import ReadTally
from monorail.reference.folder import Reference
from monorail.store.aligners import refuse_other_aligner
from monorail.store.names import require_safe_name
from monorail.store.output_tree import OutputTree
from monorail.store.run_folder import RunFolder, RunManifest
from monorail.store.run_qc import RunQC, StrandQC
from monorail.store.run_reads import RunReads
from monorail.summarize import junctions
from monorail.summarize.copies import CannotCollapse
from monorail.summarize.existing import read_existing
from monorail.summarize.hisat2_stream import align_with_hisat2
from monorail.summarize.job import RunJob
from monorail.summarize.read_qc import read_qc
from monorail.summarize.strands import strand_warning
from monorail.summarize.streams import Alignments, RunPass, align_reads
from monorail.summarize.summarizer import MIN_UNIQUE_MAPQ
from monorail.system import tools
from monorail.system.atomic import replacing_folder

logger = logging.getLogger(__name__)

_ALIGN = {"star": align_reads, "hisat2": align_with_hisat2}
_SETTINGS: dict[str, Mapping[str, str | bool]] = {
    "star": star.ALIGNMENT_SETTINGS,
    "hisat2": hisat2.ALIGNMENT_SETTINGS,
}


def summarize_run(
    job: RunJob,
    reference: Reference,
    out: OutputTree,
    *,
    threads: int = 1,
    scratch: Path | None = None,
) -> RunFolder:
    """Make the run's folder, unless it is there already. A failure leaves an older one as it is.

    Passing files go in `scratch`, or else beside the results.
    """
    require_safe_name(job.study, "a study's name")
    require_safe_name(job.run, "a run's name")
    folder, reference = out.run(job.study, job.run), reference.for_aligner(job.options.aligner)
    if job.is_done(folder, reference.fingerprint):
        logger.info("%s is up to date", job.run)
        return folder
    refuse_other_aligner([folder], reference.aligner)
    out.require_aligner(reference.aligner)
    try:
        _make_folder(job, reference, out, threads, scratch)
    except CannotCollapse as error:
        logger.warning("%s: %s. Aligning again, with --no-collapse.", job.run, error)
        plain = replace(job, options=replace(job.options, collapse_mb=0))
        _make_folder(plain, reference, out, threads, scratch)
    return out.run(job.study, job.run)


def _make_folder(
    job: RunJob, reference: Reference, out: OutputTree, threads: int, scratch: Path | None
) -> None:
    folder, inputs = out.run(job.study, job.run), job.inputs()
    existing = job.reads.alignments
    aligner = tools.ALIGNER_TOOLS[reference.aligner]
    used = [aligner] * (not existing) + [tools.SALMON] * job.options.salmon
    versions = {tool.command: tools.require(tool).version for tool in used}
    reference.catalog.copy_to(out.catalog(reference.fingerprint))

    with replacing_folder(folder.path) as path:
        draft = RunFolder(path)
        with TemporaryDirectory(prefix="monorail-", dir=scratch or path) as temporary:
            run_pass = RunPass(reference.catalog, job.options, Path(temporary).absolute())
            qc, strands, is_paired = _summarize(job, reference, out, run_pass, draft, threads)
        draft.write_qc(qc)
        warnings = _warnings(qc, strands)
        RunManifest(
            study=job.study,
            run=job.run,
            finished=datetime.now(UTC).replace(microsecond=0),
            reference_fingerprint=reference.fingerprint,
            layout="paired" if is_paired else "single",
            strands=strands,
            inputs=inputs,
            parameters={
                **job.options.additions,
                "min_unique_mapq": MIN_UNIQUE_MAPQ,
                **({} if existing else _SETTINGS[reference.aligner]),
                **_second_pass_parameters(reference),
            },
            tools={"monorail": __version__, **versions},
            warnings=warnings,
            files=draft.checksums(),
        ).write(draft.manifest_path)
    for warning in warnings:
        logger.warning("%s: %s", job.run, warning)


def _second_pass_parameters(reference: Reference) -> dict[str, str | int]:
    junctions = reference.manifest.cohort_junctions
    return {"cohort_junctions": junctions, **star.SECOND_PASS_SETTINGS} if junctions else {}


def _summarize(
    job: RunJob,
    reference: Reference,
    out: OutputTree,
    run_pass: RunPass,
    draft: RunFolder,
    threads: int,
) -> tuple[RunQC, StrandQC, bool]:
    existing, genome, unpacked = (
        job.reads.alignments,
        reference.genome_fasta,
        run_pass.scratch / "reads",
    )
    if existing:
        logger.info("%s: reading its alignments", job.run)
        alignments = read_existing(existing, reference, run_pass, threads)
    else:
        libraries = libraries_of(job.reads, genome, unpacked)
        logger.info("%s: aligning", job.run)
        alignments = _ALIGN[reference.aligner](
            libraries, reference, run_pass, draft, options=job.options, threads=threads
        )
    qc, strands = _write_summaries(job, reference, run_pass, alignments, draft, threads)
    if job.options.salmon:
        logger.info("%s: quantifying transcripts", job.run)
        if existing:
            libraries = libraries_of(RunReads(singles=existing), genome, unpacked)
        index = salmon.shared_index(reference, out.state / "salmon", threads)
        qc = _add_salmon(qc, libraries[0], index, draft, threads)
    return qc, strands, alignments.is_paired


def _write_summaries(
    job: RunJob,
    reference: Reference,
    run_pass: RunPass,
    alignments: Alignments,
    draft: RunFolder,
    threads: int,
) -> tuple[RunQC, StrandQC]:
    summarizer = run_pass.summarizer
    strands = summarizer.finish(job.strandedness)
    coverage = summarizer.write(draft, strands, threads)
    table = junctions.junction_table(alignments.junctions, reference)
    draft.write_junctions(table)
    draft.write_star_junctions(
        junctions.star_table(alignments.junctions, reference.catalog.contigs)
    )
    if run_pass.variants:
        run_pass.variants.finish()
        run_pass.variants.write(draft.variants, threads)
    qc = RunQC(
        reads=read_qc(run_pass.reads, run_pass.distinct_reads),
        star=alignments.figures[0],
        star_unpaired=alignments.figures[1] if len(alignments.figures) > 1 else None,
        coverage=coverage,
        fragment_lengths=summarizer.fragment_lengths.counts(),
        records_per_contig=summarizer.records_per_contig(),
        alignments=summarizer.scanner.alignments,
        assigned=summarizer.read_counts.assigned(),
        junctions=len(table),
        junction_reads=table.unique_reads.sum() + table.multi_reads.sum(),
    )
    return qc, strands


def _add_salmon(qc: RunQC, library: Library, index: Path, draft: RunFolder, threads: int) -> RunQC:
    reads = library.batches(ReadTally())
    report = salmon.quantify(
        reads, mates=library.mates, index=index, folder=draft.salmon, threads=threads
    )
    figures = {
        "salmon_fragments": report.fragments,
        "salmon_fragment_length": report.mean_fragment_length,
    }
    return qc.model_copy(update=figures)


def _warnings(qc: RunQC, strands: StrandQC) -> list[str]:
    if qc.reads and not qc.reads.reads:
        return ["the files hold no reads, so all counts are zero"]
    if not qc.alignments:
        return ["no read aligned, so all counts are zero. Is the reference of the right organism?"]
    return [warning] if (warning := strand_warning(strands)) else []
