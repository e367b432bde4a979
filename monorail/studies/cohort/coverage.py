"""Compute the mean and the median of the runs' scaled coverage.

Each bigWig is read once into one scratch file, and a sweep along the genome then merges the runs.
Only a few files are open at a time, and each run needs only a small buffer.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from threading import Lock

import numpy as np
from numpy.typing import NDArray

from monorail.errors import blaming
from monorail.formats.intervals import Contigs
from monorail.formats.steps import STEP, Steps
from monorail.store.run_folder import RunFolder
from monorail.studies.cohort._sweep import Sweep, pack
from monorail.studies.cohort.run_steps import run_steps
from monorail.studies.recount3.spool import Spool, spooling
from monorail.system.parallel import ordered_map

BUFFER_BYTES = 1 << 13  # for each run
STEPS_AT_ONCE = 1 << 18

_Parts = list[tuple[int, int]]  # each part's number in the spool, and its size


def means_and_medians(
    scales: Mapping[RunFolder, float], contigs: Contigs, scratch: Path, threads: int = 1
) -> Iterator[tuple[Steps, Steps]]:
    """Yield steps of the mean and of the median, covering every base.

    Values are rounded as a bigWig stores them, and are zero if there are no runs.
    """
    offsets = np.cumsum([0, *contigs.lengths], dtype=np.int64)
    if not scales:
        zeros = _as_steps(offsets[[0, -1]], np.zeros(1), offsets)
        yield zeros, zeros
        return
    with spooling(scratch) as spool:
        turn = Lock()

        def store(run: RunFolder) -> _Parts:
            parts, reached = [], 0
            with blaming(run.bigwig()):
                for steps in run_steps(run, contigs):
                    packed, reached = pack(steps, offsets, reached)
                    with turn:
                        parts.append((spool.put(packed), len(packed)))
            return parts

        streams = [_stream(spool, parts) for parts in ordered_map(store, scales, threads)]
        sweep = Sweep(streams, np.array(list(scales.values()), np.float64), int(offsets[-1]))
        while True:
            edges, means, medians = sweep.advance(STEPS_AT_ONCE)
            if not len(means):
                return
            yield _as_steps(edges, means, offsets), _as_steps(edges, medians, offsets)


def _stream(spool: Spool, parts: _Parts) -> Iterator[NDArray[np.uint8]]:
    for number, size in parts:
        for first in range(0, size, BUFFER_BYTES):
            yield spool.get(number, slice(first, first + BUFFER_BYTES))


def _as_steps(
    edges: NDArray[np.int64], values: NDArray[np.float64], offsets: NDArray[np.int64]
) -> Steps:
    """Turn stretches of the genome into steps, joining equal ones and cutting at contig ends."""
    rounded = values.astype(np.float32)
    firsts = np.flatnonzero(np.append(True, rounded[1:] != rounded[:-1]))
    starts, rounded = edges[firsts], rounded[firsts]
    cuts = np.unique(offsets[(offsets > edges[0]) & (offsets < edges[-1])])
    holders = starts.searchsorted(cuts, "right") - 1
    is_inside = starts[holders] != cuts
    cuts, holders = cuts[is_inside], holders[is_inside]
    starts = np.insert(starts, holders + 1, cuts)
    contig = offsets.searchsorted(starts, "right") - 1
    steps = np.empty(len(starts), STEP)
    steps["contig"] = contig
    steps["start"] = starts - offsets[contig]
    steps["end"] = np.append(starts[1:], edges[-1]) - offsets[contig]
    steps["value"] = np.insert(rounded, holders + 1, rounded[holders])
    return steps
