"""Coverage tracks. One walk over a track writes its bigWig and sums it over regions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from monorail.formats.bigwig.writer import BigWigWriter
from monorail.formats.intervals import Contigs, Intervals, genome_keys
from monorail.formats.steps import Steps, Track
from monorail.summarize._coverage import Coverage
from monorail.summarize._regions import area
from monorail.summarize.regions import RegionIndex, RegionValues


@dataclass(frozen=True)
class CoverageTrack:
    coverage: Coverage
    layers: int
    contigs: Contigs

    @property
    def contigs_with_data(self) -> NDArray[np.integer]:
        return self.coverage.contigs_with_reads

    def steps(self, near: Intervals | None = None) -> Iterator[Steps]:
        if near is None:
            return self.coverage.steps(self.layers)
        near = near.take(near.contig >= 0)
        if not len(near):
            return iter(())
        first = divmod(int(genome_keys(near.contig, near.start).min()), 1 << 32)
        last = divmod(int(genome_keys(near.contig, near.end).max()), 1 << 32)
        return self.coverage.steps(self.layers, first, last)


def walk(
    track: Track,
    values: Sequence[RegionValues] = (),
    *,
    bigwig: IO[bytes] | None = None,
    near: Intervals | None = None,
) -> float:
    """Feed the track to the values and to a bigWig. Returns the area under what was walked."""
    writer = BigWigWriter(bigwig, track.contigs) if bigwig else None
    auc = 0.0
    for steps in track.steps(near):
        auc += area(steps)
        for each in values:
            each.add(steps)
        if writer:
            writer.add(steps)
    if writer:
        writer.finish()
    return auc


@dataclass(frozen=True)
class TrackSums:
    auc: int
    regions: list[NDArray[np.int64]]  # one array for each set of regions


def write_track(track: Track, bigwig: Path, region_sets: Sequence[RegionIndex]) -> TrackSums:
    sums = [RegionValues(regions) for regions in region_sets]
    with bigwig.open("wb") as file:
        auc = walk(track, sums, bigwig=file)
    return TrackSums(int(auc), [values.result().astype(np.int64) for values in sums])
