"""Per-base coverage as bigWigs, and its sums over the disjoint exons."""

from functools import lru_cache

from monorail.aligners.metrics import MIN_UNIQUE_MAPQ
from monorail.reference.catalog import Catalog
from monorail.reference.folder import Reference
from monorail.store.run_qc import CoverageQC
from monorail.summarize import _coverage
from monorail.summarize._coverage import ALL, FORWARD, REVERSE, UNIQUE
from monorail.summarize.products.interface import Collector, Product, RunResults, RunSetup
from monorail.summarize.regions import RegionIndex
from monorail.summarize.tracks import CoverageTrack, TrackSums, write_track
from monorail.system.parallel import ordered_map

_STRAND_TRACKS = {
    "unstranded": {},
    "forward": {"plus": FORWARD, "minus": REVERSE},
    "reverse": {"plus": REVERSE, "minus": FORWARD},
}


class _Collector(Collector):
    def __init__(self, run: RunSetup) -> None:
        super().__init__(run)
        self._coverage = _coverage.Coverage(run.reference.catalog.contigs.lengths, MIN_UNIQUE_MAPQ)
        self.tallies = [self._coverage]

    def write(self, results: RunResults) -> None:
        catalog, folder = self.run.reference.catalog, self.run.folder
        tracks = {"all": ALL, "unique": UNIQUE, **_STRAND_TRACKS[results.strands.used]}
        exons, introns = _exons_and_introns(catalog)

        def write(name: str) -> TrackSums:
            track = CoverageTrack(self._coverage, tracks[name], catalog.contigs)
            regions = [exons, introns] if name == "all" else [exons]
            return write_track(track, folder.bigwig(name), regions)

        sums = dict(zip(tracks, ordered_map(write, tracks, self.run.threads), strict=True))
        folder.write_sums({name: track.regions[0] for name, track in sums.items()})
        results.qc["coverage"] = CoverageQC(
            auc_all=sums["all"].auc,
            auc_unique=sums["unique"].auc,
            annotated_auc_all=sums["all"].regions[0].sum(),
            annotated_auc_unique=sums["unique"].regions[0].sum(),
            intron_sum=sums["all"].regions[1].sum(),
        )


class Coverage(Product):
    name, collector = "coverage", _Collector
    files = {"coverage": "all.bw", "unique_coverage": "unique.bw", "sums": "sums.npz"}
    other_files = (r"(plus|minus)\.bw",)

    def prepare(self, reference: Reference) -> None:
        _exons_and_introns(reference.catalog)


@lru_cache(maxsize=1)
def _exons_and_introns(catalog: Catalog) -> tuple[RegionIndex, RegionIndex]:
    return RegionIndex(catalog.pieces), RegionIndex(catalog.introns)
