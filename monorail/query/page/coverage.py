"""A group's mean coverage in bins, from a bounded number of bigWigs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.formats.bigwig.reader import open_bigwig
from monorail.formats.intervals import Intervals
from monorail.query.language import Query
from monorail.query.page.view import Stretch, members, spread
from monorail.query.store import Compilation

BINS = 1200
MAX_SAMPLES = 50
MAX_CELLS = 25_000_000  # bases times samples


@dataclass(frozen=True)
class Coverage:
    samples_read: int
    edges: list[int]  # 0-based, and one more than there are bins
    means: list[float]  # empty if no sample has a bigWig


def mean_coverage(compilation: Compilation, stretch: Stretch, group: Query) -> Coverage:
    paths = compilation.bigwigs(np.flatnonzero(members(compilation, group)).tolist())
    most = min(MAX_SAMPLES, MAX_CELLS // stretch.span)
    chosen = (paths[at] for at in spread([at for at, path in enumerate(paths) if path], most))
    bins = min(BINS, stretch.span)
    edges = stretch.start - 1 + np.arange(bins + 1) * stretch.span // bins
    # An index may have been copied without its runs.
    areas = [_areas(path, stretch.contig, edges) for path in chosen if path and path.is_file()]
    means = (np.mean(areas, axis=0) / np.diff(edges)).round(4).tolist() if areas else []
    return Coverage(len(areas), edges.tolist(), means)


def _areas(path: Path, contig: str, edges: NDArray[np.int64]) -> NDArray[np.float64]:
    """Sum the depths in each bin, without making an array as long as the stretch."""
    areas = np.zeros(len(edges) - 1)
    with open_bigwig(str(path)) as bigwig:
        number = bigwig.contigs.numbers.get(contig, -1)
        for steps in bigwig.steps(Intervals(np.array([number], np.int32), edges[:1], edges[-1:])):
            if len(own := steps[steps["contig"] == number]):
                sizes = own["value"] * (own["end"] - own["start"])
                after = np.cumsum(sizes)
                corners = np.column_stack([own["start"], own["end"]]).ravel()
                running = np.column_stack([after - sizes, after]).ravel()
                areas += np.diff(np.interp(edges, corners, running))
    return areas
