"""Score several aligners on several runs, one run at a time."""

import logging
import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from monorail.errors import InputError, some_of
from monorail.evaluate.genes import Genes
from monorail.evaluate.records import AlignmentFile
from monorail.evaluate.run import RunTruth
from monorail.evaluate.scores import Accuracy, Agreement, Score

log = logging.getLogger(__name__)

Bams = Mapping[str, Mapping[str, Path]]  # by aligner, then by run


@dataclass
class AlignerScores:
    pooled: Score  # Counts are added up, but a junction of several runs counts once.
    counts: dict[str, dict[str, int]] = field(default_factory=dict)  # by run
    metrics: dict[str, dict[str, float]] = field(default_factory=dict)

    def values(self, metric: str) -> list[float]:
        """Return a metric's values in the runs where it is defined."""
        return [run[metric] for run in self.metrics.values() if not math.isnan(run[metric])]

    def mean(self, metric: str) -> float:
        return statistics.fmean(self.values(metric) or [math.nan])

    def deviation(self, metric: str) -> float:
        values = self.values(metric)
        return statistics.stdev(values) if len(values) > 1 else math.nan


@dataclass
class Evaluation:
    runs: list[str]
    genes: Genes | None
    aligners: dict[str, AlignerScores] = field(default_factory=dict)
    agreements: dict[tuple[str, str], Agreement] = field(default_factory=dict)

    def add(self, name: str, run: str, score: Score) -> None:
        if name in self.aligners:
            self.aligners[name].pooled += score
        else:
            self.aligners[name] = AlignerScores(score)
        self.aligners[name].counts[run] = score.counts()
        self.aligners[name].metrics[run] = score.metrics()


def score_study(
    truths: Mapping[str, Path], bams: Bams, *, genes: Genes | None = None, fasta: Path | None = None
) -> Evaluation:
    """Score the runs of `truths`, which every aligner must have."""
    for name, paths in bams.items():
        if missing := [run for run in truths if run not in paths]:
            raise InputError(
                f"{name} has no alignments for {some_of(missing)}. "
                "Give a file for every run, or choose the runs to score with --run."
            )
    evaluation = Evaluation(list(truths), genes)
    true_junctions = np.empty(0, np.int64)
    junctions = dict.fromkeys(bams, true_junctions)
    for number, (run, path) in enumerate(truths.items(), 1):
        log.info("Scoring %s (%d of %d)", run, number, len(truths))
        truth, calls = RunTruth(path, genes), {}
        true_junctions = np.union1d(true_junctions, truth.junctions)
        for name, paths in bams.items():
            score, calls[name] = truth.compare(AlignmentFile(Path(paths[run]), fasta))
            evaluation.add(name, run, score)
            junctions[name] = np.union1d(junctions[name], calls[name].junctions)
        for pair in combinations(bams, 2):
            so_far = evaluation.agreements.get(pair, Agreement(0, 0, 0, 0))
            evaluation.agreements[pair] = so_far + calls[pair[0]].agreement(calls[pair[1]])
        del truth  # Free it before the next one is read.
    for name, scores in evaluation.aligners.items():
        correct = np.intersect1d(junctions[name], true_junctions, assume_unique=True)
        distinct = Accuracy(len(true_junctions), len(junctions[name]), len(correct))
        scores.pooled = replace(scores.pooled, junctions=distinct)
    return evaluation
