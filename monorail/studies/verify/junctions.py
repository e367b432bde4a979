"""Check a study's junction files against its runs, in memory that grows with distinct junctions."""

import filecmp
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.errors import some_of
from monorail.formats.intervals import Contigs
from monorail.formats.recount3_readers import (
    open_junction_counts,
    read_junction_ids,
    read_junction_ranges,
)
from monorail.store.junctions import Junctions
from monorail.store.recount3_paths import StudyPaths
from monorail.studies.verify.digests import Digests, scrambled, value_bits, weighted
from monorail.studies.verify.findings import REDO_RUN, REWRITE, Findings
from monorail.studies.verify.runs import CheckedRun
from monorail.system.parallel import ordered_map

_KINDS = ("ALL", "UNIQUE")


class _Ranges:
    """The rows of an RR file as digests, and which of them have been seen in a run so far."""

    def __init__(self, path: Path, contigs: Contigs) -> None:
        places, traits = [np.empty(0, np.uint64)], [np.empty(0, np.uint64)]
        for block in read_junction_ranges(path):
            contig = np.array([contigs.numbers.get(name, -1) for name in block["chromosome"]])
            strand = (block["strand"] == "+") + 2 * (block["strand"] == "-")
            motif = np.char.encode((block["left_motif"] + block["right_motif"]).astype(str))
            places.append(_places(contig, block["start"] - 1, block["end"]))
            traits.append(_traits(strand, motif, block["length"]))
        self.places, self._traits = np.concatenate(places), np.concatenate(traits)
        self._order = np.argsort(self.places)
        self._sorted = self.places[self._order]
        self.is_seen = np.zeros(len(self.places), bool)
        self.incomplete_runs: list[str] = []

    def look_for(self, run: str, places: Digests, traits: Digests) -> None:
        order = np.argsort(places)  # Searching in order makes better use of the cache.
        places, traits = places[order], traits[order]
        at = self._sorted.searchsorted(places)
        if (at == len(self._sorted)).any() or (self._sorted[at] != places).any():
            self.incomplete_runs.append(run)
        else:
            rows = self._order[at]
            self.is_seen[rows[self._traits[rows] == traits]] = True


def _places(
    contig: NDArray[np.integer], start: NDArray[np.int64], end: NDArray[np.int64]
) -> Digests:
    return scrambled(contig, start, end) | np.uint64(1)


def _traits(
    strand: NDArray[np.integer], motif: NDArray[np.bytes_], length: NDArray[np.int64]
) -> Digests:
    return scrambled(strand, motif.astype("S8").view(np.uint64), length)


def check_junctions(
    paths: StudyPaths,
    contigs: Contigs,
    columns: Sequence[str],
    rail_ids: Sequence[str] | None,
    runs: Mapping[str, CheckedRun],
    findings: Findings,
    threads: int,
) -> None:
    ranges: dict[str, _Ranges] = {}
    for kind in _KINDS:
        with findings.reading(path := paths.junctions(kind, "ID"), REWRITE):
            if rail_ids is not None and list(map(str, read_junction_ids(path))) != list(rail_ids):
                findings.add(path, "its rail ids are not those of the study's tables", REWRITE)
        with findings.reading(path := paths.junctions(kind, "RR"), REWRITE):
            if path not in findings:
                is_copy = ranges and filecmp.cmp(path, paths.junctions("ALL", "RR"), shallow=False)
                ranges[kind] = ranges["ALL"] if is_copy else _Ranges(path, contigs)

    def read(name: str) -> Junctions | None:
        if (run := runs.get(name)) and run.folder.junctions not in findings:
            with findings.reading(run.folder.junctions, REDO_RUN):
                return run.folder.read_junctions()
        return None

    expected: dict[str, dict[str, int]] = {kind: {} for kind in _KINDS}
    for name, table in zip(columns, ordered_map(read, columns, threads), strict=True):
        if table is not None:
            places = _places(table.contig, table.start, table.end)
            traits = _traits(table.strand, table.motif, table.end - table.start)
            for rows in set(ranges.values()):
                rows.look_for(name, places, traits)
            expected["ALL"][name] = int(weighted(places, table.unique_reads + table.multi_reads))
            expected["UNIQUE"][name] = int(weighted(places, table.unique_reads))

    for kind, rows in ranges.items():
        path = paths.junctions(kind, "RR")
        if rows.incomplete_runs:
            findings.add(path, f"lacks junctions of {some_of(rows.incomplete_runs)}", REWRITE)
        elif len(expected[kind]) == len(columns) and not rows.is_seen.all():
            problem = f"its row {rows.is_seen.argmin() + 1:,} is no run's junction, or is repeated"
            findings.add(path, problem, REWRITE)
        else:
            _check_counts(paths.junctions(kind, "MM"), rows, columns, expected[kind], findings)


def _check_counts(
    path: Path,
    rows: _Ranges,
    columns: Sequence[str],
    expected: Mapping[str, int],
    findings: Findings,
) -> None:
    with findings.reading(path, REWRITE), open_junction_counts(path) as reader:
        if reader.shape != (len(rows.places), len(columns)):
            problem = f"is not of {len(rows.places):,} junctions by {len(columns):,} runs"
            findings.add(path, problem, REWRITE)
            return
        digests = np.zeros(len(columns), np.uint64)
        for junction, run, reads in (block.T for block in reader.blocks()):
            np.add.at(digests, run - 1, rows.places[junction - 1] * value_bits(reads))
        found = dict(zip(columns, digests.tolist(), strict=True))
        if wrong := [run for run, digest in expected.items() if found[run] != digest]:
            findings.add(path, f"does not agree with the junctions of {some_of(wrong)}", REWRITE)
