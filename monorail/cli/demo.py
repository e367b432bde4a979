"""`monorail demo`: simulate a small study and run it."""

import logging
import shlex
import sys
from pathlib import Path
from shutil import which
from typing import Annotated

import typer

logger = logging.getLogger(__name__)
app = typer.Typer(add_completion=False)

# recount3's R client accepts only organisms and annotation codes that it knows.
ORGANISM, CODE = "human", "G026"
STUDY = "DEMO01"


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="The folder to work in.", file_okay=False)] = Path(
        "monorail-demo"
    ),
) -> None:
    """Simulate a small study of two conditions and run it. Needs no network."""
    from monorail.aligners.build import build_reference
    from monorail.aligners.registry import ALIGNERS
    from monorail.simulate.study import simulate_study
    from monorail.store.aligners import DEFAULT_ALIGNER
    from monorail.workflow.driver.command import run_workflow

    ALIGNERS[DEFAULT_ALIGNER].require()
    inputs, reference, results = out / "input", out / "reference", out / "results"

    logger.info("[1/3] A simulated genome, with three control runs and three treated")
    study = simulate_study(inputs, study=STUDY, runs=6)
    assert study.genome
    assert study.annotation
    logger.info("[2/3] The reference, as from `monorail reference build`")
    build_reference(
        reference, genome=study.genome, annotations={CODE: study.annotation}, organism=ORGANISM
    )
    logger.info("[3/3] Alignment, summaries and aggregation, as from `monorail run`")
    run_workflow([study.sheet], reference, results).raise_if_failed()
    _print_guide(inputs / study.sheet.name, reference, results)


def _print_guide(sheet: Path, reference: Path, results: Path) -> None:
    gene_sums = next(results.glob(f"recount3/**/*.gene_sums.{STUDY}.{CODE}.gz"))
    # After `make demo`, the user's shell has no monorail on its PATH.
    monorail = Path(sys.executable).with_name("monorail")
    program = shlex.quote(str(monorail)) if which(monorail) else "monorail"

    def quoted(path: Path) -> str:
        return shlex.quote(str(path))

    print(f"""
Results are in {results}
  report.html  what needs attention, and QC: open it in a browser
  recount3/    gene, exon and junction matrices and metadata, for recount3 clients
  runs/        each run's coverage (bigWig), junctions and QC

Look at the gene sums, and at the genes that the simulated treatment changed:
  gzip -dc {quoted(gene_sums)} | head -20
  cat {quoted(sheet.parent / "truth" / "changed_genes.tsv")}

For your own reads, write a sheet like {sheet} and adapt these:
  {program} reference build --help
  {program} run {quoted(sheet)} --reference {quoted(reference)} --out {quoted(results)}""")
