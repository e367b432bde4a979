"""Check all cells of the matrices against the runs' summaries, and a sample against bigWigs."""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monorail.errors import some_of
from monorail.formats.recount3_files import ROW_HEADINGS, Sums
from monorail.formats.recount3_readers import SumsReader, open_sums
from monorail.studies.recount3.sums import SumsFile
from monorail.studies.requantify.features import Features
from monorail.studies.verify.digests import Digests, row_weights, weighted
from monorail.studies.verify.findings import REDO_RUN, REWRITE, Findings
from monorail.studies.verify.rows import row_bases
from monorail.studies.verify.runs import CheckedRun
from monorail.system.parallel import ordered_map


@dataclass(frozen=True)
class Sampling:
    """How many runs and rows are compared with the bigWigs."""

    runs: int = 3  # of each study
    rows: int = 200  # of each matrix
    seed: int = 0

    def choose(self, population: int, most: int, *context: str) -> NDArray[np.int64]:
        chance = random.Random(repr((self.seed, context)))
        return np.array(sorted(chance.sample(range(population), min(most, population))), np.int64)


@dataclass(frozen=True)
class Family:
    """Matrices with the same columns, made from the same summary of each run."""

    files: Sequence[SumsFile]
    columns: Sequence[str]
    summary: Callable[[str], Path]  # of a run
    read: Callable[[str], Sums]
    features: Mapping[str, Features]  # by code
    tracks: Sequence[str] = ()  # the bigWigs whose sums add up to a cell
    matrix_remedy: str = REWRITE
    summary_remedy: str = REDO_RUN


@dataclass(frozen=True)
class _Matrix:
    """The digests and sampled cells of one matrix file."""

    file: SumsFile
    weights: Digests
    digests: Digests  # of each column
    rows: NDArray[np.int64]  # the sample
    cells: NDArray[np.float64]  # those rows of the sampled columns


@dataclass(frozen=True)
class MatrixChecker:
    study: str
    runs: Mapping[str, CheckedRun]
    lost: frozenset[str]  # columns whose run has gone, or has no manifest
    findings: Findings
    sampling: Sampling
    threads: int

    def check(self, family: Family) -> None:
        sampled = self.sampling.choose(len(family.columns), self.sampling.runs, self.study)
        scans = ordered_map(lambda f: self._scan(family, f, sampled), family.files, self.threads)
        if not (matrices := list(filter(None, scans))):
            return
        self._compare_with_summaries(family, matrices)
        for matrix in matrices if family.tracks else ():
            self._compare_with_bigwigs(family, matrix, [family.columns[at] for at in sampled])

    def _scan(self, family: Family, file: SumsFile, sampled: NDArray[np.int64]) -> _Matrix | None:
        if file.path in self.findings:
            return None
        height, first = len(file.row_names), 0
        rows = self.sampling.choose(height, self.sampling.rows, file.path.name)
        weights, digests = row_weights(height), np.zeros(len(family.columns), np.uint64)
        cells = np.zeros((len(rows), len(sampled)))
        with self.findings.reading(file.path, family.matrix_remedy), open_sums(file.path) as reader:
            problem = _header_problem(reader, file, family.columns)
            for names, block in () if problem else reader.blocks():
                stop = first + len(names)
                if problem := _row_problem(names, file.row_names[first:stop], first):
                    break
                digests += weighted(weights[first:stop], block)
                inside = slice(*rows.searchsorted([first, stop]))
                cells[inside] = block[np.ix_(rows[inside] - first, sampled)]
                first = stop
            if not problem and first == height:
                return _Matrix(file, weights, digests, rows, cells)
            problem = problem or f"has {first:,} rows, and its annotation {height:,}"
            self.findings.add(file.path, problem, family.matrix_remedy)
        return None

    def _compare_with_summaries(self, family: Family, matrices: Sequence[_Matrix]) -> None:
        def differences(column: int) -> list[bool]:
            if (values := self._summary(family, family.columns[column])) is None:
                return [False] * len(matrices)
            return [
                weighted(matrix.weights, matrix.file.row_pieces @ values) != matrix.digests[column]
                for matrix in matrices
            ]

        by_column = list(ordered_map(differences, range(len(family.columns)), self.threads))
        for at, matrix in enumerate(matrices):
            if runs := [run for run, row in zip(family.columns, by_column, strict=True) if row[at]]:
                problem = f"does not agree with the summaries of {some_of(runs)}"
                self.findings.add(matrix.file.path, problem, family.matrix_remedy)

    def _summary(self, family: Family, run: str) -> Sums | None:
        path = family.summary(run)
        if run not in self.lost and path not in self.findings:
            with self.findings.reading(path, family.summary_remedy):
                values = family.read(run)
                if values.shape == family.files[0].row_pieces.shape[1:]:
                    return values
                self.findings.add(path, "does not fit its annotation", family.summary_remedy)
        return None

    def _compare_with_bigwigs(self, family: Family, matrix: _Matrix, runs: Sequence[str]) -> None:
        """Compare the sampled cells with the bigWigs.

        The matrix already agrees with the summaries, so a difference is blamed on those.
        """
        file, findings = matrix.file, self.findings
        if file.path in findings or not len(matrix.rows):
            return
        bases = row_bases(family.features[file.code], file.level, matrix.rows)
        for run, found in zip(runs, matrix.cells.T, strict=True):
            if run not in self.runs:
                continue
            bigwigs = {track: self.runs[run].folder.bigwig(track) for track in family.tracks}
            expected = np.zeros(len(found))
            for track, bigwig in bigwigs.items():
                with findings.reading(bigwig, REDO_RUN):
                    expected += bases.sums(bigwig, track)
            if not any(path in findings for path in bigwigs.values()):
                for at in np.flatnonzero(found != expected)[:1]:
                    problem = (
                        f"gives {file.row_names[matrix.rows[at]]} of {file.code} a sum of "
                        f"{found[at]:.0f}, and the run's bigWig gives {expected[at]:.0f}"
                    )
                    findings.add(family.summary(run), problem, family.summary_remedy)


def _header_problem(reader: SumsReader, file: SumsFile, columns: Sequence[str]) -> str | None:
    if (reader.notes.get("annotation"), reader.row_heading) != (
        file.code,
        ROW_HEADINGS[file.level],
    ):
        return f"does not have the header of a matrix of {file.level}s of {file.code}"
    if reader.runs != list(columns):
        return f"its columns ({some_of(reader.runs)}) are not its runs ({some_of(columns)})"
    return None


def _row_problem(found: list[str], expected: Sequence[str], first: int) -> str | None:
    if found == list(expected):
        return None
    for row, (name, wanted) in enumerate(zip(found, expected, strict=False), first + 1):
        if name != wanted:
            return f"its row {row:,} is {name[:80]!r}, and its annotation's is {wanted!r}"
    return "has more rows than its annotation"
