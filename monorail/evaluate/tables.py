"""An evaluation as tables, each a header and then rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from itertools import pairwise

from monorail.evaluate.scores import DEPTH_CLASSES, share
from monorail.evaluate.study import Evaluation
from monorail.formats.tables import as_text

Cell = str | int | float
Rows = Iterator[Sequence[Cell]]

# A spreadsheet would take "3-4" for a date.
DEPTH_NAMES = [
    *(
        f"{low}" if low + 1 == stop else f"{low} to {stop - 1}"
        for low, stop in pairwise(DEPTH_CLASSES)
    ),
    f"{DEPTH_CLASSES[-1]}+",
]


def as_tsv(rows: Rows) -> str:
    return "".join("\t".join(map(_text, row)) + "\n" for row in rows)


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        return "NA" if math.isnan(cell) else f"{cell:.6f}"
    return as_text(cell) if isinstance(cell, str) else str(cell)


def headline(evaluation: Evaluation) -> Rows:
    metrics = ["junction_f", "overlap_f", "base_f", "total_correct"]
    yield ["aligner", *metrics]
    for name, scores in evaluation.aligners.items():
        yield [name, *map(scores.mean, metrics)]


def summary(evaluation: Evaluation) -> Rows:
    yield ["aligner", "metric", "mean", "sd", "pooled"]
    for name, scores in evaluation.aligners.items():
        for metric, pooled in scores.pooled.metrics().items():
            yield [name, metric, scores.mean(metric), scores.deviation(metric), pooled]


def runs(evaluation: Evaluation) -> Rows:
    example = next(iter(evaluation.aligners.values())).pooled
    yield ["aligner", "run", *example.metrics(), *example.counts()]
    for name, scores in evaluation.aligners.items():
        for run in evaluation.runs:
            yield [name, run, *scores.metrics[run].values(), *scores.counts[run].values()]


def junction_depth(evaluation: Evaluation) -> Rows:
    yield ["aligner", "depth", "true", "found", "recall", "reported", "correct", "precision"]
    for name, scores in evaluation.aligners.items():
        columns = (column.tolist() for column in astuple(scores.pooled.by_depth))
        for depth, true, found, reported, correct in zip(DEPTH_NAMES, *columns, strict=True):
            recall, precision = share(found, true), share(correct, reported)
            yield [name, depth, true, found, recall, reported, correct, precision]


def agreement(evaluation: Evaluation) -> Rows:
    yield (
        "aligner_1 aligner_2 reads_of_either reads_alike junctions_of_either junctions_of_both "
        "read_agreement junction_agreement"
    ).split()
    for pair, counts in evaluation.agreements.items():
        reads = share(counts.reads_alike, counts.reads_of_either)
        junctions = share(counts.junctions_of_both, counts.junctions_of_either)
        yield [*pair, *astuple(counts), reads, junctions]


def gene_sums(evaluation: Evaluation) -> Rows:
    assert evaluation.genes
    sums = [each.pooled.gene_sums for each in evaluation.aligners.values() if each.pooled.gene_sums]
    yield ["gene_id", "true_sum", *evaluation.aligners]
    columns = [sums[0].true.tolist(), *(each.reported.tolist() for each in sums)]
    yield from zip(evaluation.genes.ids, *columns, strict=True)
