"""The outputs of `monorail coverage` that come from the records themselves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import IO

from monorail.coverage._alts import AltLines
from monorail.coverage._extents import END, START, EndKeys, EndLines, Totals
from monorail.coverage._junctions import FragmentLines, JunctionLines
from monorail.coverage.alignments import Report
from monorail.coverage.options import Request
from monorail.coverage.outputs import Outputs
from monorail.formats._emitters import Emitter, Names, count_lines
from monorail.formats._scan import Tally
from monorail.formats.fragment_stats import fragment_stats
from monorail.formats.intervals import Contigs
from monorail.summarize._fragment_lengths import FragmentLengths
from monorail.summarize.place_counts import PlaceCounts, Places

DEFAULT_UNIQUE_MAPQ = 10


@dataclass
class Streamed:
    """A report that passes on its tally's output after each chunk."""

    tally: Emitter
    consume: Callable[[bytes], object]
    at_end: Callable[[], object] = lambda: None

    def flush(self) -> None:
        self.consume(self.tally.take())

    def finish(self) -> None:
        self.flush()
        self.at_end()


@dataclass
class Summary:
    """A report that writes nothing until the last record has been counted."""

    tally: Tally
    at_end: Callable[[], object] = lambda: None

    def flush(self) -> None:
        pass

    def finish(self) -> None:
        self.at_end()


def open_reports(request: Request, contigs: Contigs, outputs: Outputs) -> list[Report]:
    asked, min_mapq = request.reports, request.reads.min_unique_qual
    unique_mapq = min_mapq or DEFAULT_UNIQUE_MAPQ
    reports: list[Report] = []
    if asked.head:
        for number, (name, length) in enumerate(zip(contigs.names, contigs.lengths, strict=True)):
            outputs.stdout.write(f"@{number},{name},{length}\n".encode())
    if asked.ends:
        reports.append(Streamed(EndLines(), outputs.stdout.write))
    if asked.alts:
        alts = AltLines(asked, None if request.reads.double_count else min_mapq)
        reports.append(Streamed(alts, outputs.file("alts.tsv").write))
    if asked.junctions:
        fragments = FragmentLines(contigs.names, unique_mapq)
        reports.append(Streamed(fragments, outputs.file("jxs.tsv").write))
    if asked.all_junctions:
        junctions = JunctionLines(contigs.names, unique_mapq)
        reports.append(Streamed(junctions, outputs.file("all_jxs.tsv").write))
    if asked.read_ends:
        reports.append(_read_ends(contigs, min_mapq or 0, outputs))
    if asked.frag_dist:
        lengths, file = FragmentLengths(), outputs.file("frags.tsv")
        reports.append(Summary(lengths, lambda: _write_fragments(lengths.counts(), file)))
    if asked.include_softclip:
        reports.append(_totals(_CLIPPED, outputs.file("softclip.tsv")))
    if asked.num_bases:
        reports.append(_totals(_ALIGNED, outputs.last_lines))
    return reports


_CLIPPED = (
    "{0.clipped_bases} bases softclipped\n"
    "{0.sequence_bases} total number of processed sequence bases\n"
)
_ALIGNED = (
    "{0.records} records passed filters\n"
    "{0.aligned_bases} bases in alignments which passed filters\n"
)


def _totals(template: str, file: IO[bytes]) -> Report:
    totals = Totals()
    return Summary(totals, lambda: file.write(template.format(totals).encode()))


def _read_ends(contigs: Contigs, min_mapq: int, outputs: Outputs) -> Report:
    places, names = Places(contigs.lengths), Names(contigs.names)
    counts = PlaceCounts(places)
    files = {START: outputs.file("starts.tsv"), END: outputs.file("ends.tsv")}

    def write() -> None:
        for contig, position, label, reads in counts.windows():
            for edge, file in files.items():
                own = label == edge
                file.write(count_lines(names, contig[own], position[own] + 1, reads[own]))

    return Streamed(EndKeys(places, min_mapq), counts.add, write)


def _write_fragments(lengths: Mapping[int, int], file: IO[bytes]) -> None:
    stats = fragment_stats(lengths)
    metrics = {
        "COUNT": stats.fragments,
        "MEAN_LENGTH": f"{stats.mean_length:.3f}",
        "MODE_LENGTH": stats.mode_length,
        "MODE_LENGTH_COUNT": stats.mode_length_count,
        "KALLISTO_COUNT": stats.kallisto_count,
        "KALLISTO_MEAN_LENGTH": f"{stats.kallisto_mean_length:.3f}",
    }
    file.writelines(f"{length}\t{count}\n".encode() for length, count in lengths.items())
    file.writelines(f"STAT\t{name}\t{value}\n".encode() for name, value in metrics.items())
