"""Write an evaluation to a folder, as tables, plots and a page."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from monorail.evaluate import tables
from monorail.evaluate.genes import Genes
from monorail.evaluate.plots import Plot, plots_of
from monorail.evaluate.study import Bams, Evaluation, score_study
from monorail.system.atomic import write_if_changed

PAGE = "evaluation.html"
# These are removed if an earlier evaluation in the folder wrote them and this one does not.
_OPTIONAL_FILES = ("agreement.tsv", "gene_sums.tsv", "plots/agreement.svg", "plots/gene_sums.svg")


def evaluate(
    truths: Mapping[str, Path],
    bams: Bams,
    out: Path,
    *,
    genes: Genes | None = None,
    fasta: Path | None = None,
) -> Evaluation:
    """Score `bams[aligner][run]` against `truths[run]`, and write everything into `out`."""
    evaluation = score_study(truths, bams, genes=genes, fasta=fasta)
    chosen = [tables.summary, tables.runs, tables.junction_depth]
    if evaluation.agreements:
        chosen.append(tables.agreement)
    if evaluation.genes:
        chosen.append(tables.gene_sums)
    plots = list(plots_of(evaluation))
    files = {f"{table.__name__}.tsv": tables.as_tsv(table(evaluation)) for table in chosen}
    files |= {f"plots/{plot.name}.svg": plot.svg for plot in plots}
    files[PAGE] = _page(evaluation, plots)
    for name, text in files.items():
        write_if_changed(out / name, text.encode())
    for name in _OPTIONAL_FILES - files.keys():
        (out / name).unlink(missing_ok=True)
    return evaluation


def _page(evaluation: Evaluation, plots: Sequence[Plot]) -> str:
    headings = {
        "junction_f": "Junction F",
        "overlap_f": "Overlap F",
        "base_f": "Base F",
        "total_correct": "Perfect reads",
    }
    if evaluation.genes:
        headings["gene_sum_error"] = "Gene sum error"
    loader = PackageLoader("monorail.evaluate")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    environment.filters["ratio"] = lambda value: "NA" if math.isnan(value) else f"{value:.4f}"
    return environment.get_template(PAGE).render(
        runs=len(evaluation.runs), aligners=evaluation.aligners, headings=headings, plots=plots
    )
