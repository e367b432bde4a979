"""Everything that follows from a run's alignments, gathered in one pass."""

from collections.abc import Sequence
from functools import lru_cache

from monorail.formats._scan import Scanner, Tally
from monorail.reference.catalog import Catalog
from monorail.store.run_folder import RunFolder
from monorail.store.run_qc import CoverageQC, StrandQC
from monorail.store.run_reads import Strandedness
from monorail.summarize._coverage import ALL, FORWARD, REVERSE, UNIQUE, Coverage
from monorail.summarize._fragment_lengths import FragmentLengths
from monorail.summarize.read_counts import ReadCounts, count_index
from monorail.summarize.regions import RegionIndex
from monorail.summarize.strands import judge_strands
from monorail.summarize.tracks import CoverageTrack, TrackSums, write_track
from monorail.system.parallel import ordered_map

MIN_UNIQUE_MAPQ = 10
_STRAND_TRACKS = {
    "unstranded": {},
    "forward": {"plus": FORWARD, "minus": REVERSE},
    "reverse": {"plus": REVERSE, "minus": FORWARD},
}


def prepare(catalog: Catalog) -> None:
    """Work out now what depends only on the catalog, for the runs of forked processes to share."""
    _regions(catalog)
    count_index(catalog)


@lru_cache(maxsize=1)
def _regions(catalog: Catalog) -> tuple[RegionIndex, RegionIndex]:
    return RegionIndex(catalog.pieces), RegionIndex(catalog.introns)


class Summarizer:
    """Add chunks of BAM records to `scanner`, then call `finish` and `write`."""

    def __init__(self, catalog: Catalog, more_tallies: Sequence[Tally] = ()) -> None:
        self._catalog = catalog
        self._coverage = Coverage(catalog.contigs.lengths, MIN_UNIQUE_MAPQ)
        self.fragment_lengths = FragmentLengths()
        self.read_counts = ReadCounts(catalog, MIN_UNIQUE_MAPQ)
        tallies = [self._coverage, self.fragment_lengths, self.read_counts.tally, *more_tallies]
        self.scanner = Scanner(catalog.contigs.lengths, tallies)

    def finish(self, stated: Strandedness = "auto") -> StrandQC:
        self.scanner.finish()
        return judge_strands(*self.read_counts.directions(), stated)

    def write(self, folder: RunFolder, strands: StrandQC, threads: int) -> CoverageQC:
        """Write the bigWigs, sums and read counts."""
        tracks = {"all": ALL, "unique": UNIQUE, **_STRAND_TRACKS[strands.used]}
        regions = _regions(self._catalog)

        def write(name: str) -> TrackSums:
            track = CoverageTrack(self._coverage, tracks[name], self._catalog.contigs)
            return write_track(
                track, folder.bigwig(name), regions if name == "all" else regions[:1]
            )

        sums = dict(zip(tracks, ordered_map(write, tracks, threads), strict=True))
        folder.write_sums({name: track.regions[0] for name, track in sums.items()})
        folder.write_counts(self.read_counts.counts(strands.used))
        return CoverageQC(
            auc_all=sums["all"].auc,
            auc_unique=sums["unique"].auc,
            annotated_auc_all=sums["all"].regions[0].sum(),
            annotated_auc_unique=sums["unique"].regions[0].sum(),
            intron_sum=sums["all"].regions[1].sum(),
        )

    def records_per_contig(self) -> dict[str, int]:
        counts = self.scanner.records_per_contig.tolist()
        return {
            name: count
            for name, count in zip(self._catalog.contigs.names, counts, strict=True)
            if count
        }
