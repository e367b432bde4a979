"""One pass over a file of alignments, for its coverage and for whatever else is tallied."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from monorail.coverage.options import ReadFilter
from monorail.formats._scan import Scanner, Tally
from monorail.formats.intervals import Contigs
from monorail.summarize._coverage import ALL, UNIQUE, Coverage
from monorail.summarize.tracks import CoverageTrack

_AUTOSOMES = {"human": 22, "mouse": 19}


class Report(Protocol):
    """An output that is gathered during the pass."""

    @property
    def tally(self) -> Tally: ...

    def flush(self) -> None:
        """Write what is ready. It is called after each chunk of records."""

    def finish(self) -> None: ...


def with_chr_prefix(contigs: Contigs, organism: str | None) -> Contigs:
    """Rename the organism's chromosomes as UCSC does. Other contigs keep their names."""
    if organism is None:
        return contigs
    bare = [*map(str, range(1, _AUTOSOMES[organism] + 1)), "X", "Y", "M"]
    renames = {name: f"chr{name}" for name in bare} | {"MT": "chrM"}
    free = {old: new for old, new in renames.items() if new not in contigs.numbers}
    return Contigs(tuple(free.get(name, name) for name in contigs.names), contigs.lengths)


def scan(
    chunks: Iterable[memoryview],
    contigs: Contigs,
    reads: ReadFilter,
    reports: Sequence[Report] = (),
    *,
    with_coverage: bool = True,
) -> dict[str, CoverageTrack]:
    """Scan the records, and return the track "all" and, with a minimum quality, "unique"."""
    tallies, tracks = [report.tally for report in reports], {}
    if with_coverage:
        coverage = Coverage(contigs.lengths, reads.min_unique_qual or 0, reads.double_count)
        tallies.append(coverage)
        tracks["all"] = CoverageTrack(coverage, ALL, contigs)
        if reads.min_unique_qual is not None:
            tracks["unique"] = CoverageTrack(coverage, UNIQUE, contigs)
    scanner = Scanner(contigs.lengths, tallies, reads.filter_in, reads.filter_out)
    for records in chunks:
        scanner.add(records)
        for report in reports:
            report.flush()
    scanner.finish()
    for report in reports:
        report.finish()
    return tracks
