"""Which plots an evaluation gets, and what each shows."""

from collections.abc import Iterator
from dataclasses import dataclass

from monorail.evaluate.charts import dot_chart, line_chart
from monorail.evaluate.scores import share
from monorail.evaluate.study import Evaluation
from monorail.evaluate.tables import DEPTH_NAMES

TOLERATED_PERCENTS = (0, 0.5, 1, 2, 5, 10, 20, 50)


@dataclass(frozen=True)
class Plot:
    name: str
    svg: str
    caption: str


def plots_of(evaluation: Evaluation) -> Iterator[Plot]:
    def over_runs(title: str, metrics: dict[str, str]) -> str:
        panels = {
            heading: {name: scores.values(metric) for name, scores in evaluation.aligners.items()}
            for metric, heading in metrics.items()
        }
        return dot_chart(title, panels)

    for level, title, caption in (
        ("junction", "Junctions", "The distinct introns that a run's primary alignments cross."),
        ("overlap", "Junction overlaps", "Each crossing of an intron by a read."),
        ("base", "Bases", "Each base of a read at its place. Clipped bases earn nothing."),
    ):
        headings = {"precision": "Precision", "recall": "Recall", "f": "F-score"}
        metrics = {f"{level}_{ratio}": heading for ratio, heading in headings.items()}
        yield Plot(f"{level}s", over_runs(title, metrics), caption)
    yield _junction_depth(evaluation)
    shares = {"unique": "Unique", "multiple": "Multiple", "unmapped": "Unmapped"}
    yield Plot("mapping", over_runs("Shares of reads", shares), "Each mate is a read.")
    matches = {
        f"{match}_{kind}": f"{match.capitalize()}, of {kind}"
        for kind in ("unique", "multiple")
        for match in ("perfect", "fuzzy")
    }
    yield Plot(
        "matches",
        over_runs("Perfect and fuzzy matches", matches),
        "A fuzzy match has the true strand, start and end. A perfect one also has the true "
        "introns. Of multiple alignments, any one may match.",
    )
    if evaluation.genes:
        yield _gene_sums(evaluation)
    if evaluation.agreements:
        yield _agreement(evaluation)


def _junction_depth(evaluation: Evaluation) -> Plot:
    recall, precision = {}, {}
    for name, scores in evaluation.aligners.items():
        counts = scores.pooled.by_depth
        recall[name] = list(map(share, counts.found, counts.true))
        precision[name] = list(map(share, counts.correct, counts.reported))
    panels = {
        ("Recall", "Reads that truly cross the junction"): recall,
        ("Precision", "Reads reported to cross the junction"): precision,
    }
    steps = [name.replace(" to ", "-") for name in DEPTH_NAMES]
    svg = line_chart("Junctions by depth", steps, panels)
    return Plot("junction_depth", svg, "Depth is within a run. All runs' counts are added up.")


def _gene_sums(evaluation: Evaluation) -> Plot:
    lines = {
        name: [sums.share_within(percent) for percent in TOLERATED_PERCENTS]
        for name, scores in evaluation.aligners.items()
        if (sums := scores.pooled.gene_sums)
    }
    steps = [f"{percent}%" for percent in TOLERATED_PERCENTS]
    panel = ("Share of expressed genes within an error", "Error, relative to the true sum")
    svg = line_chart("Gene sums", steps, {panel: lines})
    return Plot("gene_sums", svg, "Coverage over each gene's exons, in all runs together.")


def _agreement(evaluation: Evaluation) -> Plot:
    reads, junctions = {}, {}
    for pair, counts in evaluation.agreements.items():
        name = " and ".join(pair)
        reads[name] = [share(counts.reads_alike, counts.reads_of_either)]
        junctions[name] = [share(counts.junctions_of_both, counts.junctions_of_either)]
    panels = {"Reads placed alike": reads, "Junctions in common": junctions}
    svg = dot_chart("Agreement between aligners", panels)
    return Plot("agreement", svg, "As shares of the reads and junctions that either reports.")
