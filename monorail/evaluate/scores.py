"""The counts that scoring yields, and the ratios made of them."""

import math
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from monorail.evaluate.records import Numbers

DEPTH_CLASSES = (1, 2, 3, 5, 10, 20, 50, 100)  # the least depth of each


def share(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


@dataclass(frozen=True)
class _Counts:
    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class Accuracy(_Counts):
    true: int
    reported: int
    correct: int

    @property
    def precision(self) -> float:
        return share(self.correct, self.reported)

    @property
    def recall(self) -> float:
        return share(self.correct, self.true)

    @property
    def f_score(self) -> float:
        """The harmonic mean of precision and recall, which is 0 if nothing was reported."""
        return share(2 * self.correct, self.true + self.reported)


@dataclass(frozen=True)
class ReadCounts(_Counts):
    """Counts of reads, in which each mate is a read. Every perfect match is also a fuzzy match."""

    total: int
    unique: int
    multiple: int
    perfect_unique: int
    fuzzy_unique: int
    perfect_multiple: int
    fuzzy_multiple: int
    junk: int  # reads that come from nowhere in the genome
    junk_mapped: int

    @property
    def unmapped(self) -> int:
        return self.total - self.unique - self.multiple


@dataclass(frozen=True)
class Agreement(_Counts):
    """How far two aligners agree."""

    reads_of_either: int
    reads_alike: int
    junctions_of_either: int
    junctions_of_both: int


@dataclass(frozen=True, eq=False)
class DepthCounts:
    """Counts of junctions in each of DEPTH_CLASSES."""

    true: Numbers  # by true depth
    found: Numbers
    reported: Numbers  # by reported depth
    correct: Numbers

    def __add__(self, other: Self) -> Self:
        return type(self)(*np.add(astuple(self), astuple(other)))


@dataclass(frozen=True, eq=False)
class GeneSums:
    true: Numbers
    reported: Numbers

    def __add__(self, other: Self) -> Self:
        return type(self)(self.true + other.true, self.reported + other.reported)

    @property
    def error(self) -> float:
        """The sum of all genes' absolute errors, as a share of the sum of their true values."""
        return share(int(np.abs(self.reported - self.true).sum()), int(self.true.sum()))

    def share_within(self, percent: float) -> float:
        """Return the share of the expressed genes whose sum is within `percent` of the truth."""
        is_close = 100 * np.abs(self.reported - self.true) <= percent * self.true
        return share(int(is_close[self.true > 0].sum()), int(np.count_nonzero(self.true)))


@dataclass(frozen=True, eq=False)
class Score:
    """The score of one aligner, on one run or on several together."""

    junctions: Accuracy
    overlaps: Accuracy
    bases: Accuracy
    reads: ReadCounts
    by_depth: DepthCounts
    gene_sums: GeneSums | None

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.junctions + other.junctions,
            self.overlaps + other.overlaps,
            self.bases + other.bases,
            self.reads + other.reads,
            self.by_depth + other.by_depth,
            self.gene_sums + other.gene_sums if self.gene_sums and other.gene_sums else None,
        )

    @property
    def accuracies(self) -> dict[str, Accuracy]:
        return {"junction": self.junctions, "overlap": self.overlaps, "base": self.bases}

    def metrics(self) -> dict[str, float]:
        """Return every ratio, under its name in the tables. A ratio of 0 to 0 is NaN."""
        metrics = {}
        for level, accuracy in self.accuracies.items():
            metrics[f"{level}_precision"] = accuracy.precision
            metrics[f"{level}_recall"] = accuracy.recall
            metrics[f"{level}_f"] = accuracy.f_score
        reads = self.reads
        metrics |= {
            "unique": share(reads.unique, reads.total),
            "multiple": share(reads.multiple, reads.total),
            "unmapped": share(reads.unmapped, reads.total),
            "perfect_unique": share(reads.perfect_unique, reads.unique),
            "fuzzy_unique": share(reads.fuzzy_unique, reads.unique),
            "perfect_multiple": share(reads.perfect_multiple, reads.multiple),
            "fuzzy_multiple": share(reads.fuzzy_multiple, reads.multiple),
            "total_correct": share(reads.perfect_unique + reads.perfect_multiple, reads.total),
            "junk_mapped": share(reads.junk_mapped, reads.junk),
        }
        if self.gene_sums:
            metrics["gene_sum_error"] = self.gene_sums.error
            metrics["genes_within_5_percent"] = self.gene_sums.share_within(5)
        return metrics

    def counts(self) -> dict[str, int]:
        """Return the counts that the ratios are computed from."""
        groups = {f"{level}s": accuracy for level, accuracy in self.accuracies.items()}
        return {
            f"{group}_{name}": count
            for group, counts in {**groups, "reads": self.reads}.items()
            for name, count in vars(counts).items()
        }
