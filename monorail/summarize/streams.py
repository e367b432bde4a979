"""The pass over one run's records, and the usual source of those records: STAR."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.aligners import star
from monorail.aligners._repeats import DistinctReads
from monorail.aligners.collapse import collapsing
from monorail.aligners.libraries import Library
from monorail.errors import ToolError
from monorail.formats._reads import ReadTally
from monorail.formats.bam import BamReader
from monorail.formats.reads import ReadBatch
from monorail.reference.catalog import Catalog
from monorail.reference.folder import Reference
from monorail.store.run_folder import RunFolder
from monorail.summarize import junctions
from monorail.summarize.copies import Copies
from monorail.summarize.job import RunOptions
from monorail.summarize.kept_bam import KeptBam
from monorail.summarize.summarizer import Summarizer
from monorail.summarize.variants import Variants

MEGABYTE = 10**6


@dataclass(frozen=True)
class Alignments:
    """What is known of a run's alignments, besides what the pass has counted."""

    is_paired: bool
    figures: list[dict[str, str]]  # of STAR's final log; a second set is of the unpaired reads
    junctions: NDArray[np.int64]  # as SJ.out.tab


class RunPass:
    def __init__(self, catalog: Catalog, options: RunOptions, scratch: Path) -> None:
        self.reads, self.distinct_reads, self.scratch = ReadTally(), DistinctReads(), scratch
        self.variants = Variants(catalog.contigs, scratch) if options.keep_variants else None
        self.summarizer = Summarizer(catalog, [self.variants.tally] if self.variants else [])

    def batches(self, library: Library) -> Iterator[ReadBatch]:
        for batch in library.batches(self.reads):
            self.distinct_reads.add(*batch.both_mates)
            yield batch

    def add(self, records: memoryview) -> None:
        self.summarizer.scanner.add(records)
        if self.variants:
            self.variants.flush()


def align_reads(
    libraries: Sequence[Library],
    reference: Reference,
    run_pass: RunPass,
    draft: RunFolder,
    *,
    options: RunOptions,
    threads: int,
) -> Alignments:
    """Also writes the files that only STAR can give."""
    kept_bam = KeptBam(draft.bam, run_pass.scratch) if options.keep_bam else None
    reports = [
        _align_distinct(library, reference, run_pass, options.collapse_mb * MEGABYTE, threads)
        if options.collapses
        else _align(run_pass.batches(library), library, reference, run_pass, kept_bam, threads)
        for library in libraries
    ]
    if run_pass.summarizer.scanner.primary_fragments != sum(r.mapped_fragments for r in reports):
        raise ToolError("STAR's alignments do not add up to its own totals. Try the run again.")
    draft.write_star_reports(
        chimeric_junctions=junctions.chimeric_table([each.chimeric_junctions for each in reports]),
        final_logs=[report.final_log for report in reports],
    )
    if kept_bam:
        kept_bam.finish(threads)
    tables = [report.junctions for report in reports]
    return Alignments(
        is_paired=libraries[0].mates == 2,
        figures=[report.figures for report in reports],
        junctions=junctions.merge_star_tables(tables, reference.catalog.contigs),
    )


def _align_distinct(
    library: Library, reference: Reference, run_pass: RunPass, capacity: int, threads: int
) -> star.StarReport:
    run_pass.summarizer.scanner.reads_are_collapsed = True
    batches, copies = run_pass.batches(library), Copies()
    with collapsing(
        batches, mates=library.mates, capacity=capacity, scratch=run_pass.scratch
    ) as reads:
        report = _align(reads, library, reference, run_pass, copies, threads)
        return copies.restore(report, reads, reference.catalog.contigs)


def _align(
    reads: Iterable[ReadBatch],
    library: Library,
    reference: Reference,
    run_pass: RunPass,
    onlooker: KeptBam | Copies | None,
    threads: int,
) -> star.StarReport:
    def consume(alignments: BamReader) -> None:
        for records in alignments:
            run_pass.add(records)
            if isinstance(onlooker, KeptBam):
                onlooker.add(alignments.header, records)
            elif onlooker:
                onlooker.add(records)

    settings = dict(star.SECOND_PASS_SETTINGS if reference.manifest.cohort_junctions else {})
    if isinstance(onlooker, Copies):
        settings |= star.COLLAPSED_SETTINGS
    if not (run_pass.variants or isinstance(onlooker, KeptBam)):  # Nothing else reads this tag.
        tags = (star.STREAM_SETTINGS | settings)["outSAMattributes"]
        settings["outSAMattributes"] = tags.replace(" MD", "")
    return star.align(
        reads,
        consume,
        mates=library.mates,
        index=reference.star_index,
        index_is_shared=reference.index_is_shared,
        more_settings=settings,
        scratch=run_pass.scratch / "star",
        threads=threads,
    )
