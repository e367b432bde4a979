"""HISAT2 in place of STAR. What STAR would report is worked out from the alignments."""

from collections.abc import Sequence
from dataclasses import dataclass

from monorail.aligners import hisat2
from monorail.aligners.libraries import Library
from monorail.errors import ToolError
from monorail.formats._scan import Scanner
from monorail.formats.bam import BamReader
from monorail.reference.folder import Reference
from monorail.store.run_folder import RunFolder
from monorail.summarize import junctions
from monorail.summarize.job import RunOptions
from monorail.summarize.kept_bam import KeptBam
from monorail.summarize.splices import JunctionCounter
from monorail.summarize.streams import Alignments, RunPass
from monorail.summarize.summarizer import MIN_UNIQUE_MAPQ


@dataclass(frozen=True)
class _Aligned:
    summary: bytes
    figures: dict[str, str]
    junctions: bytes  # as SJ.out.tab


def align_with_hisat2(
    libraries: Sequence[Library],
    reference: Reference,
    run_pass: RunPass,
    draft: RunFolder,
    *,
    options: RunOptions,
    threads: int,
) -> Alignments:
    """Also writes HISAT2's own summaries."""
    kept_bam = KeptBam(draft.bam, run_pass.scratch) if options.keep_bam else None
    aligned = [_align(library, reference, run_pass, kept_bam, threads) for library in libraries]
    draft.write_logs("hisat2.summary.txt", [each.summary for each in aligned])
    if kept_bam:
        kept_bam.finish(threads)
    tables = [each.junctions for each in aligned]
    return Alignments(
        is_paired=libraries[0].mates == 2,
        figures=[each.figures for each in aligned],
        junctions=junctions.merge_star_tables(tables, reference.catalog.contigs),
    )


def _align(
    library: Library,
    reference: Reference,
    run_pass: RunPass,
    kept_bam: KeptBam | None,
    threads: int,
) -> _Aligned:
    contigs, counter = reference.catalog.contigs, JunctionCounter(MIN_UNIQUE_MAPQ)
    splice_scanner = Scanner(contigs.lengths, [counter.tally], excluded_flags=0)
    earlier_bases = int(run_pass.reads.bases.sum())

    def consume(alignments: BamReader) -> None:
        # HISAT2 leaves out a contig that is all gaps.
        numbers = {name: number for number, name in enumerate(contigs.names)}
        for scanner in run_pass.summarizer.scanner, splice_scanner:
            scanner.renumber([numbers[name] for name in alignments.header.contigs.names])
        for records in alignments:
            run_pass.add(records)
            splice_scanner.add(records)
            counter.flush()
            if kept_bam:
                kept_bam.add(alignments.header, records)

    report = hisat2.align(
        run_pass.batches(library),
        consume,
        mates=library.mates,
        index=reference.index,
        scratch=run_pass.scratch / "hisat2",
        threads=threads,
        blank_qualities=kept_bam is not None,
    )
    splice_scanner.finish()
    counted = counter.tally.unique_fragments + counter.tally.multimapped_fragments
    if counted != report.unique_fragments + report.multimapped_fragments:
        raise ToolError("HISAT2's alignments do not add up to its own totals. Try the run again.")
    bases = int(run_pass.reads.bases.sum()) - earlier_bases
    return _Aligned(
        summary=report.summary,
        figures=counter.figures(report.input_fragments, bases),
        junctions=junctions.star_table(counter.star_rows(reference), contigs),
    )
